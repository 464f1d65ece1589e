"""The nearest neighbours of each atom, as far as a cluster's link reaches."""

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.clusters import LINK
from crgw_lammps.compile.decorators import nonallocating_kernel
from crgw_lammps.domain.local_domain import LocalDomain
from crgw_lammps.domain.neighbour_lists import points_near

_MOST_NEIGHBOURS = 24


class Shells:
    """Each atom's neighbours, among which values are counted. All ranks must call each method."""

    def __init__(self, domain: LocalDomain, positions: NDArray[np.float64]) -> None:
        self.points = points_near(
            domain.cells, positions.T, LINK * domain.spacing, _MOST_NEIGHBOURS
        )
        self.sizes, self._halo = np.count_nonzero(self.points >= 0, axis=1) - 1, domain.halo

    def count(
        self, values: NDArray[np.generic], wanted: NDArray[np.int8] | int
    ) -> NDArray[np.int8]:
        """Returns how many neighbours of each atom have the wanted value."""
        counts, extended = (
            np.empty(len(values), np.int8),
            self._halo.extended(values.astype(np.int8)),
        )
        _count_alike(
            self.points, extended, np.broadcast_to(wanted, len(values)).astype(np.int8), counts
        )
        return counts

    def within_steps(self, is_member: NDArray[np.bool_], steps: int) -> NDArray[np.bool_]:
        for _ in range(steps):
            is_member = is_member | (self.count(is_member, 1) > 0)
        return is_member


@nonallocating_kernel
def _count_alike(
    shells: NDArray[np.int32],
    values: NDArray[np.int8],
    wanted: NDArray[np.int8],
    counts: NDArray[np.int8],
) -> None:
    """Counts the others in each atom's shell whose value is the one that is wanted of them."""
    for atom in range(len(shells)):
        count = 0
        for point in shells[atom]:
            if point < 0:
                break
            count += values[point] == wanted[atom] and point != atom
        counts[atom] = count
