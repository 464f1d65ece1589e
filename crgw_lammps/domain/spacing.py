"""Measuring the spacing of a frame: the median of its atoms' local units.

The mean density would mislead wherever there is vacuum. The median is taken over a sample of atoms
that are picked by a hash of their position, so it does not depend on the number of ranks or on the
order of the atoms.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.compile.decorators import inlined, kernel, nonallocating_kernel
from crgw_lammps.compile.vectors import Vector, column_at, dot, minus, vector_at
from crgw_lammps.domain.box import Box
from crgw_lammps.domain.cells import Cells, search_until_enough
from crgw_lammps.domain.neighbourhood import CANDIDATES
from crgw_lammps.domain.points import Points
from crgw_lammps.parallel.ranks import Ranks
from crgw_lammps.references.sites import SHELL

# A median is read from a histogram with this many bins for each factor of two, each 1.1% wide.
_BINS_PER_OCTAVE = 64
_BINS = 16 * _BINS_PER_OCTAVE  # The histogram spans a factor of 2^16 in length.


def guess_spacing(points: Points, box: Box, samples: int) -> float:
    """Estimates the spacing from the density of the middle half of about `samples` points.

    The points are taken as a line, a sheet and a solid in turn, and the largest spacing wins. The
    result is infinite if there is nothing to go by.
    """
    count = len(points.positions)
    if count < 2:
        return math.inf
    ordered = points.fractions.take(_spread_indices(count, min(count, samples)), axis=1)
    ordered.sort(axis=1)
    lower, upper = ordered.shape[1] // 4, 3 * ordered.shape[1] // 4
    spans = ((ordered[:, upper] - ordered[:, lower]) * box.heights).tolist()
    c, b, a = (2 * span for span in sorted(spans))
    # In a dense crystal, the unit is about 1.15 times the cube root of the volume per atom.
    return 1.15 * max(a / count, (a * b / count) ** 0.5, (a * b * c / count) ** (1 / 3)) or math.inf


@lru_cache(4)
def _spread_indices(count: int, samples: int) -> NDArray[np.intp]:
    """Returns `samples` indices that are spread evenly below `count`.

    They step by the golden ratio, since a fixed stride could match the period of a lattice.
    """
    return (np.arange(samples) * 0.6180339887 % 1 * count).astype(np.intp)


def measure_spacing(
    cells: Cells, points: Points, box: Box, ranks: Ranks, share: float, width: float
) -> float | None:
    """Returns the median local unit of this share of the points. Every rank must call this.

    The result is None if the halo, which is `width` wide, is too narrow to tell. It is 0 if most
    points coincide.
    """
    units, outermost = _shells(cells, points, box.periodic, share, SHELL[box.dimension], width)
    radius = median_length(outermost, ranks, width)
    if not radius or radius * 1.25 > width:
        return None if radius else radius
    # Only shells that any wide enough halo holds whole are counted, so that the width of this one
    # makes no difference.
    return median_length(units[outermost < radius * 1.25], ranks, width)


def median_length(lengths: NDArray[np.float64], ranks: Ranks, largest: float) -> float | None:
    """Returns the median of the lengths on all ranks, to 1%. Every rank must call this.

    The result is None if the median is beyond `largest`, and 0 if it is vanishingly small.
    """
    lowest_bin = math.ceil(math.log2(largest) * _BINS_PER_OCTAVE) - _BINS
    counts = np.zeros(_BINS + 2, np.int32)
    _count_into_bins(lengths, lowest_bin, counts)
    middle = _middle_bin(ranks.sum(counts))
    if middle > _BINS:
        return None
    return 2.0 ** ((middle + lowest_bin) / _BINS_PER_OCTAVE) if middle else 0.0


@nonallocating_kernel
def _count_into_bins(
    lengths: NDArray[np.float64], lowest_bin: int, counts: NDArray[np.int32]
) -> None:
    """Adds the lengths to (_BINS + 2,) `counts`, whose two ends take all that is out of range."""
    for length in lengths:
        place = np.rint(np.log2(length) * _BINS_PER_OCTAVE) - lowest_bin
        counts[int(min(max(place, 0), _BINS + 1))] += 1


@nonallocating_kernel
def _middle_bin(counts: NDArray[np.int32]) -> int:
    """Returns the bin of a histogram that holds the median."""
    total = 0
    for count in counts:
        total += count
    middle, below = 0, counts[0]
    while 2 * below < total:
        middle, below = middle + 1, below + counts[middle + 1]
    return middle


@inlined
def _hash(fractions: NDArray[np.float64], periodic: NDArray[np.bool_], point: int) -> float:
    """Returns a number from 0 up to 1 that looks random, but depends only on the position."""
    mixed = np.uint64(0)
    for axis in range(3):
        fraction = fractions[axis, point]
        fraction -= np.floor(fraction) if periodic[axis] else 0.0
        # The low 32 bits are dropped, as rounding changes them. Multiplying by 2^64 over the
        # golden ratio then spreads the rest over all bits (Fibonacci hashing).
        bits = np.float64(fraction).view(np.uint64) >> np.uint64(32)
        mixed = (mixed ^ (mixed >> np.uint64(29)) ^ bits) * np.uint64(0x9E3779B97F4A7C15)
    return float(np.int64(mixed >> np.uint64(24)) * 2.0**-40)


@inlined
def _shell(
    cells: Cells,
    centre: Vector,
    shell: int,
    width: float,
    found: NDArray[np.int32],
    squares: NDArray[np.float64],
) -> tuple[float, float]:
    """Returns the mean and the largest distance from a point to its `shell` nearest neighbours.

    Both are infinite if there are not so many within `width`. `found` and `squares` are working
    space.
    """
    count, _ = search_until_enough(cells, centre, shell + 1, 0.7 * cells.size, width, found)
    if count <= shell:
        # A search finds at least the point itself, unless too many atoms coincide with it.
        return (np.inf, np.inf) if count else (0.0, 0.0)
    for index in range(count):
        offset = minus(column_at(cells.coordinates, found[index]), centre)
        squares[index] = dot(offset, offset)
    unit = length = 0.0
    # This is a selection sort, which has no branches to mispredict. The point itself comes first,
    # and adds 0 to the sum.
    for place in range(shell + 1):
        least = squares[place]
        for index in range(place + 1, count):
            least, squares[index] = min(least, squares[index]), max(least, squares[index])
        length = math.sqrt(least)
        unit += length / shell
    return unit, length


@kernel
def _shells(
    cells: Cells,
    points: Points,
    periodic: NDArray[np.bool_],
    share: float,
    shell: int,
    width: float,
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Returns the two results of `_shell` for each point whose hash is below `share`."""
    found, squares = np.empty(CANDIDATES, np.int32), np.empty(CANDIDATES)
    count, units = 0, np.empty(len(points.positions))
    outermost = np.empty(len(units))
    for point in range(len(units)):
        if _hash(points.fractions, periodic, point) < share:
            centre = vector_at(points.positions, point)
            units[count], outermost[count] = _shell(cells, centre, shell, width, found, squares)
            count += 1
    return units[:count], outermost[:count]
