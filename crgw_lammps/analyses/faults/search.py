"""Finding the planar faults, in three steps.

1. An atom is a side if its own lattice explains its shell, and most of its neighbours' do theirs.
2. Each other atom near sides is judged from the two lattices that meet there: see `meeting.py`.
3. `sheets.py` keeps the kinds on which neighbours agree.
"""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.clusters import LINK
from crgw_lammps.analyses.faults import FAULT_RANGE
from crgw_lammps.analyses.faults.meeting import Surroundings, judge_atoms
from crgw_lammps.analyses.faults.ownership import Ball
from crgw_lammps.analyses.faults.relations import relations_of
from crgw_lammps.analyses.faults.sheets import are_some_missed, in_sheets, spread_over_layers
from crgw_lammps.analyses.faults.shells import Shells
from crgw_lammps.analyses.faults.sides import Points, keep_aligned, mark_firm
from crgw_lammps.analyses.lattices.matches import Matches, matches_of
from crgw_lammps.analyses.lattices.tables import lattices_of
from crgw_lammps.analyses.unlisted import is_unlisted_crystal
from crgw_lammps.classify.labelled import NONE, LabelledFrame
from crgw_lammps.domain.neighbour_lists import own_positions
from crgw_lammps.domain.neighbourhood import CANDIDATES
from crgw_lammps.parallel.threads import split_among_threads

_BALL = 2.3  # The atoms within this many spacings are judged, which is two layers to either side.
# The lone layer in an extrinsic fault has 0.5 of its shell alike, or 0.56 in diamond. Each of two
# layers has 0.75.
_SIDE_SHARE, _THICK_SHARE = 0.62, 0.9
_STEPS_TO_A_SIDE = 2

MISSED_NOTE = (
    "some atoms lie between two lattices or in thin layers of another crystal, but in no clear "
    "plane; if those are faults that are very close or very small, the totals leave them out"
)


def find_faults(labelled: LabelledFrame, notes: list[str]) -> NDArray[np.int32]:
    """Returns each atom's kind of fault, or 0, and adds to `notes`. All ranks must call it."""
    domain, threads = labelled.frame.domain, labelled.frame.atoms.threads
    lattices, extended = labelled.method.derived(lattices_of), domain.halo.extended
    if lattices is None or not domain.spacing:
        return np.zeros(domain.count, np.int32)
    positions = own_positions(domain.cells, domain.count)
    matches = matches_of(lattices, labelled.details)
    points = Points(
        np.concatenate([positions, domain.halo.positions]),
        extended(labelled.frame.species),
        Matches(extended(matches.bases), extended(matches.centres), extended(matches.axes)),
    )
    shells, is_firm = Shells(domain, positions), np.zeros(domain.count, np.bool_)
    split_among_threads(
        partial(mark_firm, lattices, points, shells.points, is_firm), domain.count, threads
    )
    keep = partial(keep_aligned, lattices, points, shells.points, extended(is_firm), is_firm)
    split_among_threads(keep, domain.count, threads)
    phases = np.where(is_firm, labelled.phases, np.int8(NONE))
    alike = shells.count(phases, phases)
    hosts = np.where(alike >= _SIDE_SHARE * shells.sizes, phases, np.int8(NONE))
    # Two layers of hcp are a fault in fcc, unless hcp is the main phase.
    commonest = int(np.argmax(list(labelled.counts.values())[1:]))
    is_thick = (hosts != NONE) & ((alike >= _THICK_SHARE * shells.sizes) | (hosts == commonest))

    is_candidate = np.zeros(domain.count, np.bool_)
    thick_counts = np.bincount(hosts[is_thick], minlength=len(labelled.counts))
    for phase in (thick_phases := np.flatnonzero(domain.ranks.sum(thick_counts))):
        is_candidate |= shells.within_steps(hosts == phase, _STEPS_TO_A_SIDE) & (hosts != phase)
    radii = (share * domain.spacing for share in (1, LINK, _BALL, FAULT_RANGE))
    around = Surroundings(
        domain.cells, points, thick_phases, commonest, extended(hosts), extended(is_thick), *radii
    )
    atoms, kinds = np.flatnonzero(is_candidate), np.zeros(domain.count, np.int8)
    relations = labelled.method.derived(relations_of)

    def judge(start: int, stop: int) -> None:
        judge_atoms(lattices, relations, around, atoms[start:stop], _ball(), _ball(), kinds)

    split_among_threads(judge, len(atoms), threads, is_uneven=True)
    faults = in_sheets(domain, positions, kinds)
    is_near_other_crystal = shells.within_steps(is_thick & (hosts != commonest), 1)
    is_minor = is_firm & (phases != commonest)
    is_layer = (is_minor & ~is_near_other_crystal) | is_unlisted_crystal(labelled)
    spread_over_layers(domain, shells, faults, is_layer)
    is_beside_found = is_minor & shells.within_steps(is_minor & (faults > 0), _STEPS_TO_A_SIDE)
    if are_some_missed(domain, shells, faults, (kinds != 0) | is_layer | is_beside_found):
        notes.append(MISSED_NOTE)
    return faults


def _ball() -> Ball:
    size = 2 * CANDIDATES
    return Ball(np.empty(size, np.int32), np.empty(size), np.empty(size, np.int8))
