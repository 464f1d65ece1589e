"""Finding and naming the crystals in a snapshot, with no list of candidates."""

from crgw_lammps.identify.finder import identify
from crgw_lammps.identify.phase import Phase, Phases

__all__ = ["Phase", "Phases", "identify"]
