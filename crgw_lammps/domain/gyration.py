"""The centre and the spread of a set of atoms that may lie across ranks and periodic faces."""

# Postponed annotations: those of inner functions would be evaluated on every call.
from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.compile.decorators import nonallocating_kernel
from crgw_lammps.compile.vectors import (
    apply_transposed,
    column_at,
    minus,
    vector_at,
)
from crgw_lammps.domain.cells import Cells
from crgw_lammps.domain.local_domain import LocalDomain
from crgw_lammps.domain.neighbour_lists import own_coordinates

# Each edge of the box is divided into this many bins to find a gap. It must be a power of two.
_BINS = 1024
# Terms are multiplied by this and rounded before they are added. A sum of whole numbers does not
# depend on their order, and so not on the number of ranks.
_FIXED_POINT = 2.0**20
# What that rounding leaves over is multiplied by this, and added up in the same way.
_FINE_FIXED_POINT = 2.0**26


def centre_and_gyration(
    domain: LocalDomain, is_member: NDArray[np.bool_], link: float
) -> tuple[NDArray[np.float64], float]:
    """Returns the centre of the member atoms and their radius of gyration.

    Along each periodic edge, the box is cut where the members leave a gap of about `link` or more,
    so that they stay in one piece. If there is no such gap, it is cut at its faces. Every rank must
    call this.
    """
    box, ranks = domain.box, domain.ranks
    occupied, cuts = np.zeros((3, _BINS), np.int32), np.zeros(3)
    geometry = np.concatenate([box.edges, box.inverse, box.origin[None]])

    # Positions are divided by a power of two above the box's size, which loses no digits.
    length = 2.0 ** math.frexp(box.heights.max())[1]

    def sums() -> list[float]:
        local_sums = np.zeros((2, 5))
        _moments(
            domain.cells, is_member, geometry, length, cuts, box.periodic, occupied, local_sums
        )
        whole, rest = ranks.sum(local_sums)
        return list(((whole + rest / _FINE_FIXED_POINT) / _FIXED_POINT).tolist())

    count, *position_sum, square_sum = sums()
    if _find_cuts(ranks.sum(occupied), link, box.heights, box.periodic, cuts):
        count, *position_sum, square_sum = sums()
    position_sum, square_sum = (
        [component * length for component in position_sum],
        square_sum * length**2,
    )
    mean = [component / count for component in position_sum]
    spread = square_sum / count - sum(component**2 for component in mean)
    return box.wrapped(box.origin + mean), math.sqrt(max(spread, 0))


def centres_of_sets(
    domain: LocalDomain, sets: NDArray[np.int32], count: int
) -> NDArray[np.float64]:
    """Returns the (count, 3) mean position of each set of atoms. Every rank must call this.

    Along a periodic edge, each set is cut opposite to its circular mean.

    Args:
        sets: (n,) the set of each atom, from 1 to `count`, or 0 for none.
    """
    box = domain.box
    atoms, positions = own_coordinates(domain.cells, sets > 0)
    members, fractions = sets.take(atoms), box.fractional(positions.T).T

    def sums(values: NDArray[np.floating]) -> NDArray[np.float64]:
        rows = [np.bincount(members, np.rint(row * _FIXED_POINT), count + 1) for row in values]
        return domain.ranks.sum(np.array(rows, np.float64)) / _FIXED_POINT

    angles = (2 * np.pi * fractions).astype(np.float32)
    middles = np.arctan2(sums(np.sin(angles)), sums(np.cos(angles))) / (2 * np.pi)
    images = np.rint(fractions - middles.take(members, axis=1)) * box.periodic[:, None]
    sizes = domain.ranks.sum(np.bincount(members, minlength=count + 1))
    return box.wrapped(box.origin + (sums(fractions - images)[:, 1:] / sizes[1:]).T @ box.edges)


@nonallocating_kernel
def _find_cuts(
    occupied: NDArray[np.int32],
    link: float,
    heights: NDArray[np.float64],
    periodic: NDArray[np.bool_],
    cuts: NDArray[np.float64],
) -> bool:
    """Finds where to cut the box along each periodic edge, and says whether there is any cut.

    Args:
        occupied: (3, _BINS) above 0 for each bin along each edge that holds a member.
        cuts: (3,) gets the fractional coordinate of the middle of the widest gap, if that gap may
            be as wide as `link`.
    """
    for axis in range(3):
        last, widest, start = -1, 0, 0
        for place in range(2 * _BINS):  # Going round twice finds a gap across the face too.
            if occupied[axis, place & (_BINS - 1)]:
                if 0 <= last < _BINS and place - last > widest:
                    widest, start = place - last, last
                last = place
        if periodic[axis] and widest > 1 and (widest + 1) / _BINS >= link / heights[axis]:
            cuts[axis] = (start + 0.5 + widest / 2) / _BINS
    return cuts[0] + cuts[1] + cuts[2] > 0


@nonallocating_kernel
def _moments(
    cells: Cells,
    is_member: NDArray[np.bool_],
    geometry: NDArray[np.float64],
    length: float,
    cuts: NDArray[np.float64],
    periodic: NDArray[np.bool_],
    occupied: NDArray[np.int32],
    sums: NDArray[np.float64],
) -> None:
    """Adds up the moments of the member atoms, and marks the bins that hold one in `occupied`.

    Args:
        geometry: (7, 3) the box's edges, their inverse and its origin, stacked.
        length: the length by which positions are divided.
        cuts: (3,) the fractional coordinates at which the box is cut.
        sums: (2, 5) gets the sums of 1, x, y, z and r^2. Row 0 has the leading digits of the terms
            and row 1 the further digits, both as whole numbers.
    """
    edges = vector_at(geometry, 0), vector_at(geometry, 1), vector_at(geometry, 2)
    inverse = vector_at(geometry, 3), vector_at(geometry, 4), vector_at(geometry, 5)
    origin = vector_at(geometry, 6)
    for slot in range(len(cells.points)):
        if cells.points[slot] < len(is_member) and is_member[cells.points[slot]]:
            position = minus(column_at(cells.coordinates, slot), origin)
            x, y, z = apply_transposed(inverse, position)
            for axis, fraction in enumerate((x, y, z)):
                occupied[axis, int(np.floor(fraction * _BINS)) & (_BINS - 1)] = 1
            # The 1e-9 keeps a lattice plane on the face from being split by rounding.
            images = (
                np.floor(x - cuts[0] + 1e-9) * periodic[0],
                np.floor(y - cuts[1] + 1e-9) * periodic[1],
                np.floor(z - cuts[2] + 1e-9) * periodic[2],
            )
            x, y, z = minus(position, apply_transposed(edges, images))
            x, y, z = x / length, y / length, z / length
            for column, term in enumerate((1.0, x, y, z, x * x + y * y + z * z)):
                whole = np.rint(term * _FIXED_POINT)
                sums[0, column] += whole
                sums[1, column] += np.rint((term * _FIXED_POINT - whole) * _FINE_FIXED_POINT)
