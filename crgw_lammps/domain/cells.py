"""Cell lists: points sorted into cells, and the search for those near a position.

Nothing here is periodic, since the halo supplies the periodic images. Cells are short along x,
where neighbouring ones are adjacent in memory and are read as one run. Where most cells would be
empty, as around a particle in vacuum, the grid is folded: cell numbers wrap around, so that distant
regions share cells. That keeps the number of cells in proportion to the number of points.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.compile.decorators import inlined, nonallocating_kernel
from crgw_lammps.compile.simd import WIDTH, lane_numbers, load, store_true_lanes
from crgw_lammps.compile.vectors import Vector, vector_at

# Cells are this many times shorter along x, so that a run of them fits a search closely.
_SLICES_ALONG_X = 6
# Cell numbers are capped here, so that a very distant point cannot overflow an integer.
_FARTHEST_CELL = 2.0**52
_GROWTH = 1.25  # A search that finds too few points tries again with up to this times the radius.
_BISECTIONS = 60  # A search gives up after trying this many radii.


class Cells(NamedTuple):
    """Points in the order of their cells. An index into that order is called a slot.

    Attributes:
        coordinates: (3, slots + WIDTH) the position in each slot, padded with infinity.
        points: (slots,) the index of the point in each slot. Ghosts are numbered after a rank's own
            points.
        starts: (cells + 2,) the first slot of each cell. Cells are numbered with x running fastest.
        corner: the lowest coordinate of any point along each axis.
        shape: the number of cells along each axis.
        size: the side of a cell along y and z, in distance units. Along x, that length holds
            _SLICES_ALONG_X cells.
    """

    coordinates: NDArray[np.float64]
    points: NDArray[np.int32]
    starts: NDArray[np.int32]
    corner: tuple[float, float, float]
    shape: tuple[int, int, int]
    size: float


def sort_into_cells(own: NDArray[np.float64], ghosts: NDArray[np.float64], size: float) -> Cells:
    """Sorts a rank's (n, 3) own points and (m, 3) ghosts into cells of side `size`."""
    count, size = len(own) + len(ghosts), float(size)
    corner, shape = _grid(own, ghosts, size)
    cells = Cells(
        coordinates=np.empty((3, count + WIDTH)),
        points=np.empty(count, np.int32),
        starts=np.zeros(math.prod(shape) + 2, np.int32),
        corner=corner,
        shape=shape,
        size=size,
    )
    _counting_sort(own, ghosts, cells, np.empty(count, np.int32))
    return cells


@nonallocating_kernel
def _grid(
    own: NDArray[np.float64], ghosts: NDArray[np.float64], size: float
) -> tuple[tuple[float, float, float], tuple[int, int, int]]:
    """Returns the corner of the grid, and the number of cells along each axis."""
    count = len(own) + len(ghosts)
    low = high = (
        vector_at(own, 0) if len(own) else vector_at(ghosts, 0) if count else (0.0, 0.0, 0.0)
    )
    for positions in (own, ghosts):
        for point in range(len(positions)):
            x, y, z = vector_at(positions, point)
            low = min(low[0], x), min(low[1], y), min(low[2], z)
            high = max(high[0], x), max(high[1], y), max(high[2], z)
    x = min((high[0] - low[0]) / size * _SLICES_ALONG_X, count) // 1 + 1
    y = min((high[1] - low[1]) / size, count) // 1 + 1
    z = min((high[2] - low[2]) / size, count) // 1 + 1
    # The grid is folded in half along the axis with the most cells, until it is small enough.
    while x * y * z > 2 * count + 1000:
        if x >= max(y, z):
            x = np.ceil(x / 2)
        elif y >= z:
            y = np.ceil(y / 2)
        else:
            z = np.ceil(z / 2)
    return low, (int(x), int(y), int(z))


@inlined
def _unfolded_cell(cells: Cells, axis: int, coordinate: float) -> int:
    """Returns the number of the cell that holds a coordinate, as if the grid had no end."""
    per_length = (_SLICES_ALONG_X if axis == 0 else 1) / cells.size
    return int(min(max((coordinate - cells.corner[axis]) * per_length, 0.0), _FARTHEST_CELL))


@inlined
def _folded(cell: int, cell_count: int) -> int:
    return cell if cell < cell_count else cell % cell_count


