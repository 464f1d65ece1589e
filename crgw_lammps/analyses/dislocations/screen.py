"""A quick proof that a crystal has no dislocation: one uniform lattice holds all its atoms.

Around a line the displacement goes through a whole Burgers vector, so a sheet of atoms is off any
such lattice, or in a fault. Point defects and heat affect only scattered atoms. Each rank tests its
own atoms with their ghosts, so that no line hides between two ranks.
"""

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.lattices.fit import Members, Patches, placed, refitted
from crgw_lammps.analyses.lattices.matches import matches_of
from crgw_lammps.analyses.lattices.tables import lattices_of
from crgw_lammps.classify.labelled import LabelledFrame
from crgw_lammps.domain.neighbour_lists import slots_near

_FIRST_RADIUS, _GROWTH = 2.5, 2.5  # The fit starts within so many spacings, and grows by this.
_SAMPLES = 300  # About so many atoms take part in each fit.
_MOST_OFF = 0.1  # With a greater share of the atoms off their sites, there is no proof.
# An atom is in a sheet if this share of those within so many spacings is off its site too.
_SHEET_SHARE, _NEAR, _MOST_NEAR = 0.27, 1.55, 32
# An atom is not at a surface if it has this share of the neighbours that a few labelled ones have.
_BURIED, _FEW = 0.88, 31


def is_one_lattice(labelled: LabelledFrame, phase: int) -> bool:
    """Says whether this rank's atoms are all on one lattice of the phase."""
    domain = labelled.frame.domain
    if not domain.count:
        return True
    cells, count = domain.cells, len(domain.cells.points)
    slots = np.arange(0, count, max(count // _SAMPLES, 1) | 1)
    slots = slots[cells.points[slots] < domain.count]
    slots = slots[labelled.phases[cells.points[slots]] == phase]
    if not len(slots) or (is_off := _off_their_sites(labelled, slots)) is None:
        return False

    def near(some: NDArray[np.intp]) -> NDArray[np.int32]:
        return slots_near(cells, cells.coordinates[:, some], _NEAR * domain.spacing, _MOST_NEAR)

    # A partial moves the atoms of its fault less than heat does, but those lose their label.
    is_odd = np.append(labelled.phases != phase, False).take(cells.points, mode="clip")
    full, odd = np.median((near(slots[:_FEW]) >= 0).sum(axis=1)), np.flatnonzero(is_odd)
    is_off[odd[(near(odd) >= 0).sum(axis=1) > _BURIED * full]] = True
    if (off := np.flatnonzero(is_off)).size > _MOST_OFF * count:
        return False
    around = near(off)
    return bool(((is_off[around] & (around >= 0)).sum(axis=1) - 1 < _SHEET_SHARE * full).all())


def _off_their_sites(labelled: LabelledFrame, seeds: NDArray[np.intp]) -> NDArray[np.bool_] | None:
    """Fits a lattice outwards from the middle one of the seeds, and tests the atom in each slot."""
    domain, lattices = labelled.frame.domain, labelled.method.derived(lattices_of)
    assert lattices is not None
    cells, count = domain.cells, len(domain.cells.points)
    places = cells.coordinates[:, seeds].T
    seed = seeds[np.square(places - places.mean(axis=0)).sum(axis=1).argmin()]
    atom, matcher = cells.points[[seed]].astype(np.intp), labelled.method.library.matcher
    details = matcher.describe_some(labelled.frame.atoms, atom, labelled.phases[atom])
    if (match := matches_of(lattices, details)).bases[0] < 0:
        return None
    origin = cells.coordinates[:, seed] + match.centres[0]
    steps = np.subtract(cells.coordinates[:, :count].T, origin, order="C")
    squares, rows = np.einsum("ij,ij->i", steps, steps), np.zeros(count, np.int32)
    # The steps are counted from the first origin, and each fit moves that a little.
    patch = Patches.of(match.bases, np.zeros((1, 3)), match.axes.astype(float))
    radius, farthest = _FIRST_RADIUS * domain.spacing, squares.max() ** 0.5
    while radius < _GROWTH**2 * farthest:
        near = np.flatnonzero(squares < radius**2) if radius < farthest else np.arange(count)
        some = steps[near[:: max(len(near) // _SAMPLES, 1) | 1]] - patch.origins
        patch = refitted(lattices, patch, Members(rows[: len(some)], some), np.inf)
        radius *= _GROWTH
    steps -= patch.origins
    return ~placed(lattices, patch, Members(rows, steps), labelled.frame.atoms.species).is_on_site
