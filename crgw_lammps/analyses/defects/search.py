"""Counting the defects, in three steps.

1. `cover.py` continues a lattice through each grain, and through the damage in it.
2. `wigner_seitz.py` counts the atoms on each site.
3. `clusters.py` joins the defects that are close.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses import FrameView
from crgw_lammps.analyses.defects import KINDS, DefectCluster, DefectList
from crgw_lammps.analyses.defects.clusters import clusters_of
from crgw_lammps.analyses.defects.cover import covered
from crgw_lammps.analyses.defects.notes import notes_on_counts, notes_on_cover
from crgw_lammps.analyses.defects.sample import Sample
from crgw_lammps.analyses.defects.wigner_seitz import VACANCY, Counted, counted
from crgw_lammps.analyses.lattices.tables import lattices_of, occupants_of
from crgw_lammps.analyses.vacancies import Vacancies
from crgw_lammps.references.sites import ANY, describe

# Positions are rounded to this share of the spacing, so that their order never rests on last bits.
_RESOLUTION = 2.0**-24


def find_defects(frame: FrameView) -> dict[str, Any]:
    """Returns the outputs of `Defects`. All ranks must call it."""
    labelled, domain = frame.labelled, frame.labelled.frame.domain
    found, clusters = Counted.nothing(domain.count), list[DefectCluster]()
    numbers = labels = np.zeros(0, np.int32)
    if domain.spacing and (lattices := labelled.method.derived(lattices_of)):
        sample = Sample(labelled, lattices)
        if (cover := covered(sample)).patches.bases.max() >= 0:
            found = counted(sample, cover, frame.types)
            numbers, clusters = clusters_of(sample, found)
            frame.notes += notes_on_cover(sample, cover)
            labels = lattices.phases_of(found.bases).astype(np.int32) + 1

    step = _RESOLUTION * (domain.spacing or 1)
    positions = domain.box.wrapped(np.rint(found.positions / step) * step)
    order = np.lexsort((*positions.T[::-1], found.kinds))
    listed = DefectList(
        kinds=tuple(np.take(KINDS, found.kinds[order] - 1).tolist()),
        positions=positions[order],
        species=tuple(_species(frame, found)[order].tolist()),
        labels=labels[order],
        clusters=numbers[order],
    )
    tallies = np.bincount(found.kinds, minlength=4)
    own, tallies[0] = tallies[VACANCY], np.count_nonzero(found.is_unresolved)
    unresolved, vacancies, interstitials, antisites = domain.ranks.sum(tallies).tolist()
    frame.notes += notes_on_counts(vacancies, clusters, labelled.atom_count)
    own_vacancies = listed.positions[:own], listed.species[:own], listed.labels[:own]
    return {
        "defects": found.codes,
        "is_unresolved": found.is_unresolved.astype(np.int32),
        "defect_list": listed,
        "defect_clusters": clusters,
        "vacancies": Vacancies(vacancies, *own_vacancies, np.full(own, np.nan, np.float32)),
        "interstitials": interstitials,
        "antisites": antisites,
        "unresolved": unresolved,
    }


def _species(frame: FrameView, found: Counted) -> NDArray[np.object_]:
    """Returns what is missing, extra or misplaced in each defect. All ranks must call it."""
    method, types = frame.labelled.method, frame.types
    names = np.array([describe(one) for one in method.derived(occupants_of)], object)[found.bases]
    is_atom = found.atoms >= 0
    codes = frame.labelled.frame.species[found.atoms[is_atom]]
    names[is_atom] = np.array([*method.library.matcher.species, ANY], object)[codes]
    # A species that no reference names still needs its own name if there are several.
    bounds = np.array([types.min(initial=2**30), -types.max(initial=0)], np.int64)
    lowest, minus_highest = frame.labelled.frame.domain.ranks.least(bounds)
    if lowest < -minus_highest:
        nameless = np.flatnonzero(is_atom & (names == ANY))
        numbers, which = np.unique(types[found.atoms[nameless]], return_inverse=True)
        names[nameless] = np.array([frame.name_of_type(x) for x in numbers.tolist()], object)[which]
    return names