@nonallocating_kernel
def _counting_sort(
    own: NDArray[np.float64],
    ghosts: NDArray[np.float64],
    cells: Cells,
    point_cells: NDArray[np.int32],
) -> None:
    """Fills the arrays of `cells`. `point_cells` is (points,) space for the cell of each point."""
    starts = cells.starts
    for axis in range(3):
        for slot in range(len(point_cells), len(point_cells) + WIDTH):
            cells.coordinates[axis, slot] = np.inf
    for point in range(len(point_cells)):
        x, y, z = vector_at(own, point) if point < len(own) else vector_at(ghosts, point - len(own))
        point_cell = _folded(_unfolded_cell(cells, 2, z), cells.shape[2])
        point_cell = point_cell * cells.shape[1] + _folded(
            _unfolded_cell(cells, 1, y), cells.shape[1]
        )
        point_cell = point_cell * cells.shape[0] + _folded(
            _unfolded_cell(cells, 0, x), cells.shape[0]
        )
        point_cells[point] = point_cell
        # The counts go two entries up. After the running sum, `starts[cell + 1]` is the cell's next
        # free slot, and once the cell is filled it is the start of the next cell.
        starts[point_cell + 2] += 1
    for cell in range(1, len(starts)):
        starts[cell] += starts[cell - 1]
    for point in range(len(point_cells)):
        x, y, z = vector_at(own, point) if point < len(own) else vector_at(ghosts, point - len(own))
        slot = starts[point_cells[point] + 1]
        starts[point_cells[point] + 1] += 1
        cells.points[slot] = point
        cells.coordinates[0, slot], cells.coordinates[1, slot], cells.coordinates[2, slot] = x, y, z


@inlined
def cell_span(cells: Cells, axis: int, coordinate: float, radius: float) -> tuple[int, int]:
    """Returns the first cell along an axis that a sphere touches, and how many it touches."""
    first = _unfolded_cell(cells, axis, coordinate - radius)
    last = _unfolded_cell(cells, axis, coordinate + radius)
    return _folded(first, cells.shape[axis]), min(last - first + 1, cells.shape[axis])


@inlined
def middle_of_cell(cells: Cells, axis: int, coordinate: float) -> float:
    """Returns the middle of the cell that holds a coordinate. The axis must be y or z."""
    return cells.corner[axis] + (_unfolded_cell(cells, axis, coordinate) + 0.5) * cells.size


@inlined
def _scan(
    cells: Cells,
    start: int,
    stop: int,
    centre: Vector,
    radius: float,
    found: NDArray[np.int32],
    count: int,
) -> int:
    """Appends to `found` the slots from `start` to `stop` that are within `radius` of `centre`.

    `found` has `count` entries so far. The result is the new count, or `len(found)` if it is full.
    """
    for first in range(start, stop, WIDTH):
        if count > len(found) - WIDTH:
            return len(found)
        x = load(cells.coordinates[0], first) - centre[0]
        y = load(cells.coordinates[1], first) - centre[1]
        z = load(cells.coordinates[2], first) - centre[2]
        near = (x * x + y * y + z * z < radius * radius) & (lane_numbers() < stop - first)
        count += store_true_lanes(found, count, first, near)
    return count


@inlined
def slots_within(cells: Cells, centre: Vector, radius: float, found: NDArray[np.int32]) -> int:
    """Lists in `found` the slots closer to `centre` than `radius`, and returns their number.

    A result of `len(found)` means that there were too many to list.
    """
    x_first, x_count = cell_span(cells, 0, centre[0], radius)
    y_first, y_count = cell_span(cells, 1, centre[1], radius)
    z_first, z_count = cell_span(cells, 2, centre[2], radius)
    x_cells, y_cells, z_cells = cells.shape
    # In a folded grid, a run of cells along x may wrap around to the start of its row.
    x_stop, x_wrapped = min(x_first + x_count, x_cells), x_first + x_count - x_cells
    count = 0
    for z in range(z_first, z_first + z_count):
        plane = (z if z < z_cells else z - z_cells) * y_cells
        for y in range(y_first, y_first + y_count):
            row = cells.starts[(plane + (y if y < y_cells else y - y_cells)) * x_cells :]
            count = _scan(cells, row[x_first], row[x_stop], centre, radius, found, count)
            if x_wrapped > 0:
                count = _scan(cells, row[0], row[x_wrapped], centre, radius, found, count)
    return count


@inlined
def search_until_enough(
    cells: Cells, centre: Vector, wanted: int, radius: float, limit: float, found: NDArray[np.int32]
) -> tuple[int, float]:
    """Lists in `found` the slots around `centre`, widening `radius` until there are `wanted`.

    The radius stops at `limit`, and shrinks again if `found` overflows.

    Returns:
        The number of slots and the final radius. The number is 0 if no radius suits, as at a pile
            of coincident points that is too large for `found`.
    """
    too_small, too_large = 0.0, math.inf
    for _ in range(_BISECTIONS):
        radius = min(radius, limit)
        count = slots_within(cells, centre, radius, found)
        if count >= len(found):
            too_large = radius
        elif count < wanted and radius < limit:
            too_small = radius
        else:
            return count, radius
        radius = min(radius * _GROWTH, (too_small + too_large) / 2)
    return 0, limit
