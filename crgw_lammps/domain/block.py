"""A faster neighbour search, for positions that come in the order of their cells.

About a dozen such positions in a row have the same cells around them. So the points of those cells
are copied once into a block, in single precision, and each search is one loop over the block.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.compile.decorators import inlined
from crgw_lammps.compile.simd import WIDTH, aligned_zeros, load, spread, store, store_true_lanes
from crgw_lammps.compile.vectors import Vector, minus, set_vector, vector_at
from crgw_lammps.domain.cells import Cells, cell_span, middle_of_cell

_ROOM = 4096  # A block holds at most this many points. With more, the ordinary search is used.
# The search takes in points up to this squared distance, in cell sides. It is a little over 1, so
# that rounding to single precision loses none.
_SLACK = 1.0001


class Block(NamedTuple):
    """A copy of the points around one place.

    It serves the positions that are within half a cell's side of `middle` along each axis.

    Attributes:
        middle: (1, 3) that place, in distance units.
        size: (1,) the number of points in the block, or 0 if there were too many.
        offsets: (3, _ROOM + WIDTH) the points' offsets from the middle, in cell sides.
        slots: (_ROOM,) the points' slots in the cells.
    """

    middle: NDArray[np.float64]
    size: NDArray[np.int64]
    offsets: NDArray[np.float32]
    slots: NDArray[np.int32]


def empty_block() -> Block:
    offsets, slots = aligned_zeros((3, _ROOM + WIDTH), np.float32), aligned_zeros(_ROOM, np.int32)
    return Block(
        middle=aligned_zeros((1, 3)), size=aligned_zeros(1, np.int64), offsets=offsets, slots=slots
    )


@inlined
def forget_block(block: Block) -> None:
    """Makes the next search refill the block. Call this before searching another `Cells`."""
    block.middle[0, 0] = np.inf


@inlined
def _append(cells: Cells, start: int, stop: int, block: Block, count: int) -> int:
    """Copies the slots from `start` to `stop` into a block that has `count` points so far.

    It returns the new count, even if there was no room to copy them.
    """
    if count + stop - start <= _ROOM:
        for axis in range(3):
            source, copy = cells.coordinates[axis, start:], block.offsets[axis, count:]
            middle, per_side = block.middle[0, axis], 1 / cells.size
            for index in range(stop - start):
                copy[index] = (source[index] - middle) * per_side
        slots = block.slots[count:]
        for index in range(stop - start):
            slots[index] = start + index
    return count + stop - start


@inlined
def _fill(cells: Cells, centre: Vector, block: Block) -> None:
    """Moves the block so that it serves `centre`, and copies the points around it."""
    # Later positions lie ahead of this one along x, or at most a sixth of a side behind. So the
    # middle is put a third of a side ahead, where it serves the most of them.
    ahead = centre[0] + 0.33 * cells.size
    middle = ahead, middle_of_cell(cells, 1, centre[1]), middle_of_cell(cells, 2, centre[2])
    set_vector(block.middle, 0, middle)
    x_first, x_count = cell_span(cells, 0, middle[0], 1.5 * cells.size)
    y_first, y_count = cell_span(cells, 1, middle[1], cells.size)
    z_first, z_count = cell_span(cells, 2, middle[2], cells.size)
    x_cells, y_cells, z_cells = cells.shape
    x_stop, x_wrapped = min(x_first + x_count, x_cells), x_first + x_count - x_cells
    count = 0
    for z in range(z_first, z_first + z_count):
        plane = (z if z < z_cells else z - z_cells) * y_cells
        for y in range(y_first, y_first + y_count):
            row = cells.starts[(plane + (y if y < y_cells else y - y_cells)) * x_cells :]
            count = _append(cells, row[x_first], row[x_stop], block, count)
            if x_wrapped > 0:
                count = _append(cells, row[0], row[x_wrapped], block, count)
    block.size[0] = count if count <= _ROOM else 0
    # The search reads past the last point, so what follows it is put infinitely far away.
    store(block.offsets[0], block.size[0], spread(np.inf))


@inlined
def slots_within_a_side(
    cells: Cells, centre: Vector, block: Block, found: NDArray[np.int32]
) -> int:
    """Lists in `found` the slots within a cell's side of `centre`, and returns their number.

    The list may also have a few slots that are just beyond. The number is 0 if there are too many.
    """
    x, y, z = minus(centre, vector_at(block.middle, 0))
    if max(abs(x), abs(y), abs(z)) > 0.5 * cells.size:
        _fill(cells, centre, block)
        x, y, z = minus(centre, vector_at(block.middle, 0))
    per_side, count = 1 / cells.size, 0
    for start in range(0, block.size[0], WIDTH):
        if count > len(found) - 2 * WIDTH:
            return 0
        a = load(block.offsets[0], start) - x * per_side
        b = load(block.offsets[1], start) - y * per_side
        c = load(block.offsets[2], start) - z * per_side
        count += store_true_lanes(found, count, start, a * a + b * b + c * c < _SLACK)
    for index in range(count):
        found[index] = block.slots[np.uint32(found[index])]
    return count
