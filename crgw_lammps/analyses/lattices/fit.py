"""Fitting a uniformly strained lattice to each of several regions of atoms, by least squares."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.lattices.nearest import ON_SITE, nearest_site, squared_misfit
from crgw_lammps.analyses.lattices.tables import Lattices
from crgw_lammps.compile.decorators import inlined, nonallocating_kernel
from crgw_lammps.compile.vectors import (
    Vector,
    apply_transposed,
    dot,
    matrix_at,
    minus,
    plus,
    set_vector,
    vector_at,
)
from crgw_lammps.domain.box import Box

_FITTED = 1.2 * ON_SITE  # Atoms within this many bonds of a site take part in a fit.
# Terms are rounded to whole multiples of 1 over this, so that the order of a sum does not matter.
_FIXED_POINT = 2.0**20
_RIDGE = 2.0  # Directions in which the sites hardly spread, as across a sheet, keep their axes.
_REPEATS_WITH_BOX = 0.25  # An edge of the box within this of a translation is taken to be one.
_CELLS_AROUND = np.indices((3, 3, 3)).reshape(3, -1).T - 1
_KNOWN_EDGE = 2.5  # This is in radii of a fit.


class Patches(NamedTuple):
    """Lattices that are laid into the box. Row 0 stands for none.

    Attributes:
        bases: (k,) the basis site that lies at each origin, or -1 if there is no lattice.
        origins: (k, 3) in the box.
        axes, inverses: (k, 3, 3) from the lattice to the box, and back.
    """

    bases: NDArray[np.int64]
    origins: NDArray[np.float64]
    axes: NDArray[np.float64]
    inverses: NDArray[np.float64]

    @classmethod
    def of(cls, bases: NDArray[Any], origins: NDArray[Any], axes: NDArray[Any]) -> "Patches":
        axes = np.where((bases >= 0)[:, None, None], axes, np.eye(3))
        return cls(bases.astype(np.int64), origins.astype(np.float64), axes, np.linalg.inv(axes))

    def followed_by(self, others: "Patches") -> "Patches":
        both: list[Any] = [np.r_[a, b[1:]] for a, b in zip(self, others, strict=True)]
        return Patches(*both)


class Members(NamedTuple):
    """Points, each with its row in `Patches` and its (m, 3) step from that origin."""

    rows: NDArray[np.int32]
    steps: NDArray[np.float64]


class Placed(NamedTuple):
    """Which members are on a site, which of those it does not accept, and the nearest's basis."""

    is_on_site: NDArray[np.bool_]
    is_wrong: NDArray[np.bool_]
    bases: NDArray[np.int32]


def members_of(
    patches: Patches, rows: NDArray[np.int32], positions: NDArray[np.float64], box: Box
) -> Members:
    """Takes the periodic image of each position that is nearest to its origin."""
    members = Members(rows, np.empty_like(positions))
    _shortest_steps(
        patches, positions, box.edges[None], (box.inverse * box.periodic)[None], members
    )
    return members


def refitted(
    lattices: Lattices,
    patches: Patches,
    members: Members,
    radius: float,
    total: Callable[[NDArray[Any]], NDArray[Any]] = np.asarray,
) -> Patches:
    """Improves each lattice with its members that are near a site and within `radius`.

    Args:
        total: adds up the sums of all ranks.
    """
    sums = np.zeros((len(patches.bases), 4, 7))
    _add_moments(lattices, patches, members, radius, sums)
    sums = total(sums) / _FIXED_POINT
    ridge = np.diag([_RIDGE, _RIDGE, _RIDGE, 1e-3])
    changes = np.linalg.solve(sums[:, :, :4] + ridge, sums[:, :, 4:]) @ patches.axes
    return Patches.of(patches.bases, patches.origins + changes[:, 3], patches.axes + changes[:, :3])


