"""The empty sites beside occupied ones, in connected groups: vacancies, voids and the outside."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.defects.homes import Homes
from crgw_lammps.analyses.defects.occupancy import Occupancy
from crgw_lammps.analyses.defects.sample import Sample
from crgw_lammps.analyses.lattices.fit import Patches
from crgw_lammps.analyses.lattices.nearest import squared_misfit
from crgw_lammps.analyses.lattices.tables import Lattices
from crgw_lammps.compile.decorators import nonallocating_kernel
from crgw_lammps.compile.vectors import (
    apply_transposed,
    column_at,
    dot,
    matrix_at,
    minus,
    plus,
    vector_at,
)
from crgw_lammps.domain.cells import Cells, slots_within
from crgw_lammps.domain.components import number_components
from crgw_lammps.domain.local_domain import LocalDomain, domain_of_points
from crgw_lammps.domain.neighbourhood import CANDIDATES
from crgw_lammps.domain.places import keys_of_places

# Of the steps that lead to one site, that which goes farthest in this odd direction stands for all.
_DIRECTION = np.array([1.0, 0.377, 0.119])
_SAME_SITE = 0.5  # Sightings within this many bonds are of one site.


class Sightings(NamedTuple):
    """Each empty site, once for every resident beside it.

    Attributes:
        atoms: (m,) that resident.
        positions, steps: (m, 3) the empty site, and the step to it from the resident's site.
        rows, bases: (m,) its patch and its basis.
        same: (m, most) all sightings of that site, ghosts included, padded with -1.
        is_first: (m,) true for one sighting of each site.
        filled: (m,) the share of the site's shell that is occupied.
        is_exposed: (m,) whether a site in that shell is empty but has no sighting. That is so on
            the wall of a void, and on a free surface.
        groups: (m,) from 1 to `group_count`, and equal for sites that are connected.
        link: the distance that connects them.
        domain: that of the positions.
    """

    atoms: NDArray[np.intp]
    positions: NDArray[np.float64]
    steps: NDArray[np.float64]
    rows: NDArray[np.int32]
    bases: NDArray[np.int64]
    same: NDArray[np.int32]
    is_first: NDArray[np.bool_]
    filled: NDArray[np.float64]
    is_exposed: NDArray[np.bool_]
    groups: NDArray[np.int32]
    group_count: int
    link: float
    domain: LocalDomain

    def beside(self, is_marked: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Says for each sighting whether a marked atom sees its site. All ranks must call it."""
        marks = np.append(self.domain.halo.extended(is_marked[self.atoms]), False)
        return np.array(marks[self.same].any(axis=1))

    def groups_with(self, is_marked: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Says for each group whether any of its sightings is marked. All ranks must call it."""
        marks = np.bincount(self.groups[is_marked], minlength=self.group_count + 1)
        return self.domain.ranks.sum(marks) > 0


class _Seen(NamedTuple):
    """What the kernel needs of the sightings, ghosts included."""

    rows: NDArray[np.int32]
    bases: NDArray[np.int64]
    drifts: NDArray[np.float32]
    is_first: NDArray[np.bool_]


def sightings_of(sample: Sample, patches: Patches, homes: Homes, found: Occupancy) -> Sightings:
    """All ranks must call it."""
    lattices = sample.lattices
    atoms, places = np.divmod(np.flatnonzero(found.is_empty), found.is_empty.shape[1])
    atoms, places = atoms[~found.is_extra[atoms]], places[~found.is_extra[atoms]]
    rows, own = homes.rows[atoms], homes.bases[atoms]
    steps = np.einsum("ij,ijk->ik", lattices.shell_steps[own, places], patches.axes[rows])
    positions = sample.positions[atoms] - homes.gaps[atoms] + steps
    bases, reaches = lattices.shell_bases[own, places], found.reaches
    link = float(reaches.max())
    domain = domain_of_points(sample.domain, positions, link, link)

    extended, everyone = domain.halo.extended, np.ones(len(atoms), np.bool_)
    seen = _Seen(extended(rows), extended(bases), extended(homes.drifts[atoms]), extended(everyone))
    same, others = (
        np.full((len(atoms), found.is_empty.shape[1]), -1, np.int32),
        np.zeros(len(atoms), np.int64),
    )
    look = partial(
        _look_around, lattices, patches, reaches, domain.cells, np.empty(4 * CANDIDATES, np.int32)
    )
    look(seen, everyone, same, others)
    lengths = steps @ _DIRECTION
    is_first = lengths >= np.append(extended(lengths), -np.inf)[same].max(axis=1, initial=-np.inf)
    look(seen._replace(is_first=extended(is_first)), is_first & (others > 0), same, others)
    occupied, sizes = np.count_nonzero(same >= 0, axis=1), lattices.shell_sizes[bases]
    is_exposed = is_first & (occupied + others < sizes)
    keys = keys_of_places(domain, positions)
    groups, count = number_components(domain, everyone, keys, link, sample.threads)
    return Sightings(
        *(atoms, positions, steps, rows, bases, same, is_first, occupied / sizes, is_exposed),
        *(groups, count, link, domain),
    )


@nonallocating_kernel
def _look_around(
    lattices: Lattices,
    patches: Patches,
    reaches: NDArray[np.float64],
    cells: Cells,
    near: NDArray[np.int32],
    seen: _Seen,
    is_wanted: NDArray[np.bool_],
    same: NDArray[np.int32],
    others: NDArray[np.int64],
) -> None:
    """Lists the sightings of each wanted one's site, and counts the first ones in its shell."""
    for slot, point in enumerate(cells.points):
        if point >= len(is_wanted) or not is_wanted[point]:
            continue
        row, basis, centre = seen.rows[point], seen.bases[point], column_at(cells.coordinates, slot)
        to_lattice, radius = (
            matrix_at(patches.inverses, row),
            lattices.radii[lattices.lattices[basis]],
        )
        count, listed = slots_within(cells, centre, reaches[row], near), 0
        others[point] = 0
        for other_slot in near[: count if count < len(near) else 0]:
            other = cells.points[other_slot]
            in_box = minus(column_at(cells.coordinates, other_slot), centre)
            drift = minus(vector_at(seen.drifts, other), vector_at(seen.drifts, point))
            step = apply_transposed(to_lattice, in_box)
            drifted = apply_transposed(to_lattice, plus(in_box, drift))
            misfit = min(
                squared_misfit(lattices, basis, step), squared_misfit(lattices, basis, drifted)
            )
            step = step if seen.rows[other] == row else drifted
            if misfit > _SAME_SITE**2:
                others[point] += seen.is_first[other] and dot(step, step) < radius * radius
            elif listed < same.shape[1]:
                same[point, listed], listed = other, listed + 1
