"""Tables that are looked up by position, so that the kernels need not search for near atoms.

Space is cut into small cubes, the voxels, and a table has an entry for each.

The guess table scores first guesses at the rotation. For a point in an atom's own axes, it says how
near that point is to a like atom of a reference, for every set of axes of every reference. Those
scores lie side by side, so one load fetches sixteen.

The site table gives the nearest like atom to a point in a reference.

In both, 0 stands for a miss. So the table for a species that a reference lacks is never written,
and takes no memory.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.compile.decorators import inlined, nonallocating_kernel
from crgw_lammps.compile.simd import (
    WIDTH,
    Lanes,
    lane_numbers,
    load,
    maximum,
    minimum,
    spread,
    store,
    to_float,
    to_int,
    where,
)
from crgw_lammps.compile.vectors import Matrix, Vector, apply, dot, matrix_at, minus, vector_at

NO_SITE = 255
# An atom further than this from every site counts as a plain miss when rotations are compared.
MISS = 0.45
VOXEL = 0.125
BEST_SCORE, _UNKNOWN_SCORE = 255, 191
_CAPTURE_RADIUS = 0.62  # The site table has a miss wherever no atom is this near.


class Voxels(NamedTuple):
    """A cube of voxels centred on the origin."""

    side: int
    half_width: float


def cube(half_width: float) -> Voxels:
    half_side = int(np.ceil(half_width / VOXEL))
    return Voxels(2 * half_side, half_side * VOXEL)


@inlined
def voxel_of(voxels: Voxels, point: Vector) -> Lanes:
    """Returns the voxel of each of sixteen points. Those outside the cube get an outermost one."""
    per_length, last = voxels.side / (2 * voxels.half_width), voxels.side - 1
    x = to_int(minimum(maximum((point[0] + voxels.half_width) * per_length, 0), last))
    y = to_int(minimum(maximum((point[1] + voxels.half_width) * per_length, 0), last))
    z = to_int(minimum(maximum((point[2] + voxels.half_width) * per_length, 0), last))
    return (x * voxels.side + y) * voxels.side + z


@inlined
def _voxel_range(voxels: Voxels, coordinate: float, radius: float) -> range:
    first = int(np.floor((coordinate - radius + voxels.half_width) / VOXEL))
    return range(max(first, 0), min(first + int(2 * radius / VOXEL) + 2, voxels.side))


@inlined
def _squared_gap(voxels: Voxels, point: Vector, x: int, y: int, z: int) -> float:
    corner = 0.5 * VOXEL - voxels.half_width
    gap = minus(point, (corner + x * VOXEL, corner + y * VOXEL, corner + z * VOXEL))
    return dot(gap, gap)


@nonallocating_kernel
def fill_sites(
    offsets: NDArray[np.float64],
    like: NDArray[np.int64],
    size: int,
    voxels: Voxels,
    table: NDArray[np.int32],
    squared_gaps: NDArray[np.float64],
) -> None:
    """Fills the site table for one reference and one species.

    Args:
        like: the atoms of the reference that accept the species.
        size: how many atoms are within the radius. Those past it get no number, but their
            coordinates are stored, as they still help to fit the rotation.
        squared_gaps: scratch, (voxels,).
    """
    for voxel in range(len(table) if len(like) else 0):
        squared_gaps[voxel] = _CAPTURE_RADIUS**2
    for site in like:
        point = vector_at(offsets, site)
        if max(abs(point[0]), abs(point[1]), abs(point[2])) > voxels.half_width:
            continue
        # The low byte is NO_SITE less the site's number, and the next three are its coordinates.
        # So an entry of 0 is no site, in a corner of the cube, where no atom is.
        entry = NO_SITE - site if site < size else 0
        for axis in range(3):
            entry |= int(np.rint(point[axis] / voxels.half_width * 127) + 128) << (8 * axis + 8)
        for x in _voxel_range(voxels, point[0], _CAPTURE_RADIUS):
            for y in _voxel_range(voxels, point[1], _CAPTURE_RADIUS):
                for z in _voxel_range(voxels, point[2], _CAPTURE_RADIUS):
                    voxel = (x * voxels.side + y) * voxels.side + z
                    squared_gap = _squared_gap(voxels, point, x, y, z)
                    if squared_gap < squared_gaps[voxel]:
                        table[voxel], squared_gaps[voxel] = entry, squared_gap


@inlined
def _update_squared_gaps(
    offsets: NDArray[np.float64],
    like: NDArray[np.int64],
    rotation: Matrix,
    voxels: Voxels,
    squares: NDArray[np.float32],
) -> None:
    """Lowers each voxel's entry to its squared distance from a like atom within MISS."""
    centres = (to_float(lane_numbers()) + 0.5) * VOXEL - voxels.half_width
    for site in like:
        point = apply(rotation, vector_at(offsets, site))
        z = min(_voxel_range(voxels, point[2], MISS).start, voxels.side - 1)
        along = centres + (z * VOXEL - point[2])
        along = where(lane_numbers() < voxels.side - z, along * along, 1)
        for x in _voxel_range(voxels, point[0], MISS):
            for y in _voxel_range(voxels, point[1], MISS):
                across = _squared_gap(voxels, (point[0], point[1], 0.0), x, y, 0)
                across -= (0.5 * VOXEL - voxels.half_width) ** 2
                start = (x * voxels.side + y) * voxels.side + z
                store(squares, start, minimum(load(squares, start), along + across))


@nonallocating_kernel
def fill_guess_scores(
    offsets: NDArray[np.float64],
    like: NDArray[np.int64],
    axes: NDArray[np.float64],
    known_radius: float,
    voxels: Voxels,
    scores: NDArray[np.uint8],
    first_column: int,
    squares: NDArray[np.float32],
    columns: NDArray[np.uint8],
) -> None:
    """Fills the columns of the guess table for one reference and one species.

    Args:
        like: the atoms of the reference that accept the species.
        known_radius: a sheet or a motif says nothing of the space beyond this, so atoms there
            score fairly well. It is infinite for a crystal that fills space.
        squares, columns: scratch, (voxels + WIDTH,) and (any, voxels). A few columns are made
            at a time and then copied, since a column of `scores` is scattered all over memory.
    """
    side = voxels.side
    for first in range(0, len(axes), len(columns)):
        count = min(len(columns), len(axes) - first)
        for index in range(count):
            for start in range(0, len(scores), WIDTH):
                store(squares, start, spread(1.0))
            _update_squared_gaps(offsets, like, matrix_at(axes, first + index), voxels, squares)
            for voxel in range(len(scores)):
                cost = min(
                    squares[voxel] * np.float32(BEST_SCORE / MISS**2), np.float32(BEST_SCORE)
                )
                columns[index, voxel] = BEST_SCORE - np.int32(cost)
        for voxel in range(len(scores)):
            least = 0
            if known_radius < np.inf:
                x, y, z = voxel // side**2, voxel // side % side, voxel % side
                least = _UNKNOWN_SCORE * (
                    _squared_gap(voxels, (0.0, 0.0, 0.0), x, y, z) >= known_radius**2
                )
            row = scores[voxel, first_column + first :]
            for index in range(count):
                row[index] = max(columns[index, voxel], least)
