"""From the matches to regions of one phase and one orientation, however small."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.clusters import LINK
from crgw_lammps.analyses.clusters.layer_gap import link_of_clusters
from crgw_lammps.analyses.grains import field as kernels
from crgw_lammps.analyses.grains.bends import bends_among
from crgw_lammps.analyses.grains.field import MOST_NEIGHBOURS, NOISE_ANGLE, Field
from crgw_lammps.analyses.grains.growth import hand_out
from crgw_lammps.analyses.grains.merge import merged_pieces
from crgw_lammps.analyses.grains.pieces import phases_and_sums, pieces_of
from crgw_lammps.analyses.grains.quaternions import Symmetries, likeness_at, symmetries_of
from crgw_lammps.analyses.unlisted import is_unlisted_crystal
from crgw_lammps.classify.labelled import NONE, LabelledFrame
from crgw_lammps.domain.local_domain import LocalDomain
from crgw_lammps.domain.neighbour_lists import own_coordinates, own_positions, points_near
from crgw_lammps.references.sites import Site

_MOST_ACROSS_LAYERS = 256
_SMOOTHINGS = 2
_FAULT_LAYERS = 2  # A stacking fault belongs to its grain, whatever its phase.
_ANY_ANGLE = 360.0


class Regions(NamedTuple):
    """Each atom's region, or 0, with the phase and the mean orientation of each. Some are empty."""

    of_atoms: NDArray[np.int32]
    phases: NDArray[np.int64]
    means: NDArray[np.float64]


@cache
def _symmetries(sites: tuple[Site, ...]) -> Symmetries:
    return symmetries_of(list({site.phase: site.rotations for site in sites}.values()))


def smoothed_field(labelled: LabelledFrame) -> Field:
    matcher, domain = labelled.method.library.matcher, labelled.frame.domain
    is_crystal = (labelled.details.sites >= 0) & ~matcher.is_motif.take(labelled.phases)
    phases = np.where(is_crystal, labelled.phases, np.int8(NONE))
    symmetries, orientations = _symmetries(matcher.sites), np.zeros((domain.count, 4), np.float32)
    kernels.reduce_rotations(labelled.details.rotations, phases, symmetries, orientations)
    atoms, positions = own_coordinates(domain.cells, is_crystal)
    neighbours = points_near(domain.cells, positions, LINK * domain.spacing, MOST_NEIGHBOURS)
    extended = domain.halo.extended
    field = Field(atoms, neighbours, extended(phases), extended(orientations), symmetries)
    for _ in range(_SMOOTHINGS):
        kernels.smooth(field, likeness_at(NOISE_ANGLE), orientations)
        field = field._replace(orientations=extended(orientations))
    return field


def regions_of(
    labelled: LabelledFrame, field: Field, places: NDArray[np.int64], angle: float
) -> Regions:
    domain = labelled.frame.domain
    pieces, count = pieces_of(labelled.frame, field, places, angle)
    phases, sums = phases_and_sums(domain, field, pieces, labelled.frame.ids, count)
    with_faults = with_atoms(domain, field, is_unlisted_crystal(labelled))
    hand_out(domain, with_faults.atoms, with_faults.neighbours, places, pieces, _FAULT_LAYERS)
    contacts = _contacts(domain, _across_layers(labelled, with_faults), pieces)
    roots, means = merged_pieces(contacts, phases, sums, field.symmetries, angle)
    parts = roots.astype(np.int32).take(pieces)
    if len(bends := bends_among(domain.ranks, field, parts, roots[contacts], phases, means, angle)):
        links = np.concatenate([np.column_stack([roots, np.arange(count + 1)]), bends])
        roots, means = merged_pieces(links, phases, sums, field.symmetries, _ANY_ANGLE)
    return Regions(roots.astype(np.int32).take(pieces), phases, means)


def with_atoms(domain: LocalDomain, field: Field, is_added: NDArray[np.bool_]) -> Field:
    """Returns the field with the neighbours of more atoms, which have no orientation."""
    if not is_added.any():
        return field
    atoms, positions = own_coordinates(domain.cells, is_added)
    near = points_near(domain.cells, positions, LINK * domain.spacing, MOST_NEIGHBOURS)
    return field._replace(atoms=np.r_[field.atoms, atoms], neighbours=np.r_[field.neighbours, near])


def _across_layers(labelled: LabelledFrame, field: Field) -> Field:
    """Each layer of long molecules is a piece, and touches the next over a longer link."""
    if (link := labelled.method.derived(link_of_clusters)) == LINK:
        return field
    domain = labelled.frame.domain
    positions = own_positions(domain.cells, domain.count)[field.atoms].T
    neighbours = points_near(domain.cells, positions, link * domain.spacing, _MOST_ACROSS_LAYERS)
    return field._replace(neighbours=neighbours)


def _contacts(domain: LocalDomain, field: Field, pieces: NDArray[np.int32]) -> NDArray[np.int64]:
    """Returns (k, 2) the pairs of pieces that touch on any rank, sorted."""
    touched = np.zeros(domain.count, np.int32)
    kernels.list_contacts(field, domain.halo.extended(pieces), touched)
    atoms = np.flatnonzero(touched)
    keys = np.unique(pieces[atoms].astype(np.int64) << 32 | touched[atoms])
    keys = np.unique(np.concatenate(domain.ranks.gather_objects(keys)))
    return np.column_stack(np.divmod(keys, 1 << 32))
