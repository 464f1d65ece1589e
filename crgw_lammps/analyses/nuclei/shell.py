"""Means over an atom and those of its nearest neighbours that could share a nucleus with it."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.kernel.fit import Fits
from crgw_lammps.classify.labelled import PreparedFrame
from crgw_lammps.compile.decorators import nonallocating_kernel
from crgw_lammps.parallel.threads import split_among_threads
from crgw_lammps.references.radii import RADIUS_STEP

# A neighbour is within this many spacings. So an atom of the vapour has none in the crystal.
_SHELL_RADIUS = 1.3


class Shell:
    """The nearest neighbours of each of this rank's atoms. Every rank must call each method."""

    def __init__(self, frame: PreparedFrame, fits: Fits) -> None:
        self._frame, self._fits = frame, fits

    def mean(self, values: NDArray[np.float32]) -> NDArray[np.float32]:
        """Takes and returns (n,) values. An atom with NaN is left out, and gets NaN."""
        domain, means = self._frame.domain, np.empty(len(values), np.float32)
        radius = _SHELL_RADIUS * domain.spacing / RADIUS_STEP
        work = partial(_mean, self._fits, domain.halo.known(values), radius, means)
        split_among_threads(work, len(values), self._frame.atoms.threads)
        return means

    def holds(self, is_sought: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Says for each atom whether it, or one of its neighbours, is among (n,) `is_sought`."""
        return self.mean(is_sought.astype(np.float32)) > 0


@nonallocating_kernel
def _mean(
    fits: Fits,
    values: NDArray[np.float32],
    radius: float,
    means: NDArray[np.float32],
    start: int,
    stop: int,
) -> None:
    """`values` covers the ghosts too, and `radius` is in distance units over RADIUS_STEP."""
    for atom in range(start, stop):
        total, count, places = values[atom], 1, fits.neighbours.shape[1]
        while places and (
            fits.neighbours[atom, places - 1] < 0
            or fits.radii[atom, places] * fits.units[atom] > radius
        ):
            places -= 1
        for place in range(places):
            value = values[np.uint32(fits.neighbours[atom, place])]
            is_present = value == value
            total += value if is_present else np.float32(0)
            count += is_present
        means[atom] = total / count
