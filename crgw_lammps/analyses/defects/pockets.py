"""Damage that one patch encloses, such as a loop, a tetrahedron or the core of a cascade.

The atoms of such a pocket are off the patch's sites, but the number of its sites is certain. So the
lattice goes on through it, as that of the undamaged crystal does in a Wigner-Seitz analysis.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.defects.sample import Sample
from crgw_lammps.analyses.lattices.fit import Patches
from crgw_lammps.analyses.lattices.matches import Matches, matches_of
from crgw_lammps.analyses.lattices.nearest import share_translations
from crgw_lammps.analyses.lattices.tables import Lattices
from crgw_lammps.compile.decorators import nonallocating_kernel
from crgw_lammps.compile.vectors import cross, dot, matrix_at, product
from crgw_lammps.domain.winding import unwrap

MOST_FOREIGN = 12  # A pocket with more inner atoms of another crystal is a grain or a precipitate.
_SAME_VOLUME = 0.2  # Damage swells a crystal by less than this, and a precipitate may differ more.
_PAST_RIM = 1.0  # A pocket that reaches this many spacings past its rim is open to the outside.


def enclosing_patches(
    sample: Sample, patches: Patches, rows: NDArray[np.int32]
) -> NDArray[np.int32]:
    """Returns for each atom in a pocket the patch that encloses it, and 0 for all others.

    All ranks must call it. `rows` has the patch of each atom, or 0.
    """
    domain, link = sample.domain, sample.link
    numbers, count = sample.components(rows == 0)

    def least(atoms: NDArray[np.intp], values: NDArray[Any]) -> NDArray[np.float64]:
        found = np.full((count + 1, *values.shape[1:]), np.inf)
        np.minimum.at(found, numbers[atoms], values.astype(np.float64))
        return domain.ranks.least(found)

    lowest = sample.neighbours.least(np.where(rows, rows, np.inf).astype(np.float32))
    highest = sample.neighbours.greatest(rows.astype(np.float32))
    rim = np.flatnonzero((numbers > 0) & (highest > 0))
    first, minus_last = least(rim, np.column_stack([lowest[rim], -highest[rim]])).T
    hosts = np.where(first == -minus_last, first, 0).astype(np.int32)

    if hosts.any():
        numbers[hosts.take(numbers) == 0] = 0
        fractions, atoms = domain.box.fractional(sample.positions), np.flatnonzero(numbers)
        whole = unwrap(domain, numbers, fractions, link, sample.threads)
        hosts[list(whole.windings)] = 0
        heights = (fractions + whole.images) * domain.box.heights
        sides, rim = np.hstack([heights, -heights]), rim[numbers[rim] > 0]
        is_past = least(atoms, sides[atoms]) < least(rim, sides[rim]) - _PAST_RIM * domain.spacing
        hosts[is_past.any(axis=1)] = 0
    if hosts.any():
        # A precipitate of other species is a crystal of its own even if it has no inner atoms.
        around, species = hosts.take(numbers), sample.labelled.frame.species
        phases = sample.lattices.phases_of(patches.bases).take(around)
        is_stranger = (
            sample.is_matched & ~sample.labelled.method.library.matcher.accepts[species, phases]
        )
        inner = np.flatnonzero((sample.is_inner | is_stranger) & (around > 0))
        foreign = numbers[inner[in_other_crystal(sample, patches, inner, hosts[numbers[inner]])]]
        hosts[domain.ranks.sum(np.bincount(foreign, minlength=count + 1)) > MOST_FOREIGN] = 0
    return hosts.take(numbers)


def in_open_damage(
    sample: Sample, is_damaged: NDArray[np.bool_], is_unresolved: NDArray[np.bool_], is_dense: bool
) -> NDArray[np.bool_]:
    """Marks the damage that is not enclosed after all. All ranks must call it.

    That is what touches unresolved atoms, as a crater does, or is a sheet right through the box, as
    the layers between two stacking faults are. Dense damage may run through it by chance.
    """
    domain, link = sample.domain, sample.link
    numbers, count = sample.components(is_damaged)
    touches = np.bincount(numbers[sample.beside(is_unresolved)], minlength=count + 1)
    is_open = domain.ranks.sum(touches) > 0
    if not is_dense:
        fractions = domain.box.fractional(sample.positions)
        whole = unwrap(domain, numbers, fractions, link, sample.threads)
        for number, shifts in whole.windings.items():
            is_open[number] |= np.linalg.matrix_rank(shifts) >= domain.box.dimension - 1
    return is_damaged & is_open.take(numbers)


def in_other_crystal(
    sample: Sample, patches: Patches, atoms: NDArray[np.intp], rows: NDArray[np.int32]
) -> NDArray[np.bool_]:
    """Says which atoms are matched to another phase, size or turn than that of their patch."""
    is_foreign = np.zeros(len(atoms), np.bool_)
    if len(atoms):
        matches = matches_of(sample.lattices, sample.matched(atoms, sample.labelled.phases[atoms]))
        _mark_foreign(sample.lattices, patches, matches, rows, is_foreign)
    return is_foreign


@nonallocating_kernel
def _mark_foreign(
    lattices: Lattices,
    patches: Patches,
    matches: Matches,
    rows: NDArray[np.int32],
    is_foreign: NDArray[np.bool_],
) -> None:
    for index, row in enumerate(rows):
        lattice, axes = lattices.lattices[patches.bases[row]], matrix_at(matches.axes, index)
        is_parallel = share_translations(lattices, lattice, axes, matrix_at(patches.inverses, row))
        a, b, c = product(axes, matrix_at(patches.inverses, row))
        is_alike = is_parallel and abs(abs(dot(a, cross(b, c))) - 1) < _SAME_VOLUME
        is_foreign[index] = lattices.lattices[matches.bases[index]] != lattice or not is_alike
