"""The jump process of the tests, whose rate and critical size are known exactly."""

import sys
from importlib import import_module

from benchmarks.ffs.commands import HERE

sys.path.append(str(HERE.parents[1] / "tests"))
jump_process = import_module("sampling.jump_process")
