"""`faults yes`."""

from __future__ import annotations

from typing import Any

from crgw_lammps.analyses import Analysis, Column, FrameView, Reach, Total

KINDS = ("twin", "intrinsic", "extrinsic", "antiphase")
TWIN, INTRINSIC, EXTRINSIC, ANTIPHASE = 1, 2, 3, 4
# In spacings, this reaches from one face of an extrinsic fault in diamond to the crystal beyond.
FAULT_RANGE = 3.3


class Faults(Analysis):
    """Find twin planes, stacking faults and antiphase boundaries.

    A planar fault is where two lattices of one phase meet in a plane, and its kind follows from
    how they are related. `search.py` has the steps.

    Outputs:
        faults: (n,) 1 in a twin plane, 2 in an intrinsic and 3 in an extrinsic stacking fault, 4
            in an antiphase boundary, or else 0.
        twin_atoms, intrinsic_atoms, extrinsic_atoms, antiphase_atoms: how many there are of each.
    """

    name = "faults"
    is_checked = False
    columns = (Column("fault", int, attribute="faults", legend=("none", *KINDS)),)
    totals = tuple(Total(f"{kind}_atoms", int) for kind in KINDS)
    reach = Reach(spacings=FAULT_RANGE)
    needs_details = True
    needs_fits = True

    def compute(self, frame: FrameView) -> dict[str, Any]:
        import numpy as np

        from crgw_lammps.analyses.faults.search import find_faults

        faults = find_faults(frame.labelled, frame.notes)
        counts = frame.labelled.frame.domain.ranks.sum(
            np.bincount(faults, minlength=len(KINDS) + 1)
        )
        names = (total.name for total in self.totals)
        return {"faults": faults, **dict(zip(names, counts[1:].tolist(), strict=True))}
