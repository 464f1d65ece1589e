"""`molecules yes`. The work comes before the labels, in `crgw_lammps.molecules`."""

from typing import Any

from crgw_lammps.analyses import Analysis, FrameView, Total


class Molecules(Analysis):
    """Label and count whole molecules in place of atoms.

    Outputs:
        molecules: how many are seen.
    """

    name = "molecules"
    is_checked = False
    totals = (Total("molecules", int, is_plotted=False),)

    def compute(self, frame: FrameView) -> dict[str, Any]:
        return {"molecules": frame.labelled.atom_count}
