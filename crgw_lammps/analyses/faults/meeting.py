"""Whether an atom is where two lattices meet, and in which kind of fault.

The two are those of the nearest sides that disagree. Mirror images make a twin, and parallel ones
that differ only in the order of species an antiphase boundary. Other parallel ones make a stacking
fault. It is intrinsic if both go on right up to its plane, and extrinsic if a layer is on neither.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.faults import ANTIPHASE, EXTRINSIC, INTRINSIC, TWIN
from crgw_lammps.analyses.faults.ownership import (
    FIRST,
    NEITHER,
    SECOND,
    Ball,
    centroid,
    heights,
    normal_of,
    refitted,
    seat_of,
    sort_atoms,
)
from crgw_lammps.analyses.faults.relations import Relations, are_parallel, are_twins
from crgw_lammps.analyses.faults.sides import Points, Side, place_on, side_of, site_of
from crgw_lammps.analyses.lattices.nearest import TIE_BREAK
from crgw_lammps.analyses.lattices.tables import Lattices
from crgw_lammps.compile.decorators import inlined, nonallocating_kernel
from crgw_lammps.compile.vectors import dot, minus, plus, scaled, vector_at
from crgw_lammps.domain.cells import Cells, slots_within

_SAME_SITE = 0.24  # Two lattices share a site within this many bonds. A bcc twin shears by 0.33.
_SAME_IN_TWINS = 0.13  # Beside its plane, a twin of hcp moves some atoms by only 0.2.
_RELATED = 0.17  # Parallel lattices and twins may be off by this strain, or by 10 degrees.
_CLEARLY_PARALLEL = 0.09  # The two sides of a dislocation's core are off by more.
_LEAST_ACROSS = 2  # An atom in a fault has this many in its shell that are off each lattice.
# These are shares of the atoms in the ball.
_LEAST_ON_A_SIDE = 0.06
_MOST_STRAYS = 0.08
_LAYER = 0.1, 0.34
_LAYER_THICKNESS = 0.45  # This is the standard deviation of a layer's heights, in spacings.


class Surroundings(NamedTuple):
    """What the search reads.

    Attributes:
        phases, commonest: those that are thick anywhere, and that with the most atoms.
        hosts: (points,) the phase of each point that is a side, or -1.
        is_thick: (points,) whether it shows its phase to be a crystal, and no fault in another.
        spacing: that of the frame.
        shell, ball, reach: the radii of a shell, of the atoms that are judged, and of the search
            for sides, in distance units.
    """

    cells: Cells
    points: Points
    phases: NDArray[np.intp]
    commonest: int
    hosts: NDArray[np.int8]
    is_thick: NDArray[np.bool_]
    spacing: float
    shell: float
    ball: float
    reach: float


@inlined
def _nearest_side(
    lattices: Lattices, around: Surroundings, near: Ball, phase: int, first: int
) -> int:
    """Returns the nearest side of a phase, or -1. With a `first`, it must be off that's lattice."""
    points, best, least = around.points, -1, math.inf
    side = side_of(points, near.points[0] if first < 0 else first)
    for index, point in enumerate(near.points):
        if around.hosts[point] != phase or near.squares[index] >= least:
            continue
        if first >= 0:
            place, own = (
                place_on(lattices, side, site_of(points, point)),
                points.matches.bases[point],
            )
            is_alike = lattices.sublattices[place.basis] == lattices.sublattices[own]
            if is_alike and place.misfit < _SAME_SITE**2:
                continue
        best, least = point, near.squares[index]
    return best


@inlined
def _is_thick(around: Surroundings, near: Ball, phase: int) -> bool:
    for point in near.points:  # noqa: SIM110  (Numba has no `any` for generators.)
        if around.is_thick[point] and around.hosts[point] == phase:
            return True
    return False


@inlined
def _prevails(around: Surroundings, near: Ball, phase: int) -> bool:
    """Says whether a phase is the commonest of the frame, or has most of the sides here."""
    lead = 0
    for point in near.points:
        lead += (around.hosts[point] >= 0) * (1 if around.hosts[point] == phase else -1)
    return lead > 0 or phase == around.commonest


@inlined
def _is_across(around: Surroundings, ball: Ball) -> bool:
    """Says whether neither lattice explains the atom's shell."""
    off_first = off_second = 0
    for index, owner in enumerate(ball.owners):
        if ball.squares[index] < around.shell**2:
            off_first += not owner & FIRST
            off_second += not owner & SECOND
    return min(off_first, off_second) >= _LEAST_ACROSS


