"""What passes between an atom and its nearest neighbours, on this rank or another."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.kernel.fit import Fits
from crgw_lammps.classify.labelled import PreparedFrame
from crgw_lammps.compile.decorators import inlined, nonallocating_kernel
from crgw_lammps.parallel.threads import split_among_threads
from crgw_lammps.references.radii import RADIUS_STEP

# A neighbour is within this many spacings. So an atom of the vapour has none in the crystal.
SHELL_RADIUS = 1.3


class Shell:
    """The nearest neighbours of each of this rank's atoms. Every rank must call each method."""

    def __init__(self, frame: PreparedFrame, fits: Fits) -> None:
        self._frame, self._fits = frame, fits
        self._radius = SHELL_RADIUS * frame.domain.spacing / RADIUS_STEP

    def mean(self, values: NDArray[np.float32]) -> NDArray[np.float32]:
        """Takes and returns (n,) values. An atom with NaN is left out, and gets NaN."""
        domain, means = self._frame.domain, np.empty(len(values), np.float32)
        work = partial(_mean, self._fits, domain.halo.known(values), self._radius, means)
        split_among_threads(work, len(values), self._frame.atoms.threads)
        return means

    def spread(self, numbers: NDArray[np.int32], weights: NDArray[np.int32]) -> NDArray[np.int32]:
        """Gives an atom with a weight and no number that of its heaviest numbered neighbour."""
        keys = (weights.astype(np.int64) << 32 | numbers) * (numbers > 0)
        known, result = self._frame.domain.halo.known(keys), numbers.copy()
        _spread(
            self._fits, known, self._radius, np.flatnonzero((weights > 0) & (keys == 0)), result
        )
        return result

    def holds(self, is_sought: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Says for each atom whether it, or one of its neighbours, is among (n,) `is_sought`."""
        return self.mean(is_sought.astype(np.float32)) > 0


@inlined
def _shell_size(fits: Fits, atom: int, radius: float) -> int:
    """Counts an atom's listed neighbours within `radius`, in distance units over RADIUS_STEP."""
    count = fits.neighbours.shape[1]
    while count and (
        fits.neighbours[atom, count - 1] < 0 or fits.radii[atom, count] * fits.units[atom] > radius
    ):
        count -= 1
    return count


@nonallocating_kernel
def _spread(
    fits: Fits,
    keys: NDArray[np.int64],
    radius: float,
    atoms: NDArray[np.intp],
    numbers: NDArray[np.int32],
) -> None:
    """`keys` covers the ghosts too. Each has a weight in its high half and a number in its low."""
    for atom in atoms:
        best = 0
        for place in range(_shell_size(fits, atom, radius)):
            best = max(best, keys[fits.neighbours[atom, place]])
        numbers[atom] = best & 0xFFFFFFFF


@nonallocating_kernel
def _mean(
    fits: Fits,
    values: NDArray[np.float32],
    radius: float,
    means: NDArray[np.float32],
    start: int,
    stop: int,
) -> None:
    """`values` covers the ghosts too."""
    for atom in range(start, stop):
        total, count = values[atom], 1
        for place in range(_shell_size(fits, atom, radius)):
            value = values[np.uint32(fits.neighbours[atom, place])]
            is_present = value == value
            total += value if is_present else np.float32(0)
            count += is_present
        means[atom] = total / count
