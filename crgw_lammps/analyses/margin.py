"""`outputs margin`."""

from typing import Any

from crgw_lammps.analyses import Analysis, Column, FrameView


class Margin(Analysis):
    """Give how clearly each atom's nearest phase wins.

    Outputs:
        margins: (n,) the distance to the second nearest phase, less that to the nearest.
    """

    name = "margin"
    asked_by = "outputs"
    is_checked = False
    columns = (Column("margin", float, attribute="margins", is_crystal_only=True),)

    def compute(self, frame: FrameView) -> dict[str, Any]:
        import numpy as np

        library = frame.labelled.method.library
        fits = library.matcher.fit_first_phases(frame.labelled.frame.atoms, library.phase_count)
        ordered = np.sort(np.pad(fits.distances, ((0, 0), (0, 1)), constant_values=1), axis=1)
        return {"margins": ordered[:, 1] - ordered[:, 0]}
