"""The sites around each atom that are shared or empty, and the atoms that fit no site there."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.defects.homes import Homes
from crgw_lammps.analyses.defects.sample import Sample
from crgw_lammps.analyses.lattices.fit import (
    Patches,
    is_seamless,
)
from crgw_lammps.analyses.lattices.nearest import nearest_site, squared_misfit
from crgw_lammps.analyses.lattices.tables import Lattices
from crgw_lammps.compile.decorators import inlined, nonallocating_kernel
from crgw_lammps.compile.vectors import (
    Vector,
    apply_transposed,
    column_at,
    dot,
    matrix_at,
    minus,
    plus,
    vector_at,
)
from crgw_lammps.domain.box import Box
from crgw_lammps.domain.cells import Cells, slots_within
from crgw_lammps.domain.local_domain import domain_of_points
from crgw_lammps.domain.neighbourhood import CANDIDATES
from crgw_lammps.parallel.threads import split_among_threads

_SAME_SITE = 0.35  # Two patches mean the same site if they agree to within this many bonds.
_SEAM = 0.5  # The sites of two patches are compared this many units beyond a shell.
_EXACT = 1e-6  # A squared length below this is a rounding error.
_SAME_FINGERPRINT = 1e-10
_BETWEEN_SITES, _BEYOND_SHELL = -2, -3  # These stand in for a place in a shell.


class Occupancy(NamedTuple):
    """What each atom finds on its own site and on those around it.

    Attributes:
        is_at_edge: (n,) whether it has no site, or is near an atom that its lattice has none for.
        is_at_domain_wall: (n,) whether a patch beside it has the same sites, for other species.
        is_shared: (n,) whether another atom is on its site.
        is_extra: (n,) whether such another is the resident.
        is_foreign: (n,) whether the resident is of another type.
        is_empty: (n, most) whether each site of its shell has no atom.
        reaches: (patches,) the distance in the box that covers a shell.
    """

    is_at_edge: NDArray[np.bool_]
    is_at_domain_wall: NDArray[np.bool_]
    is_shared: NDArray[np.bool_]
    is_extra: NDArray[np.bool_]
    is_foreign: NDArray[np.bool_]
    is_empty: NDArray[np.bool_]
    reaches: NDArray[np.float64]


def _shell_reaches(lattices: Lattices, patches: Patches, box: Box) -> NDArray[np.float64]:
    """Returns (2, patches) distances in the box that cover a shell, and then a seam too."""
    radii = lattices.radii[lattices.lattices[patches.bases]]
    stretches = np.linalg.svd(patches.axes, compute_uv=False)[:, 0] * (patches.bases >= 0)
    return stretches * np.array([radii, radii + _SEAM * (not is_seamless(lattices, patches, box))])


def occupancy_of(sample: Sample, patches: Patches, homes: Homes) -> Occupancy:
    """All ranks must call it."""
    lattices, count = sample.lattices, sample.domain.count
    reaches = _shell_reaches(lattices, patches, sample.domain.box)
    sites = domain_of_points(sample.domain, sample.positions - homes.gaps, *reaches.max(axis=1))
    known = Homes._make(sites.halo.known(getattr(homes, name)) for name in Homes._fields)
    is_at_wall, is_shared, is_extra, is_foreign = np.zeros((4, count), np.bool_)
    is_empty = np.zeros((count, lattices.shell_bases.shape[1]), np.bool_)
    found = Occupancy(
        homes.rows == 0, is_at_wall, is_shared, is_extra, is_foreign, is_empty, reaches[0]
    )
    cells, originals = sites.cells, sites.halo.originals(sites.cells.points)

    def look(start: int, stop: int) -> None:
        near = np.empty(CANDIDATES, np.int32)
        _look_around(lattices, patches, reaches, cells, originals, known, near, found, start, stop)

    split_among_threads(look, len(cells.points), sample.threads)
    return found


@inlined
def _fingerprint(step: Vector) -> float:
    """Empty and shared sites can cancel in a count or a sum of steps, but not in a sum of these."""
    offset = minus(step, (1.731, 1.419, 1.257))
    return 1 / (1 + dot(offset, offset))


@inlined
def _is_whole(
    lattices: Lattices,
    patches: Patches,
    cells: Cells,
    originals: NDArray[np.int32],
    homes: Homes,
    slot: int,
    near: NDArray[np.int32],
) -> bool:
    """Says quickly whether the sites around an atom hold one atom each, as nearly all do."""
    row, basis = homes.rows[originals[slot]], homes.bases[originals[slot]]
    centre, to_lattice = column_at(cells.coordinates, slot), matrix_at(patches.inverses, row)
    radius, balance = lattices.radii[lattices.lattices[basis]], -_fingerprint((0.0, 0.0, 0.0))
    for other in near:
        step = apply_transposed(to_lattice, minus(column_at(cells.coordinates, other), centre))
        if homes.rows[originals[other]] != row:
            return False
        if dot(step, step) < radius * radius:
            balance += _fingerprint(step)
    for place in range(lattices.shell_sizes[basis]):
        balance -= _fingerprint(vector_at(lattices.shell_steps[basis], place))
    return abs(balance) < _SAME_FINGERPRINT


@inlined
def _place_in_shell(lattices: Lattices, basis: int, step: Vector) -> tuple[int, float]:
    """Returns the nearest place in a shell, or -1 for its centre, and the squared misfit."""
    best, least = -1, squared_misfit(lattices, basis, step)
    for place in range(lattices.shell_sizes[basis]):
        rest = minus(step, vector_at(lattices.shell_steps[basis], place))
        misfit = squared_misfit(lattices, lattices.shell_bases[basis, place], rest)
        if misfit < _EXACT:
            return place, misfit
        if misfit < least:
            best, least = place, misfit
    return best, least


@inlined
def _place_of(
    lattices: Lattices,
    patches: Patches,
    homes: Homes,
    atom: int,
    other: int,
    in_box: Vector,
    has_seams: bool,
) -> int:
    """Returns where another atom is in an atom's shell, given the step between their sites."""
    basis, to_lattice = homes.bases[atom], matrix_at(patches.inverses, homes.rows[atom])
    lattice, step = lattices.lattices[basis], apply_transposed(to_lattice, in_box)
    is_seam = homes.rows[other] != homes.rows[atom]
    if has_seams and not is_seam:  # A patch meets itself across a box that it does not repeat with.
        point = plus(vector_at(lattices.positions, basis), step)
        gap = minus(point, nearest_site(lattices, lattice, point)[0])
        is_seam = dot(gap, gap) > _EXACT
    if is_seam:
        drift = minus(vector_at(homes.drifts, other), vector_at(homes.drifts, atom))
        step = apply_transposed(to_lattice, plus(in_box, drift))
    is_beyond = dot(step, step) > lattices.radii[lattice] ** 2
    if is_beyond and not is_seam:
        return _BEYOND_SHELL
    place, misfit = _place_in_shell(lattices, basis, step)
    if _SAME_SITE**2 < misfit < (2 * _SAME_SITE) ** 2:
        # Where the crystal curves, two atoms agree better than their patches do.
        between = plus(in_box, minus(vector_at(homes.gaps, other), vector_at(homes.gaps, atom)))
        place, misfit = _place_in_shell(lattices, basis, apply_transposed(to_lattice, between))
    if homes.rows[other] and misfit < _SAME_SITE**2:
        return place
    return _BEYOND_SHELL if is_beyond else _BETWEEN_SITES


