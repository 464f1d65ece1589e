"""The mean and the least of a quantity over each atom's nearest neighbours, ghosts included."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.compile.decorators import nonallocating_kernel
from crgw_lammps.domain.halo import Halo
from crgw_lammps.parallel.threads import split_among_threads


class Neighbours:
    """Each atom's nearest neighbours, over which a quantity can be reduced.

    Each method takes and returns an array with a value for each of this rank's atoms. It fetches
    the values of the ghosts, so every rank must call it.

    Args:
        indices: (n, k) the neighbours, as indices into what `halo.known` returns. Geometry alone
            sets their order. Where an index is -1, the atom itself stands in.
    """

    def __init__(self, indices: NDArray[np.int32], halo: Halo, threads: int) -> None:
        self.indices, self.halo, self.threads = indices, halo, threads

    def mean(self, values: NDArray[np.float32]) -> NDArray[np.float32]:
        """Returns the mean over each atom's neighbours, without the atom itself."""
        return self._reduce(_mean, values)

    def share(self, is_member: NDArray[np.bool_]) -> NDArray[np.float32]:
        """Returns the share of each atom's neighbours for which `is_member` is true."""
        return self._reduce(_mean, is_member.astype(np.float32))

    def least(self, values: NDArray[np.float32]) -> NDArray[np.float32]:
        """Returns the least value among each atom and its neighbours."""
        return self._reduce(_least, values)

    def greatest(self, values: NDArray[np.float32]) -> NDArray[np.float32]:
        """Returns the greatest value among each atom and its neighbours."""
        return -self._reduce(_least, -values)

    def _reduce(self, kernel: Any, values: NDArray[np.float32]) -> NDArray[np.float32]:
        known, result = self.halo.known(values), np.empty(len(values), np.float32)
        split_among_threads(partial(kernel, self.indices, known, result), len(values), self.threads)
        return result


@nonallocating_kernel
def _mean(
    indices: NDArray[np.int32],
    values: NDArray[np.float32],
    result: NDArray[np.float32],
    start: int,
    stop: int,
) -> None:
    """Fills (n,) `result` from (n, k) `indices` into `values`, which covers the ghosts too."""
    for atom in range(start, stop):
        total = np.float32(0)
        for neighbour in indices[atom]:
            total += values[np.uint32(neighbour if neighbour >= 0 else atom)]
        result[atom] = total / indices.shape[1]


@nonallocating_kernel
def _least(
    indices: NDArray[np.int32],
    values: NDArray[np.float32],
    result: NDArray[np.float32],
    start: int,
    stop: int,
) -> None:
    """Fills (n,) `result` from (n, k) `indices` into `values`, which covers the ghosts too."""
    for atom in range(start, stop):
        least = values[atom]
        for neighbour in indices[atom]:
            least = min(least, values[np.uint32(neighbour if neighbour >= 0 else atom)])
        result[atom] = least