@inlined
def _kind(
    lattices: Lattices,
    relations: Relations,
    around: Surroundings,
    atom: int,
    sides: tuple[Side, Side],
    ball: Ball,
) -> int:
    """Returns the kind of fault, or 0. It is negative unless the ball holds one clean plane."""
    points, lattice, count = around.points, lattices.lattices[sides[0].basis], len(ball.points)
    is_parallel = are_parallel(relations, lattice, sides[0].axes, sides[1].axes, _RELATED)
    same_site, normal, by_species = (
        _SAME_SITE if is_parallel else _SAME_IN_TWINS,
        (0.0, 0.0, 0.0),
        0,
    )
    for is_fitted in (False, False, True):
        if is_fitted:
            first = refitted(lattices, points, sides[0], FIRST, ball)
            sides = first, refitted(lattices, points, sides[1], SECOND, ball)
        by_species = sort_atoms(lattices, points, atom, sides, normal, same_site, ball)
        if not _is_across(around, ball):
            return 0
        normal = normal_of(points, ball)
    on_first, below = centroid(points, ball, FIRST)
    on_second, above = centroid(points, ball, SECOND)
    strays, between = centroid(points, ball, NEITHER)

    if strays > _LAYER[1] * count:
        return 0
    kind, is_clean = TWIN, strays <= _MOST_STRAYS * count
    if not is_parallel:
        is_in_plane = seat_of(lattices, points, atom, sides, normal).apart < _SAME_SITE**2
        if not (
            is_in_plane
            and are_twins(relations, lattice, sides[0].axes, sides[1].axes, normal, _RELATED)
        ):
            return 0
    elif strays > _LAYER[0] * count:
        squares = heights(points, ball, NEITHER, between, normal)[1]
        is_flat = squares < strays * (_LAYER_THICKNESS * around.spacing) ** 2
        kind, is_clean = EXTRINSIC, is_flat
    else:
        kind = ANTIPHASE if 4 * by_species > 3 * (on_first + on_second) else INTRINSIC
    if is_parallel:
        is_clean &= are_parallel(
            relations, lattice, sides[0].axes, sides[1].axes, _CLEARLY_PARALLEL
        )
    # Few atoms of either side may lie beyond the middle of the other.
    beyond = heights(points, ball, FIRST, above, normal)[0]
    beyond += heights(points, ball, SECOND, below, scaled(normal, -1.0))[0]
    is_planar = (
        beyond <= _MOST_STRAYS * count and min(on_first, on_second) >= _LEAST_ON_A_SIDE * count
    )
    return kind if is_clean and is_planar else -kind


@inlined
def _first(space: Ball, count: int) -> Ball:
    return Ball(space.points[:count], space.squares[:count], space.owners[:count])


@nonallocating_kernel
def judge_atoms(
    lattices: Lattices,
    relations: Relations,
    around: Surroundings,
    atoms: NDArray[np.intp],
    wide: Ball,
    narrow: Ball,
    kinds: NDArray[np.int8],
) -> None:
    """Fills `kinds` for these atoms, as `_kind` gives them. The balls are space of equal size."""
    points = around.points
    for atom in atoms:
        centre = plus(vector_at(points.positions, atom), scaled(TIE_BREAK, around.spacing))
        count, inner = slots_within(around.cells, centre, around.reach, wide.points), 0
        near = _first(wide, count if count < len(wide.points) else 0)
        for index, slot in enumerate(near.points):
            point = near.points[index] = around.cells.points[slot]
            step = minus(vector_at(points.positions, point), centre)
            near.squares[index] = dot(step, step)
            if near.squares[index] < around.ball**2:
                narrow.points[inner], inner = point, inner + 1
        for phase in around.phases:
            if phase == around.hosts[atom] or kinds[atom] > 0 or not _is_thick(around, near, phase):
                continue
            first = _nearest_side(lattices, around, near, phase, -1)
            second = _nearest_side(lattices, around, near, phase, first)
            if second < 0:
                continue
            sides = side_of(points, first), side_of(points, second)
            if lattices.lattices[sides[0].basis] == lattices.lattices[sides[1].basis]:
                kind = _kind(lattices, relations, around, atom, sides, _first(narrow, inner))
                # The lattices of a thin fault are often fitted wrongly, so only clear kinds count.
                if kind > 0 or (kind and _prevails(around, near, phase)):
                    kinds[atom] = kind