def repeating_with_box(
    lattices: Lattices, patches: Patches, box: Box, radius: float, slack: float = _REPEATS_WITH_BOX
) -> Patches:
    """Strains each lattice so that edges of the box that nearly are its translations become so.

    A lattice that runs through the periodic faces then meets itself exactly, whatever its defects.
    One that was fitted within `radius` says nothing of edges that are far longer.
    """
    is_known = box.periodic & (np.linalg.norm(box.edges, axis=1) < _KNOWN_EDGE * radius)
    edges, numbers = box.edges * is_known[:, None], lattices.lattices[patches.bases]
    steps = edges @ patches.inverses
    # Rounding alone can miss the nearest translation of an oblique cell.
    repeats = np.rint(steps @ lattices.inverses[numbers])[:, :, None] + _CELLS_AROUND
    repeats[lattices.normals[numbers].any(axis=1), ..., 2] = 0
    near = repeats @ lattices.cells[numbers][:, None]
    gaps = np.linalg.norm(near - steps[:, :, None], axis=3, keepdims=True)
    translations = np.take_along_axis(near, gaps.argmin(axis=2, keepdims=True), axis=2)[:, :, 0]
    translations *= gaps.min(axis=2) < slack
    changes = np.linalg.pinv(translations) @ (edges - translations @ patches.axes)
    return Patches.of(patches.bases, patches.origins, patches.axes + changes)


def is_seamless(lattices: Lattices, patches: Patches, box: Box) -> bool:
    """Says whether there is only one lattice, and that repeats with the box."""
    if len(patches.bases) != 2:
        return False
    lattice = lattices.lattices[patches.bases[1]]
    repeats = box.edges[box.periodic] @ patches.inverses[1] @ lattices.inverses[lattice]
    wanted = np.rint(repeats) * [1, 1, not lattices.normals[lattice].any()]
    return bool(np.abs(repeats - wanted).max(initial=0) < 1e-9)


def placed(
    lattices: Lattices, patches: Patches, members: Members, species: NDArray[np.uint8]
) -> Placed:
    is_on_site, is_wrong = np.zeros((2, len(species)), np.bool_)
    found = Placed(is_on_site, is_wrong, np.zeros(len(species), np.int32))
    _place(lattices, patches, members, species, found)
    return found


@inlined
def site_and_gap(
    lattices: Lattices, patches: Patches, row: int, step: Vector
) -> tuple[Vector, int, Vector]:
    """Returns the site nearest to a step from the origin, its basis, and the gap to the step.

    Both vectors are in the lattice's axes, and the site is counted from the origin.
    """
    anchor = vector_at(lattices.positions, patches.bases[row])
    point = plus(anchor, apply_transposed(matrix_at(patches.inverses, row), step))
    site, basis = nearest_site(lattices, lattices.lattices[patches.bases[row]], point)
    return minus(site, anchor), basis, minus(point, site)


@nonallocating_kernel
def _shortest_steps(
    patches: Patches,
    positions: NDArray[np.float64],
    edges: NDArray[np.float64],
    to_periods: NDArray[np.float64],
    members: Members,
) -> None:
    for point, row in enumerate(members.rows):
        step = minus(vector_at(positions, point), vector_at(patches.origins, row))
        a, b, c = apply_transposed(matrix_at(to_periods, 0), step)
        # The odd shift keeps a plane of atoms from lying where the image changes.
        periods = np.floor(a + 0.50137), np.floor(b + 0.50137), np.floor(c + 0.50137)
        step = minus(step, apply_transposed(matrix_at(edges, 0), periods))
        set_vector(members.steps, point, step)


@nonallocating_kernel
def _add_moments(
    lattices: Lattices,
    patches: Patches,
    members: Members,
    radius: float,
    sums: NDArray[np.float64],
) -> None:
    """Adds to (k, 4, 7) `sums` the products of (site, 1) with (site, 1, gap)."""
    for point, row in enumerate(members.rows):
        step = vector_at(members.steps, point)
        if patches.bases[row] < 0 or dot(step, step) > radius * radius:
            continue
        site, basis, gap = site_and_gap(lattices, patches, row, step)
        if squared_misfit(lattices, basis, gap) < _FITTED**2:
            terms = site[0], site[1], site[2], 1.0, gap[0], gap[1], gap[2]
            for first in range(4):
                factor = terms[first] * _FIXED_POINT
                for second in range(7):
                    sums[row, first, second] += np.rint(factor * terms[second])


@nonallocating_kernel
def _place(
    lattices: Lattices,
    patches: Patches,
    members: Members,
    species: NDArray[np.uint8],
    found: Placed,
) -> None:
    for point, row in enumerate(members.rows):
        if patches.bases[row] >= 0:
            _, basis, gap = site_and_gap(lattices, patches, row, vector_at(members.steps, point))
            is_on_site = squared_misfit(lattices, basis, gap) < ON_SITE**2
            found.is_on_site[point], found.bases[point] = is_on_site, basis
            found.is_wrong[point] = is_on_site and not lattices.accepts[basis, species[point]]
