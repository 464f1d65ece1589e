"""`outputs strain`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from crgw_lammps.analyses import Analysis, Column, FrameView

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

STRAIN_COLUMNS = ("exx", "eyy", "ezz", "exy", "exz", "eyz", "shear")


def as_columns(strains: NDArray[np.float32]) -> NDArray[np.float32]:
    """Returns (n, 7) the six components of each tensor, and its von Mises shear strain."""
    import numpy as np

    columns = np.empty((len(strains), 7), np.float32)
    columns[:, :6] = strains.reshape(-1, 9)[:, [0, 4, 8, 1, 2, 5]]
    xx, yy, zz, xy, xz, yz = columns[:, :6].T
    stretches = (xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2
    columns[:, 6] = np.sqrt(xy**2 + xz**2 + yz**2 + stretches / 6)
    return columns


class Strain(Analysis):
    """Give the elastic strain of each atom's surroundings against its ideal site.

    It is the Green-Lagrange strain (F F^T - 1) / 2, where F takes the ideal site to the
    surroundings by least squares. F has determinant 1, unless `spacing` gives the unstrained size.

    Outputs:
        strains: (n, 3, 3) in the box's axes; 0 for other.
    """

    name = "strain"
    asked_by = "outputs"
    is_checked = False
    columns = (
        Column(
            "strain",
            float,
            attribute="strains",
            parts=STRAIN_COLUMNS,
            split=as_columns,
            coloured_by="shear",
            is_crystal_only=True,
        ),
    )
    needs_details = True

    def compute(self, frame: FrameView) -> dict[str, Any]:
        from crgw_lammps.analyses.strain.tensor import strain_tensors

        return {"strains": strain_tensors(frame.labelled)}
