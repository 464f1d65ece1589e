"""What passes between an atom and its nearest neighbours, on this rank or another."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.kernel.fit import Fits
from crgw_lammps.classify.labelled import LabelledFrame
from crgw_lammps.compile.decorators import inlined, nonallocating_kernel
from crgw_lammps.domain.spacing import median_length
from crgw_lammps.parallel.threads import split_among_threads
from crgw_lammps.references.radii import RADIUS_STEP

# A neighbour is within this many spacings. So an atom of the vapour has none in the crystal.
_SHELL_RADIUS = 1.3
# A crystal's spacing is within this factor of that of its own melt. If the frame's is not, it is
# that of a wall, a solvent or a vapour.
_LIKE_SPACING = 1.1


class Shell:
    """The nearest neighbours of each of this rank's atoms. Every rank must call each method.

    Args:
        is_crystal: (n,) atoms that are surely inside a crystal.

    Attributes:
        spacing: the median local unit of those atoms, or that of the frame if there are none.
        radius: an atom beyond this distance is no neighbour.
        halo_width: every rank has the ghosts within this distance, so no step may be longer.
    """

    def __init__(self, labelled: LabelledFrame, is_crystal: NDArray[np.bool_]) -> None:
        self._frame, self._fits = labelled.frame, labelled.fits
        usual, ranks = labelled.frame.domain.spacing, labelled.frame.domain.ranks
        self.halo_width = usual * labelled.method.widest_environment
        units = labelled.fits.units[is_crystal].astype(np.float64)
        self.spacing = (usual and median_length(units, ranks, self.halo_width)) or usual
        is_alike = usual / _LIKE_SPACING <= self.spacing <= usual * _LIKE_SPACING
        self.radius = min(_SHELL_RADIUS * (usual if is_alike else self.spacing), self.halo_width)
        self._radius = self.radius / RADIUS_STEP

    def mean(self, values: NDArray[np.float32]) -> NDArray[np.float32]:
        """Takes and returns (n,) values. An atom with NaN is left out, and gets NaN."""
        domain, means = self._frame.domain, np.empty(len(values), np.float32)
        work = partial(_mean, self._fits, domain.halo.known(values), self._radius, means)
        split_among_threads(work, len(values), self._frame.atoms.threads)
        return means

    def spread(self, numbers: NDArray[np.int32], weights: NDArray[np.int32]) -> NDArray[np.int32]:
        """Gives an atom with a weight and no number that of its heaviest numbered neighbour."""
        keys = (weights.astype(np.int64) << 32 | numbers) * (numbers > 0)
        atoms, result = np.flatnonzero((weights > 0) & (keys == 0)), numbers.copy()
        result[atoms] = self._highest_around(atoms, keys) & 0xFFFFFFFF
        return result

    def peaks(self, weights: NDArray[np.int32], atoms: NDArray[np.intp]) -> NDArray[np.intp]:
        """Returns those of the listed atoms that have no heavier neighbour."""
        return atoms[weights[atoms] >= self._highest_around(atoms, weights.astype(np.int64))]

    def holds(self, is_sought: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Says for each atom whether it, or one of its neighbours, is among (n,) `is_sought`."""
        return self.mean(is_sought.astype(np.float32)) > 0

    def _highest_around(
        self, atoms: NDArray[np.intp], keys: NDArray[np.int64]
    ) -> NDArray[np.int64]:
        highest = np.zeros(len(atoms), np.int64)
        _highest(self._fits, self._frame.domain.halo.known(keys), self._radius, atoms, highest)
        return highest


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
def _highest(
    fits: Fits,
    keys: NDArray[np.int64],
    radius: float,
    atoms: NDArray[np.intp],
    highest: NDArray[np.int64],
) -> None:
    """Raises each entry of `highest` to the keys around that one of `atoms`, ghosts included."""
    for row, atom in enumerate(atoms):
        for place in range(_shell_size(fits, atom, radius)):
            highest[row] = max(highest[row], keys[fits.neighbours[atom, place]])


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
