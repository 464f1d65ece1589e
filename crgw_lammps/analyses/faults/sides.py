"""The atoms whose lattice can stand for one side of a fault, and that lattice near another atom."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.lattices.matches import Matches
from crgw_lammps.analyses.lattices.nearest import nearest_site, share_translations, squared_misfit
from crgw_lammps.analyses.lattices.tables import Lattices
from crgw_lammps.compile.decorators import inlined, nonallocating_kernel
from crgw_lammps.compile.vectors import (
    ZERO_MATRIX,
    Matrix,
    Vector,
    apply_transposed,
    inverse,
    matrix_at,
    matrix_sum,
    minus,
    plus,
    vector_at,
)

# An atom is on a lattice within this many bonds of a site. A Shockley partial moves it by 0.58.
ON_LATTICE = 0.33


class Points(NamedTuple):
    """This rank's atoms, followed by their ghosts."""

    positions: NDArray[np.float64]
    species: NDArray[np.uint8]
    matches: Matches


class Side(NamedTuple):
    """A lattice in the box, with this basis site at the origin."""

    basis: int
    origin: Vector
    axes: Matrix
    to_lattice: Matrix


class Place(NamedTuple):
    """The site of a `Side` that is nearest to a position.

    Attributes:
        site, gap: the site from the origin, and the position from the site, in the lattice's axes.
        misfit: the squared gap, in bonds.
    """

    site: Vector
    gap: Vector
    basis: int
    misfit: float


@inlined
def site_of(points: Points, point: int) -> Vector:
    """Returns where an atom's match puts its site, which is free of its own vibration."""
    return plus(vector_at(points.positions, point), vector_at(points.matches.centres, point))


@inlined
def side_of(points: Points, point: int) -> Side:
    # Adding zero converts the axes to double precision.
    axes = matrix_sum(ZERO_MATRIX, matrix_at(points.matches.axes, point), 1.0)
    return Side(points.matches.bases[point], site_of(points, point), axes, inverse(axes))


@inlined
def place_on(lattices: Lattices, side: Side, position: Vector) -> Place:
    anchor = vector_at(lattices.positions, side.basis)
    point = plus(anchor, apply_transposed(side.to_lattice, minus(position, side.origin)))
    site, basis = nearest_site(lattices, lattices.lattices[side.basis], point)
    gap = minus(point, site)
    return Place(minus(site, anchor), gap, basis, squared_misfit(lattices, basis, gap))


@nonallocating_kernel
def mark_firm(
    lattices: Lattices,
    points: Points,
    shells: NDArray[np.int32],
    is_firm: NDArray[np.bool_],
    start: int,
    stop: int,
) -> None:
    """Marks the atoms whose own lattice explains their shell, but for one that swings far."""
    for atom in range(start, stop):
        if points.matches.bases[atom] < 0:
            continue
        side, strays = side_of(points, atom), 0
        for point in shells[atom]:
            if point < 0 or strays > 1:
                break
            place = place_on(lattices, side, vector_at(points.positions, point))
            is_accepted = lattices.accepts[place.basis, points.species[point]]
            strays += place.misfit > ON_LATTICE**2 or not is_accepted
        is_firm[atom] = strays <= 1


@nonallocating_kernel
def keep_aligned(
    lattices: Lattices,
    points: Points,
    shells: NDArray[np.int32],
    was_firm: NDArray[np.bool_],
    is_firm: NDArray[np.bool_],
    start: int,
    stop: int,
) -> None:
    """Unmarks the atoms whose firm neighbours are turned another way. `was_firm` covers ghosts.

    A twin of bcc moves the atoms so little that a sheared lattice explains a shell in its plane.
    """
    bases = points.matches.bases
    for atom in range(start, stop):
        if not was_firm[atom]:
            continue
        to_lattice, lattice, turned = (
            side_of(points, atom).to_lattice,
            lattices.lattices[bases[atom]],
            0,
        )
        for point in shells[atom]:
            if point < 0:
                break
            if was_firm[point] and lattices.lattices[bases[point]] == lattice:
                axes = matrix_at(points.matches.axes, point)
                turned += not share_translations(lattices, lattice, axes, to_lattice)
        is_firm[atom] = turned <= 1
