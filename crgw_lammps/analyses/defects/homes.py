"""The site of its patch that each atom belongs to."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.defects.cover import Cover
from crgw_lammps.analyses.defects.sample import Sample
from crgw_lammps.analyses.lattices.fit import (
    Members,
    Patches,
    members_of,
    site_and_gap,
)
from crgw_lammps.analyses.lattices.nearest import ON_SITE, TIE_BREAK, squared_misfit
from crgw_lammps.analyses.lattices.tables import Lattices
from crgw_lammps.compile.decorators import nonallocating_kernel
from crgw_lammps.compile.vectors import (
    Vector,
    apply_transposed,
    dot,
    matrix_at,
    minus,
    plus,
    scaled,
    set_vector,
    vector_at,
)
from crgw_lammps.parallel.threads import split_among_threads

_FARTHEST = 1.0  # An atom that is this many units from any site is outside the crystal.
_DRIFTING = 0.45  # Atoms within this many bonds of their sites tell how the crystal has drifted.
# From a drift of this many bonds on, heat would carry atoms to wrong sites, so it is taken out.
_LEAST_DRIFT = 0.17
_WRONG_SPECIES = 10.0  # This is added to the claim of an atom on a site that does not accept it.


class Homes(NamedTuple):
    """The site that is nearest to each atom.

    Attributes:
        rows: (n,) the atom's patch, or 0 if it has no site.
        bases: (n,) the basis of the site.
        gaps: (n, 3) the step from the site to the atom, in the box.
        drifts: (n, 3) the mean of those steps around it, by which the crystal has left the patch.
        claims: (n,) of the atoms that share a site, that with the lowest is its resident.
        ids, types: (n,) those of the atoms.
    """

    rows: NDArray[np.int32]
    bases: NDArray[np.int32]
    gaps: NDArray[np.float64]
    drifts: NDArray[np.float32]
    claims: NDArray[np.float32]
    ids: NDArray[np.int64]
    types: NDArray[np.int32]

    @property
    def is_wrong(self) -> NDArray[np.bool_]:
        """Which atoms are of a species that their site does not accept."""
        return self.claims >= _WRONG_SPECIES

    @property
    def is_off_site(self) -> NDArray[np.bool_]:
        return self.claims - self.is_wrong * np.float32(_WRONG_SPECIES) > ON_SITE**2


def homes_of(sample: Sample, cover: Cover, types: NDArray[np.int32]) -> Homes:
    """All ranks must call it."""
    lattices, domain, frame = sample.lattices, sample.domain, sample.labelled.frame
    count, known, bias = domain.count, domain.halo.known, np.array(TIE_BREAK) * domain.spacing
    members = members_of(cover.patches, cover.rows, sample.positions, domain.box)
    homes = Homes(
        rows=cover.rows.copy(),
        bases=np.zeros(count, np.int32),
        gaps=np.zeros((count, 3)),
        drifts=np.zeros((count, 3), np.float32),
        claims=np.zeros(count, np.float32),
        ids=frame.ids,
        types=types.astype(np.int32),
    )
    assign = partial(_assign, lattices, cover.patches, members, frame.species, tuple(bias), homes)
    split_among_threads(partial(assign, np.inf), count, sample.threads)
    # The atoms of a pocket are not near their sites, so they tell nothing of the drift.
    rows = np.where(
        (homes.claims % _WRONG_SPECIES < _DRIFTING**2) & ~cover.is_in_pocket, homes.rows, 0
    )
    drift = partial(_mean_gaps, sample.neighbours.indices, known(rows), known(homes.gaps), homes)
    split_among_threads(drift, count, sample.threads)
    homes.drifts[cover.is_in_pocket] = 0
    split_among_threads(partial(assign, ON_SITE**2), count, sample.threads)
    return homes


@nonallocating_kernel
def _assign(
    lattices: Lattices,
    patches: Patches,
    members: Members,
    species: NDArray[np.uint8],
    bias: Vector,
    homes: Homes,
    settled: float,
    start: int,
    stop: int,
) -> None:
    """Gives the atoms their sites. With a finite `settled`, only those whose claim is above it."""
    for atom in range(start, stop):
        row = members.rows[atom]
        if not row or homes.claims[atom] < settled < np.inf:
            continue
        step = vector_at(members.steps, atom)
        drift = vector_at(homes.drifts, atom)
        steady, in_lattice = (
            plus(step, bias),
            apply_transposed(matrix_at(patches.inverses, row), drift),
        )
        if dot(in_lattice, in_lattice) > (_LEAST_DRIFT * lattices.bonds[homes.bases[atom]]) ** 2:
            steady = minus(steady, drift)
        site, basis, gap = site_and_gap(lattices, patches, row, steady)
        is_inside, is_accepted = (
            dot(gap, gap) < _FARTHEST**2,
            lattices.accepts[basis, species[atom]],
        )
        homes.rows[atom], homes.bases[atom] = row if is_inside else 0, basis
        misfit = min(squared_misfit(lattices, basis, gap), _WRONG_SPECIES / 2)
        homes.claims[atom] = misfit + (0.0 if is_accepted else _WRONG_SPECIES)
        in_box = minus(step, apply_transposed(matrix_at(patches.axes, row), site))
        set_vector(homes.gaps, atom, scaled(in_box, 1.0 if is_inside else 0.0))


@nonallocating_kernel
def _mean_gaps(
    neighbours: NDArray[np.int32],
    rows: NDArray[np.int32],
    gaps: NDArray[np.float64],
    homes: Homes,
    start: int,
    stop: int,
) -> None:
    """Fills `homes.drifts` from the neighbours that `rows` puts in each atom's own patch."""
    for atom in range(start, stop):
        # One more than their number keeps a few neighbours from deciding alone.
        total, count = (0.0, 0.0, 0.0), 1.0
        for neighbour in neighbours[atom]:
            if neighbour >= 0 and rows[neighbour] == homes.rows[atom]:
                total, count = plus(total, vector_at(gaps, neighbour)), count + 1
        set_vector(homes.drifts, atom, scaled(total, 1 / count))
