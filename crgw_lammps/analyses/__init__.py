"""What is computed from the labels. Each analysis is one subclass of `Analysis`.

`built_in.py` lists ours, and docs/analyses.md shows how to write one. The modules that declare
them import NumPy and their kernels only inside functions, so that `crgw --help` need not wait.
"""

from crgw_lammps.analyses.base import Analysis
from crgw_lammps.analyses.frame_view import FrameView, Pairs
from crgw_lammps.analyses.keyword import Keyword
from crgw_lammps.analyses.outputs import Column, Listing, Total
from crgw_lammps.classify.needs import Reach

__all__ = ["Analysis", "Column", "FrameView", "Keyword", "Listing", "Pairs", "Reach", "Total"]
