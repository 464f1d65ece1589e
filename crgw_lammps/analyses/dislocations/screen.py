"""A quick proof that a crystal has no dislocation: one uniform lattice holds all its atoms.

Around a line the displacement goes through a whole Burgers vector, so a sheet of atoms is off any
such lattice. Point defects and heat leave only scattered atoms off it. Each rank tests its own
atoms with their ghosts, so that no line hides between two ranks.
"""

import numpy as np

from crgw_lammps.analyses.lattices.fit import Members, Patches, placed, refitted
from crgw_lammps.analyses.lattices.matches import matches_of
from crgw_lammps.analyses.lattices.tables import lattices_of
from crgw_lammps.classify.labelled import LabelledFrame
from crgw_lammps.domain.neighbour_lists import points_near

_FIRST_RADIUS, _GROWTH = 2.5, 2.5  # The fit starts within so many spacings, and grows by this.
_SAMPLES = 300  # About so many atoms take part in each fit.
_MOST_OFF = 0.1  # With a greater share of the atoms off their sites, there is no proof.
# An atom is in a sheet if this share of those within so many spacings is off its site too.
_SHEET_SHARE, _NEAR, _MOST_NEAR = 0.3, 1.55, 32


def is_one_lattice(labelled: LabelledFrame, phase: int) -> bool:
    """Says whether this rank's atoms are all on one lattice of the phase."""
    domain, lattices = labelled.frame.domain, labelled.method.derived(lattices_of)
    if lattices is None or not domain.count:
        return True
    cells, count = domain.cells, len(domain.cells.points)
    slots = np.arange(0, count, max(count // _SAMPLES, 1) | 1)
    slots = slots[cells.points[slots] < domain.count]
    slots = slots[labelled.phases[cells.points[slots]] == phase]
    if not len(slots):
        return False
    places = cells.coordinates[:, slots].T
    seed = slots[np.square(places - places.mean(axis=0)).sum(axis=1).argmin()]
    atom, matcher = cells.points[[seed]].astype(np.intp), labelled.method.library.matcher
    match = matches_of(
        lattices, matcher.describe_some(labelled.frame.atoms, atom, labelled.phases[atom])
    )
    if match.bases[0] < 0:
        return False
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
    is_off = ~placed(lattices, patch, Members(rows, steps), labelled.frame.atoms.species).is_on_site
    if (off := np.flatnonzero(is_off)).size > _MOST_OFF * count:
        return False
    by_slot = cells._replace(points=np.arange(count, dtype=np.int32))
    around = points_near(by_slot, cells.coordinates[:, off], _NEAR * domain.spacing, _MOST_NEAR)
    sizes = np.maximum(
        (around >= 0).sum(axis=1), np.median((around >= 0).sum(axis=1)) if len(off) else 0
    )
    return bool(((is_off[around] & (around >= 0)).sum(axis=1) - 1 < _SHEET_SHARE * sizes).all())
