"""Lists of the atoms and ghosts near given positions."""

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.compile.decorators import nonallocating_kernel
from crgw_lammps.compile.vectors import column_at, set_vector
from crgw_lammps.domain.cells import Cells, slots_within
from crgw_lammps.domain.neighbourhood import CANDIDATES

_SHRINK = 0.95  # A search that finds too many points tries again with this times the radius.
# After this many tries the radius is under 1% of the first, and the list is left empty.
_MOST_SHRINKS = 100


def own_coordinates(
    cells: Cells, is_wanted: NDArray[np.bool_]
) -> tuple[NDArray[np.int32], NDArray[np.float64]]:
    """Returns the indices of this rank's wanted atoms, and their (3, m) positions.

    The atoms come in the order of their cells.
    """
    slots = np.flatnonzero(cells.points < len(is_wanted))
    slots = slots[is_wanted.take(cells.points.take(slots))]
    return cells.points.take(slots), cells.coordinates.take(slots, axis=1)


def own_positions(cells: Cells, count: int) -> NDArray[np.float64]:
    """Returns the (count, 3) positions of this rank's atoms, as the cells hold them."""
    positions = np.empty((count, 3))
    _unsort(cells, positions)
    return positions


def slots_near(
    cells: Cells, positions: NDArray[np.float64], radius: float, most: int
) -> NDArray[np.int32]:
    """Does what `points_near` does, but lists slots."""
    slots = np.arange(len(cells.points), dtype=np.int32)
    return points_near(cells._replace(points=slots), positions, radius, most)


def points_near(
    cells: Cells, positions: NDArray[np.float64], radius: float, most: int
) -> NDArray[np.int32]:
    """Returns (m, most) indices of the points closer than `radius` to each of (3, m) positions.

    A row is in no particular order, and is padded with -1. Where there are more than `most`, the
    radius shrinks until they fit, so that the set depends on geometry alone.
    """
    lists = np.full((positions.shape[1], most), -1, np.int32)
    scratch = np.empty(max(CANDIDATES, 2 * most), np.int32)
    _fill(cells, np.ascontiguousarray(positions), float(radius), scratch, lists)
    return lists


@nonallocating_kernel
def _unsort(cells: Cells, positions: NDArray[np.float64]) -> None:
    for slot, point in enumerate(cells.points):
        if point < len(positions):
            set_vector(positions, point, column_at(cells.coordinates, slot))


@nonallocating_kernel
def _fill(
    cells: Cells,
    positions: NDArray[np.float64],
    radius: float,
    found: NDArray[np.int32],
    lists: NDArray[np.int32],
) -> None:
    """Fills (m, most) `lists` for (3, m) `positions`. `found` is working space for the search."""
    for row in range(len(lists)):
        for shrinks in range(_MOST_SHRINKS):
            count = slots_within(cells, column_at(positions, row), radius * _SHRINK**shrinks, found)
            if count <= lists.shape[1]:
                for index in range(count):
                    lists[row, index] = cells.points[found[index]]
                break