@nonallocating_kernel
def _look_around(
    lattices: Lattices,
    patches: Patches,
    reaches: NDArray[np.float64],
    cells: Cells,
    originals: NDArray[np.int32],
    homes: Homes,
    near: NDArray[np.int32],
    found: Occupancy,
    start: int,
    stop: int,
) -> None:
    """Fills `found` for a range of slots. `cells` holds the sites, and `near` is working space."""
    for slot in range(start, stop):
        atom = cells.points[slot]
        if atom >= len(found.is_empty) or not homes.rows[atom]:
            continue
        row, basis, centre = homes.rows[atom], homes.bases[atom], column_at(cells.coordinates, slot)
        count = slots_within(cells, centre, reaches[0, row], near)
        if count < len(near) and _is_whole(
            lattices, patches, cells, originals, homes, slot, near[:count]
        ):
            continue
        has_seams = reaches[1, row] > reaches[0, row]
        if has_seams:
            count = slots_within(cells, centre, reaches[1, row], near)
        if count >= len(near):
            found.is_at_edge[atom] = True
            continue
        for place in range(lattices.shell_sizes[basis]):
            found.is_empty[atom, place] = True
        resident = atom
        for other_slot in near[:count]:
            if other_slot == slot:
                continue
            other = originals[other_slot]
            in_box = minus(column_at(cells.coordinates, other_slot), centre)
            place = _place_of(lattices, patches, homes, atom, other, in_box, has_seams)
            found.is_at_edge[atom] |= place == _BETWEEN_SITES
            if place in (_BETWEEN_SITES, _BEYOND_SHELL):
                continue
            meant = basis if place < 0 else lattices.shell_bases[basis, place]
            if lattices.sublattices[meant] != lattices.sublattices[homes.bases[other]]:
                found.is_at_domain_wall[atom] = True
            if place >= 0:
                found.is_empty[atom, place] = False
                continue
            found.is_shared[atom] = True
            claim = homes.claims[other], homes.ids[other]
            if claim < (homes.claims[resident], homes.ids[resident]):
                resident = other
        found.is_extra[atom] = resident != atom
        found.is_foreign[atom] = homes.types[resident] != homes.types[atom]
