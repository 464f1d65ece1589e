"""Which of two lattices each atom in a ball is on: the first, the second, both or neither."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.faults.sides import ON_LATTICE, Points, Side, place_on
from crgw_lammps.analyses.lattices.tables import Lattices
from crgw_lammps.compile.decorators import inlined
from crgw_lammps.compile.vectors import (
    IDENTITY,
    ZERO_MATRIX,
    Vector,
    apply_transposed,
    dot,
    inverse,
    matrix_sum,
    minus,
    outer,
    plus,
    product,
    scaled,
    vector_at,
)

NEITHER, FIRST, SECOND, BOTH = 0, 1, 2, 3

# An atom that is this many bonds above or below its site is in a layer of its own. That of an
# extrinsic fault in diamond is only 0.33 from sites of the crystal.
_IN_LAYER = 0.22
_RIDGE = 5.0  # A side keeps the strain of its own match unless this much spread says otherwise.


class Ball(NamedTuple):
    """The points near an atom: which each is, how far away, and whose site it is on."""

    points: NDArray[np.int32]
    squares: NDArray[np.float64]
    owners: NDArray[np.int8]


class Seat(NamedTuple):
    """How one atom sits on two lattices.

    Attributes:
        owner: FIRST or SECOND for the one with the nearer site, or NEITHER.
        gap: the step in the box from that site to the atom, or zero.
        apart: the squared distance between its sites on the two, in bonds.
        accepted: which of those sites accept its species, as FIRST, SECOND, BOTH or NEITHER.
    """

    owner: int
    gap: Vector
    apart: float
    accepted: int


@inlined
def seat_of(
    lattices: Lattices, points: Points, point: int, sides: tuple[Side, Side], normal: Vector
) -> Seat:
    """`normal` is that of the fault, or zero while it is unknown."""
    position, species = vector_at(points.positions, point), points.species[point]
    a, b = place_on(lattices, sides[0], position), place_on(lattices, sides[1], position)
    gaps = apply_transposed(sides[0].axes, a.gap), apply_transposed(sides[1].axes, b.gap)
    owner = FIRST if a.misfit < b.misfit else SECOND
    gap, per_bond = gaps[owner - 1], 1 / lattices.bonds[a.basis]
    apart = scaled(apply_transposed(sides[0].to_lattice, minus(gaps[0], gaps[1])), per_bond)
    rise = apply_transposed(sides[0].to_lattice, scaled(normal, dot(gap, normal) * per_bond))
    if min(a.misfit, b.misfit) > ON_LATTICE**2 or dot(rise, rise) > _IN_LAYER**2:
        owner, gap = NEITHER, (0.0, 0.0, 0.0)
    accepted = (
        FIRST * lattices.accepts[a.basis, species] + SECOND * lattices.accepts[b.basis, species]
    )
    return Seat(owner, gap, dot(apart, apart), accepted)


@inlined
def sort_atoms(
    lattices: Lattices,
    points: Points,
    atom: int,
    sides: tuple[Side, Side],
    normal: Vector,
    same_site: float,
    ball: Ball,
) -> int:
    """Fills `ball.owners`, and returns how many atoms only their species gives to one side.

    `ball.squares` is then between the sites of the atoms, and so free of their vibration.

    Args:
        same_site: sites that are closer than this many bonds belong to both.
    """
    own = seat_of(lattices, points, atom, sides, normal)
    by_species, centre = 0, minus(vector_at(points.positions, atom), own.gap)
    for index, point in enumerate(ball.points):
        seat = seat_of(lattices, points, point, sides, normal)
        step = minus(minus(vector_at(points.positions, point), seat.gap), centre)
        ball.squares[index], ball.owners[index] = dot(step, step), seat.owner
        if seat.owner != NEITHER and seat.apart < same_site**2:
            ball.owners[index] = seat.accepted or BOTH
            by_species += ball.owners[index] != BOTH
    return by_species


@inlined
def refitted(lattices: Lattices, points: Points, side: Side, owner: int, ball: Ball) -> Side:
    """Fits a side to its atoms in the ball. Its own match is noisier, and was made some way off."""
    used, sites, gaps = 0.0, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
    site_site, site_gap = ZERO_MATRIX, ZERO_MATRIX
    for index, point in enumerate(ball.points):
        if ball.owners[index] & owner:
            place = place_on(lattices, side, vector_at(points.positions, point))
            used, sites, gaps = used + 1, plus(sites, place.site), plus(gaps, place.gap)
            site_site = matrix_sum(site_site, outer(place.site, place.site), 1.0)
            site_gap = matrix_sum(site_gap, outer(place.site, place.gap), 1.0)
    per_atom = 1 / max(used, 1.0)
    site_site = matrix_sum(matrix_sum(site_site, outer(sites, sites), -per_atom), IDENTITY, _RIDGE)
    strain = product(inverse(site_site), matrix_sum(site_gap, outer(sites, gaps), -per_atom))
    shift = scaled(minus(gaps, apply_transposed(strain, sites)), per_atom)
    origin = plus(side.origin, apply_transposed(side.axes, shift))
    axes = matrix_sum(side.axes, product(strain, side.axes), 1.0)
    return Side(side.basis, origin, axes, inverse(axes))


@inlined
def centroid(points: Points, ball: Ball, owner: int) -> tuple[int, Vector]:
    """Returns how many atoms have this owner, and their mean position."""
    members, total = 0, (0.0, 0.0, 0.0)
    for index, point in enumerate(ball.points):
        if ball.owners[index] == owner:
            members, total = members + 1, plus(total, vector_at(points.positions, point))
    return members, scaled(total, 1 / max(members, 1))


@inlined
def normal_of(points: Points, ball: Ball) -> Vector:
    """Returns the direction from the first side's atoms to the second's.

    Seen from one face of an extrinsic fault, the ball may hold none of the farther side.
    """
    on_first, below = centroid(points, ball, FIRST)
    on_second, above = centroid(points, ball, SECOND)
    between = centroid(points, ball, NEITHER)[1]
    step = minus(above if on_second else between, below if on_first else between)
    return scaled(step, 1 / max(math.sqrt(dot(step, step)), 1e-30))


@inlined
def heights(
    points: Points, ball: Ball, owner: int, base: Vector, normal: Vector
) -> tuple[int, float]:
    """Returns how many of an owner's atoms are above a plane, and all their squared heights."""
    above, squares = 0, 0.0
    for index, point in enumerate(ball.points):
        if ball.owners[index] == owner:
            height = dot(minus(vector_at(points.positions, point), base), normal)
            above, squares = above + (height > 0), squares + height * height
    return above, squares
