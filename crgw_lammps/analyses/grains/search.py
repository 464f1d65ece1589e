"""Finding the grains, in four steps.

1. Each atom's fitted orientation is averaged with those of its like neighbours.
2. Where the result is uniform, atoms join into pieces. Boundaries, even of low angle, part them.
3. The pieces grow over the remaining crystalline atoms.
4. Pieces that touch are one grain if their mean orientations differ by less than `grain_angle`.

Only sums for each piece, and the pairs that touch, are shared among all ranks.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.clusters import LINK
from crgw_lammps.analyses.clusters.layer_gap import link_of_clusters
from crgw_lammps.analyses.grains import GrainList
from crgw_lammps.analyses.grains import field as kernels
from crgw_lammps.analyses.grains.field import Field
from crgw_lammps.analyses.grains.merge import merged_pieces
from crgw_lammps.analyses.grains.quaternions import Symmetries, likeness_at, symmetries_of
from crgw_lammps.classify.labelled import NONE, LabelledFrame
from crgw_lammps.domain.components import number_components
from crgw_lammps.domain.gyration import centres_of_sets
from crgw_lammps.domain.local_domain import LocalDomain
from crgw_lammps.domain.neighbour_lists import own_coordinates, points_near
from crgw_lammps.references.sites import Site

_MOST_NEIGHBOURS = 24
_MOST_ACROSS_LAYERS = 256
_NOISE_ANGLE = 12.0  # The fits of two neighbours in a melting crystal differ by fewer degrees.
_SMOOTHINGS = 2
# Smoothing spreads a boundary over about four layers, so each has this share of its angle.
_STEP_SHARE = 0.25
_LEAST_STEP = 1.0  # Thermal noise leaves steps of nearly this many degrees.
_MAJORITY = 0.6  # An atom in a twin plane has 7 of 13 in its phase, itself included.
_GROWTH_ROUNDS = 20
_FAULT_LAYERS = 2  # A stacking fault belongs to its grain, whatever its phase.
_LEAST_IN_NUCLEUS = 20  # This many atoms count as a grain in a nucleus, which is often small.
_NO_ID = np.iinfo(np.int64).max


def find_grains(
    labelled: LabelledFrame, clusters: NDArray[np.int32], angle: float, least_size: int
) -> dict[str, Any]:
    """Returns the outputs of `Grains`. All ranks must call it."""
    domain, ids = labelled.frame.domain, labelled.frame.ids
    ranks, link = domain.ranks, LINK * domain.spacing
    field = _smoothed_field(labelled, link)

    pieces, count = _pieces(labelled, field, link, angle)
    phases, sums = _phases_and_sums(domain, field, pieces, ids, count)
    pieces = _grown(domain, field, pieces, 0.0, _FAULT_LAYERS)
    contacts = _contacts(domain, _across_layers(labelled, field), pieces)
    roots, means = merged_pieces(contacts, phases, sums, field.symmetries, angle)

    atoms = ranks.sum(np.bincount(roots.take(pieces), minlength=count + 1))
    order = np.argsort(-atoms[1:], kind="stable") + 1
    # A unit cell on its own is one grain, however few atoms it has.
    order = order[atoms[order] >= max(min(least_size, atoms.sum()), 1)]
    numbers = np.zeros(count + 1, np.int32)
    numbers[order] = np.arange(1, len(order) + 1)
    grains = numbers.take(roots).take(pieces)
    in_nucleus = np.bincount(roots.take(pieces[clusters == 1]), minlength=count + 1)
    is_in_nucleus = ranks.sum(in_nucleus)[1:] >= min(
        least_size, _LEAST_IN_NUCLEUS, max(atoms.sum(), 1)
    )
    centres = centres_of_sets(domain, grains, len(order))
    return {
        "grains": grains,
        "grain_count": len(order),
        "nucleus_grains": int(is_in_nucleus.sum()),
        "grain_list": GrainList(
            phases[order].astype(np.int32) + 1, atoms[order], centres, means[order]
        ),
    }


@cache
def _symmetries(sites: tuple[Site, ...]) -> Symmetries:
    return symmetries_of(list({site.phase: site.rotations for site in sites}.values()))


def _smoothed_field(labelled: LabelledFrame, link: float) -> Field:
    matcher, domain, details = (
        labelled.method.library.matcher,
        labelled.frame.domain,
        labelled.details,
    )
    is_crystal = (details.sites >= 0) & ~matcher.is_motif.take(labelled.phases)
    phases = np.where(is_crystal, labelled.phases, np.int8(NONE))
    symmetries, orientations = _symmetries(matcher.sites), np.zeros((domain.count, 4), np.float32)
    kernels.reduce_rotations(details.rotations, phases, symmetries, orientations)
    atoms, places = own_coordinates(domain.cells, is_crystal)
    neighbours = points_near(domain.cells, places, link, _MOST_NEIGHBOURS)
    extended = domain.halo.extended
    field = Field(atoms, neighbours, extended(phases), extended(orientations), symmetries)
    for _ in range(_SMOOTHINGS):
        kernels.smooth(field, likeness_at(_NOISE_ANGLE), orientations)
        field = field._replace(orientations=extended(orientations))
    return field


def _across_layers(labelled: LabelledFrame, field: Field) -> Field:
    """Each layer of long molecules is a piece, and touches the next over a longer link."""
    if (link := labelled.method.derived(link_of_clusters)) == LINK:
        return field
    domain = labelled.frame.domain
    places = own_coordinates(domain.cells, field.phases[: domain.count] >= 0)[1]
    neighbours = points_near(domain.cells, places, link * domain.spacing, _MOST_ACROSS_LAYERS)
    return field._replace(neighbours=neighbours)


def _pieces(
    labelled: LabelledFrame, field: Field, link: float, angle: float
) -> tuple[NDArray[np.int32], int]:
    """Returns each atom's piece, or 0 for none, and the number of pieces."""
    frame = labelled.frame
    domain, pieces, count = frame.domain, np.zeros(frame.domain.count, np.int32), 0
    # A stray label or a twin plane is passed over, so that thin twins have uniform atoms too.
    phases = np.full(domain.count, NONE, np.int8)
    kernels.without_minorities(field, _MAJORITY, phases)
    in_majority = field._replace(phases=domain.halo.extended(phases))
    # A young nucleus is too rough for the small step, so what that leaves gets the whole angle.
    for step in (_STEP_SHARE * angle, angle):
        is_uniform = pieces == 0
        kernels.keep_uniform(in_majority, likeness_at(max(step, _LEAST_STEP)), is_uniform)
        is_uniform &= phases != NONE
        if domain.ranks.any(is_uniform.any()):
            new, more = number_components(domain, is_uniform, frame.ids, link, frame.atoms.threads)
            pieces[is_uniform], count = new[is_uniform] + count, count + more
            _grown(domain, field, pieces, likeness_at(max(angle, _NOISE_ANGLE)), _GROWTH_ROUNDS)
    return pieces, count


