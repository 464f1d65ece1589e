"""`outputs scale`."""

from typing import Any

from crgw_lammps.analyses import Analysis, Column, FrameView


class Scale(Analysis):
    """Give the nearest-neighbour distance that fits each atom's surroundings.

    Outputs:
        scales: (n,) in distance units; 0 for other.
    """

    name = "scale"
    asked_by = "outputs"
    is_checked = False
    columns = (Column("scale", float, attribute="scales", is_crystal_only=True),)
    needs_details = True

    def compute(self, frame: FrameView) -> dict[str, Any]:
        import numpy as np

        labelled = frame.labelled
        bonds = labelled.method.library.matcher.bonds[labelled.sites - 1]
        return {"scales": (labelled.details.scales * bonds).astype(np.float32)}
