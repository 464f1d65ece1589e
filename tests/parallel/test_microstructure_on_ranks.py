"""The analyses of a solid are the same on three ranks with shuffled atoms as on one."""

import sys
from pathlib import Path

import pytest
from insitu.jobs import bundled_build, execute


@pytest.mark.slow
@pytest.mark.parametrize(("name", "count"), [("microstructure", 14), ("dislocation", 10)])
def test_no_output_depends_on_the_ranks_or_the_order(name, count, tmp_path):
    program = Path(__file__).with_name(f"{name}_program.py")
    job = execute([bundled_build().mpiexec, "-n", 3, sys.executable, program], tmp_path)
    assert job.returncode == 0, job.stderr
    lines = job.stdout.splitlines()
    assert len(lines) == count and [line for line in lines if not line.endswith(";0;same")] == []