def _grown(
    domain: LocalDomain, field: Field, pieces: NDArray[np.int32], least: float, rounds: int
) -> NDArray[np.int32]:
    """Grows `pieces` in place, by a layer a round, over atoms of at least this likeness."""
    votes, rows = np.empty(_MOST_NEIGHBOURS, np.int32), pieces.take(field.atoms) == 0
    field = field._replace(atoms=field.atoms[rows], neighbours=field.neighbours[rows])
    for _ in range(rounds):
        if not domain.ranks.any(
            kernels.adopt(field, least, domain.halo.extended(pieces), votes, pieces) > 0
        ):
            break
    return pieces


def _phases_and_sums(
    domain: LocalDomain, field: Field, pieces: NDArray[np.int32], ids: NDArray[np.int64], count: int
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Returns each piece's phase, and the sum of its atoms' orientations.

    Each orientation is first turned to its equivalent that is nearest to that of the lowest id.
    """
    lowest, firsts = np.full(count + 1, _NO_ID), np.zeros((count + 1, 5))
    np.minimum.at(lowest, pieces, ids)
    atoms = np.flatnonzero((domain.ranks.least(lowest).take(pieces) == ids) & (pieces > 0))
    firsts[pieces[atoms]] = np.column_stack([field.orientations[atoms], field.phases[atoms]])
    firsts, sums = domain.ranks.sum(firsts), np.zeros((count + 1, 4))
    kernels.add_orientations(field, pieces, firsts[:, :4].copy(), sums)
    return firsts[:, 4].astype(np.int64), domain.ranks.sum(sums)


def _contacts(domain: LocalDomain, field: Field, pieces: NDArray[np.int32]) -> NDArray[np.int64]:
    """Returns (k, 2) the pairs of pieces that touch on any rank, sorted."""
    touched = np.zeros(domain.count, np.int32)
    kernels.list_contacts(field, domain.halo.extended(pieces), touched)
    atoms = np.flatnonzero(touched)
    keys = np.unique(pieces[atoms].astype(np.int64) << 32 | touched[atoms])
    keys = np.unique(np.concatenate(domain.ranks.gather_objects(keys)))
    return np.column_stack(np.divmod(keys, 1 << 32))
