"""Which atoms sit on the lattice of a crystal beneath them, although their own shell is not full.

An atom that fits its reference well is a voter. Its fitted lattice says where the atoms around it
should be, and it votes on each of them. A vote weighs more the nearer and the better the voter is.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.nuclei.disorder import Disorder
from crgw_lammps.analyses.nuclei.shell import Shell
from crgw_lammps.classify.kernel.details import Details
from crgw_lammps.classify.kernel.orientations import misorientation, set_form
from crgw_lammps.classify.labelled import LabelledFrame
from crgw_lammps.classify.matcher import NO_ORIENTATIONS
from crgw_lammps.classify.method import Method
from crgw_lammps.compile.decorators import inlined, nonallocating_kernel
from crgw_lammps.compile.simd import WIDTH
from crgw_lammps.compile.vectors import apply, column_at, dot, matrix_at, minus, scaled, vector_at
from crgw_lammps.domain.cells import Cells, slots_within
from crgw_lammps.domain.neighbourhood import CANDIDATES
from crgw_lammps.references.multipoles import LANES
from crgw_lammps.references.tables import packed_orientations

# Each pair is where a factor is 0 and where it is 1. Lengths are in the reference's unit.
_VOTER_SCORES, _COLD_SCORES = (1.0, 0.8), (0.9, 0.7)
_DISPLACEMENTS = (0.29, 0.2)  # Atoms vibrate by about 0.17 at the melting point.
# A voter lies deeper the larger its environment is, so it reaches about as far as that does. It
# reaches at least the corner of a cube of salt, which is 1.43 from the nearest inner ion.
_REACH_SHARE, _LEAST_REACH = 0.92, 1.71
_NEAR_SHARE = 0.71  # A vote has its full weight within this share of the reach.
_LEAST_VOTES = 0.5  # If an atom gets fewer, those that are missing count against it.
_WHOLE_VOTE = 1024  # Votes are whole numbers, so that their sums do not depend on their order.


class _Lattices(NamedTuple):
    """The places around each site, nearest first.

    Attributes:
        offsets: (sites, places, 3) where they are.
        accepts: (sites, species, places) whether a species may be there. Padding accepts none.
        reaches: (sites,) how far a voter votes.
        orientations, lanes: as in `Tables`, for these places.
    """

    offsets: NDArray[np.float64]
    accepts: NDArray[np.bool_]
    reaches: NDArray[np.float64]
    orientations: NDArray[np.float32]
    lanes: NDArray[np.int32]


class _Molecules(NamedTuple):
    """`SortedAtoms.originals` and `.orientations`, which may have no rows, and working space."""

    originals: NDArray[np.int32]
    orientations: NDArray[np.float32]
    form: NDArray[np.float32]


class Votes(NamedTuple):
    """(n,) the share of its votes that each atom wins: from all voters, and from the cold ones."""

    won: NDArray[np.float32]
    won_from_cold: NDArray[np.float32]


def on_lattice(
    labelled: LabelledFrame, disorder: Disorder, crystallinity: NDArray[np.float32], shell: Shell
) -> Votes | None:
    """Returns None if nobody votes. All ranks must call it.

    Args:
        crystallinity: (n,) so far. Only atoms below 1 are voted on, and those with NaN get NaN.
    """
    atoms, domain = labelled.frame.atoms, labelled.frame.domain
    is_voter = (disorder.scores < _VOTER_SCORES[0]) & ~np.isnan(crystallinity)
    is_open = crystallinity < 1
    if not domain.ranks.sum([int(is_voter.any()), int(is_open.any())]).all():
        return None
    lattices, is_near = labelled.method.derived(_lattices), is_open
    for _ in range(math.ceil(lattices.reaches.max())):
        is_near = shell.holds(is_near)
    voters = np.flatnonzero(is_voter & is_near)
    is_open_around = domain.halo.extended(is_open)
    votes = np.zeros((len(is_open_around), 3), np.int32)
    if len(voters):
        details = labelled.method.library.matcher.describe_some(
            atoms, voters, disorder.phases[voters]
        )
        rows = np.full(len(is_open_around), -1, np.int32)
        rows[voters] = np.arange(len(voters))
        assert atoms.originals is not None
        orientations = NO_ORIENTATIONS if atoms.orientations is None else atoms.orientations
        molecules = _Molecules(atoms.originals, orientations, np.empty((LANES, WIDTH), np.float32))
        asked = molecules, rows, disorder.scores[voters], details, lattices
        found = np.empty(CANDIDATES, np.int32)
        _vote(atoms.cells, atoms.species, is_open_around, *asked, shell.halo_width, found, votes)
    cast, *won = domain.halo.summed(votes).T
    cast = np.maximum(cast, _LEAST_VOTES * _WHOLE_VOTE)
    return Votes(*(np.where(is_open, (x / cast).astype(np.float32), crystallinity) for x in won))


def _lattices(method: Method) -> _Lattices:
    matcher = method.library.matcher
    reaches = np.maximum([_REACH_SHARE * site.radius for site in matcher.sites], _LEAST_REACH)
    counts = [
        np.count_nonzero(x.lengths < reaches.max() + _DISPLACEMENTS[0]) for x in matcher.sites
    ]
    offsets = np.zeros((len(counts), max(counts), 3))
    accepts = np.zeros((len(counts), len(matcher.species) + 1, max(counts)), np.bool_)
    for index, (site, count) in enumerate(zip(matcher.sites, counts, strict=True)):
        offsets[index, :count] = site.offsets[:count]
        for code, species in enumerate([*matcher.species, None]):
            accepts[index, code, :count] = [not x or species in x for x in site.occupants[:count]]
    orientations = packed_orientations(matcher.sites, list(map(int, counts)))
    return _Lattices(offsets, accepts, reaches, orientations, matcher.tables.lanes)


@inlined
def _ramp(value: float, zero: float, one: float) -> float:
    return min(max((value - zero) / (one - zero), 0.0), 1.0)


@nonallocating_kernel
def _vote(
    cells: Cells,
    species: NDArray[np.uint8],
    is_open: NDArray[np.bool_],
    molecules: _Molecules,
    rows: NDArray[np.int32],
    scores: NDArray[np.float32],
    details: Details,
    lattices: _Lattices,
    halo_width: float,
    found: NDArray[np.int32],
    votes: NDArray[np.int32],
) -> None:
    """Adds to (points, 3) `votes` each open point's whole weight, and the two that it wins.

    Args:
        species: (slots,) the code of the atom in each slot.
        rows: (points,) each voter's row in `scores` and `details`, and -1 for the rest.
        halo_width: in distance units.
        found: working space for the search.
    """
    for slot in range(len(cells.points)):
        row = rows[cells.points[slot]]
        if row < 0 or details.sites[row] < 0:
            continue
        site, unit, voter = (
            details.sites[row],
            details.scales[row],
            column_at(cells.coordinates, slot),
        )
        trust = _WHOLE_VOTE * _ramp(scores[row], _VOTER_SCORES[0], _VOTER_SCORES[1])
        coldness = _ramp(scores[row], _COLD_SCORES[0], _COLD_SCORES[1])
        reach = min(lattices.reaches[site] * unit, halo_width)
        count = slots_within(cells, voter, reach, found)
        set_form(lattices.lanes, matrix_at(details.rotations, row), molecules.form)
        for index in range(count if count < len(found) else 0):
            other = found[index]
            if not is_open[cells.points[other]]:
                continue
            offset = minus(column_at(cells.coordinates, other), voter)
            weight = trust * _ramp(dot(offset, offset) ** 0.5 / reach, 1.0, _NEAR_SHARE)
            offset = minus(offset, vector_at(details.centres, row))
            place = scaled(apply(matrix_at(details.rotations, row), offset), 1 / unit)
            least, nearest = np.inf, 0
            for candidate in range(lattices.offsets.shape[1]):
                if lattices.accepts[site, species[other], candidate]:
                    error = minus(place, vector_at(lattices.offsets[site], candidate))
                    if dot(error, error) < least:
                        least, nearest = dot(error, error), candidate
            fit = _ramp(least, _DISPLACEMENTS[0] ** 2, _DISPLACEMENTS[1] ** 2)
            if len(molecules.orientations):
                own = molecules.orientations[molecules.originals[other]]
                ideal = lattices.orientations[site, nearest]
                fit *= 1 - misorientation(lattices.lanes, molecules.form, ideal, own)
            votes[cells.points[other], 0] += int(weight + 0.5)
            votes[cells.points[other], 1] += int(weight * fit + 0.5)
            votes[cells.points[other], 2] += int(weight * fit * coldness + 0.5)
