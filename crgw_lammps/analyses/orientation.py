"""`outputs orientation`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from crgw_lammps.analyses import Analysis, Column, FrameView
from crgw_lammps.analyses.outputs import Palette

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from crgw_lammps.classify.library import Library

ORIENTATION_COLUMNS = ("qw", "qx", "qy", "qz")

_CHUNK = 16384  # This many atoms are reduced at once, which bounds the memory.


class Orientation(Analysis):
    """Give each atom's fitted rotation, reduced by the symmetry of its crystal.

    Outputs:
        orientations: (n, 4) quaternions w, x, y, z from the crystal's axes to the box's.
    """

    name = "orientation"
    asked_by = "outputs"
    is_checked = False
    columns = (
        Column(
            "orientation",
            float,
            attribute="orientations",
            parts=ORIENTATION_COLUMNS,
            is_quaternion=True,
            is_crystal_only=True,
        ),
    )
    needs_details = True

    def compute(self, frame: FrameView) -> dict[str, Any]:
        import numpy as np

        labelled = frame.labelled
        details, quaternions = labelled.details, np.zeros((len(frame), 4), np.float32)
        for number, site in enumerate(labelled.method.library.sites, start=1):
            rows = np.flatnonzero((labelled.sites == number) & (details.scales > 0))
            quaternions[rows] = reduced_quaternions(details.rotations[rows], site.rotations)
        return {"orientations": quaternions}

    def palette(self, result: Any, library: Library, axis: int | None) -> Palette:
        from crgw_lammps.analyses.grains.colours import pole_figure_palette

        labels = result.labels * result.orientations.any(axis=1)
        return pole_figure_palette(library, labels, result.orientations, axis)


def reduced_quaternions(
    to_crystal: NDArray[np.float32], group: NDArray[np.float64]
) -> NDArray[np.float32]:
    """Returns the smallest of the equivalent rotations from crystal to box, as (n, 4) w, x, y, z.

    The distance cannot tell a crystal from its mirror image, so inversion counts as a symmetry.
    """
    import numpy as np
    from scipy.spatial.transform import Rotation

    proper = group * np.sign(np.linalg.det(group))[:, None, None]
    quaternions = np.empty((len(to_crystal), 4), np.float32)
    for start in range(0, len(to_crystal), _CHUNK):
        fitted = to_crystal[start : start + _CHUNK].astype(np.float64)
        fitted *= np.sign(np.linalg.det(fitted))[:, None, None]
        # The smallest rotation has the largest trace; rounding makes ties fall the same way.
        traces = fitted.reshape(-1, 9) @ proper.reshape(-1, 9).T
        rotations = Rotation.from_matrix(
            fitted.transpose(0, 2, 1) @ proper[traces.round(4).argmax(axis=1)]
        )
        quaternions[start : start + _CHUNK] = np.roll(rotations.as_quat(canonical=True), 1, axis=1)
    return quaternions
