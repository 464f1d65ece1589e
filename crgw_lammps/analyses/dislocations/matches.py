"""The template and the axes of each atom.

A labelled atom has them from the match that labelled it. The others near the crystal, as in a fault
or a core, are matched to the templates, whose environments are smaller.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.dislocations.bonds import (
    NEARLY_THE_BOX,
    are_one_grain,
    axes_at,
    nearest_turn,
)
from crgw_lammps.analyses.dislocations.templates import UNMATCHED, Templates
from crgw_lammps.analyses.dislocations.tracers import Tracer, templates_of_sites
from crgw_lammps.analyses.lattices.matches import axes_of
from crgw_lammps.classify.labelled import LabelledFrame, Poses
from crgw_lammps.classify.rules.neighbours import Neighbours
from crgw_lammps.compile.decorators import nonallocating_kernel
from crgw_lammps.compile.vectors import matrix_at, product, set_matrix, transposed
from crgw_lammps.domain.neighbour_lists import own_positions

# An atom with no label is matched if this share of its nearest shell is there, if the norm of its
# displacement gradient is below this, and if its neighbours are so many bonds from their sites.
_FILLED, _LARGEST_GRADIENT, _LARGEST_ERROR = 0.8, 0.3, 0.18
_STEPS_FROM_A_LABEL = 3  # Three layers of diamond reach the middle of an extrinsic fault.
_PROBES = 4  # So many of its furthest neighbours show whether an atom is aligned.
_CHUNK = 1 << 14  # So many atoms are described at once, or an eighth of them, to save memory.


class Matches(NamedTuple):
    """What is known of this rank's atoms. `Matched` describes the arrays.

    Attributes:
        places: (n, 3) that of each atom's site. It is fitted to all the atoms around, and so is
            nearly free of thermal motion.
        is_aligned: (n,) whether a few of its neighbours were tried, and all are of its grain.
    """

    sites: NDArray[np.int16]
    axes: NDArray[np.float32]
    places: NDArray[np.float64]
    is_flawless: NDArray[np.bool_]
    is_aligned: NDArray[np.bool_]


def match_atoms(
    labelled: LabelledFrame, kept: Poses, tracer: Tracer, is_labelled: NDArray[np.bool_]
) -> Matches:
    """`is_labelled` says which atoms have one of the tracer's phases. All ranks must call it."""
    domain = labelled.frame.domain
    matches = Matches(
        sites=np.full(domain.count, UNMATCHED, np.int16),
        axes=np.zeros((domain.count, 3, 3), np.float32),
        places=own_positions(domain.cells, domain.count),
        is_flawless=np.zeros(domain.count, np.bool_),
        is_aligned=np.zeros(domain.count, np.bool_),
    )
    templates, embeddings = labelled.method.derived(templates_of_sites, tracer)
    _take_poses(kept.poses, templates, embeddings, is_labelled, matches)
    if tracer.plain:  # A crystal of its own may be matched the wrong way round, though labelled.
        _mark_flawless(kept.neighbours, domain.halo.known(matches.sites), matches.is_flawless)
    neighbours = Neighbours(kept.neighbours, domain.halo, labelled.frame.atoms.threads)
    is_near = is_labelled.astype(np.float32)
    for _ in range(_STEPS_FROM_A_LABEL):
        is_near = neighbours.greatest(is_near)
    is_tried = (is_near > 0) & (matches.sites == UNMATCHED)
    _match_others(labelled, tracer, np.flatnonzero(is_tried), matches)
    if tracer.plain:
        _turn_towards_box(tracer.templates, matches.sites, matches.axes)
    known = domain.halo.known(matches.sites), domain.halo.known(matches.axes)
    _mark_aligned(tracer.templates, kept.neighbours, *known, matches.is_aligned)
    matches.is_flawless[~matches.is_aligned] = False
    return matches


def _match_others(
    labelled: LabelledFrame, tracer: Tracer, tried: NDArray[np.intp], matches: Matches
) -> None:
    atoms, matcher = replace(labelled.frame.atoms, bond=0.0), tracer.matcher
    if tracer.plain:
        atoms = replace(atoms, species=np.zeros_like(atoms.species), orientations=None)
    chunk = max(_CHUNK, len(tried) // 8 + 1)
    for start in range(0, len(tried), chunk):
        some = tried[start : start + chunk]
        details = matcher.describe_nearest(atoms, some, tracer.is_used)
        gradients = np.einsum("nij,nij->n", details.gradients, details.gradients)
        errors = details.matches * (_LARGEST_ERROR * matcher.bonds[details.sites]) ** 2
        is_matched = (details.filled >= _FILLED) & (gradients < _LARGEST_GRADIENT**2)
        is_matched &= details.squared_errors < errors
        matches.sites[some] = np.where(is_matched, details.sites, UNMATCHED)
        matches.axes[some] = axes_of(details, matcher.bonds)
        matches.places[some] += details.centres * is_matched[:, None]


@nonallocating_kernel
def _take_poses(
    poses: NDArray[np.float32],
    templates: NDArray[np.int16],
    embeddings: NDArray[np.float64],
    is_labelled: NDArray[np.bool_],
    matches: Matches,
) -> None:
    for atom, pose in enumerate(poses):
        site = int(pose[12]) - 1
        if is_labelled[atom] and site >= 0 and templates[site] != UNMATCHED:
            axes = (
                (pose[0], pose[1], pose[2]),
                (pose[3], pose[4], pose[5]),
                (pose[6], pose[7], pose[8]),
            )
            set_matrix(matches.axes, atom, product(matrix_at(embeddings, site), axes))
            matches.sites[atom] = templates[site]
            for axis in range(3):
                matches.places[atom, axis] += pose[9 + axis]


@nonallocating_kernel
def _turn_towards_box(
    templates: Templates, sites: NDArray[np.int16], axes: NDArray[np.float32]
) -> None:
    """Of its equivalent axes, each atom takes those that its neighbours most likely take too.

    The turn between two atoms is then mostly the first that is tried.
    """
    for atom, site in enumerate(sites):
        if site != UNMATCHED:
            own = axes_at(axes, atom)
            turn = nearest_turn(templates.own_turns[site], product(NEARLY_THE_BOX, transposed(own)))
            set_matrix(axes, atom, product(turn, own))


@nonallocating_kernel
def _mark_flawless(
    neighbours: NDArray[np.int32], sites: NDArray[np.int16], is_flawless: NDArray[np.bool_]
) -> None:
    for atom in range(len(neighbours)):
        is_flawless[atom] = sites[atom] != UNMATCHED
        for other in neighbours[atom]:
            is_flawless[atom] &= other >= 0 and sites[other] == sites[atom]


@nonallocating_kernel
def _mark_aligned(
    templates: Templates,
    neighbours: NDArray[np.int32],
    sites: NDArray[np.int16],
    axes: NDArray[np.float32],
    is_aligned: NDArray[np.bool_],
) -> None:
    for atom in range(len(neighbours)):
        is_aligned[atom], probes = sites[atom] != UNMATCHED, 0
        for other in neighbours[atom, ::-1]:
            if is_aligned[atom] and probes < _PROBES and other >= 0 and sites[other] != UNMATCHED:
                is_aligned[atom] = are_one_grain(templates, sites, axes, atom, other, True)
                probes += 1
