"""Finding the grains, in five steps.

1. Each atom's fitted orientation is averaged with those of its like neighbours.
2. Where the result is uniform, atoms join into pieces of nearly one orientation.
3. The pieces grow over the remaining crystalline atoms.
4. Pieces that touch are one grain if their mean orientations differ by less than `grain_angle`, or
   if the crystal merely bends from one to the other.
5. The grains grow over their boundaries, which tells which of them touch.

Only sums for each piece, and the pairs that touch, are shared among all ranks.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses import FrameView
from crgw_lammps.analyses.clusters import LINK
from crgw_lammps.analyses.clusters.layer_gap import link_of_clusters
from crgw_lammps.analyses.grains import GrainList, Grains
from crgw_lammps.analyses.grains import field as kernels
from crgw_lammps.analyses.grains.bends import bends_among
from crgw_lammps.analyses.grains.field import MOST_NEIGHBOURS, NOISE_ANGLE, Field
from crgw_lammps.analyses.grains.growth import hand_out
from crgw_lammps.analyses.grains.measures import diameters_of, pairs_of, touching
from crgw_lammps.analyses.grains.merge import merged_pieces
from crgw_lammps.analyses.grains.numbers import lasting_numbers
from crgw_lammps.analyses.grains.pieces import phases_and_sums, pieces_of
from crgw_lammps.analyses.grains.quaternions import Symmetries, likeness_at, symmetries_of
from crgw_lammps.analyses.unlisted import is_unlisted_crystal
from crgw_lammps.classify.labelled import NONE, LabelledFrame
from crgw_lammps.domain.gyration import centres_of_sets
from crgw_lammps.domain.local_domain import LocalDomain
from crgw_lammps.domain.neighbour_lists import own_coordinates, own_positions, points_near
from crgw_lammps.domain.places import keys_of_places
from crgw_lammps.references.sites import Site

_MOST_ACROSS_LAYERS = 256
_SMOOTHINGS = 2
_FAULT_LAYERS = 2  # A stacking fault belongs to its grain, whatever its phase.
# Grains touch if they meet after growing by the first of these numbers of layers. `fill_grains`
# adds the second for the junctions, and no more, since a melt is no boundary.
_BOUNDARY_LAYERS, _JUNCTION_LAYERS = 3, 2
_LEAST_IN_NUCLEUS = 20  # This many atoms count as a grain in a nucleus, which is often small.
_MOST_LEFT_OUT = 0.1  # With this share of their atoms in boundaries, diameters are 3% too small.
_ANY_ANGLE = 360.0


class _Joined(NamedTuple):
    """Each atom's grain, or 0, with the phase and the mean orientation of each. Some are empty."""

    grains: NDArray[np.int32]
    phases: NDArray[np.int64]
    means: NDArray[np.float64]


def find_grains(frame: FrameView, settings: Grains) -> dict[str, Any]:
    """Returns the outputs of `Grains`. All ranks must call it."""
    labelled, domain = frame.labelled, frame.labelled.frame.domain
    field = _smoothed_field(labelled)
    places = keys_of_places(domain, own_positions(domain.cells, domain.count))
    joined = _joined(labelled, field, places, settings.grain_angle)

    def sizes_of(grains: NDArray[np.int32], count: int) -> NDArray[np.int64]:
        return domain.ranks.sum(np.bincount(grains, minlength=count + 1))[1:]

    # A unit cell on its own is one grain, however few atoms it has.
    least, count = (
        max(min(settings.grain_size, labelled.atom_count - labelled.bystanders), 1),
        len(joined.phases) - 1,
    )
    in_nucleus = sizes_of(joined.grains[frame.output("clusters") == 1], count)
    is_kept = sizes_of(joined.grains, count) >= least
    grains = joined.grains * np.r_[False, is_kept].take(joined.grains)
    contacts, bonds = np.zeros((0, 2), np.int64), np.zeros(0, np.int64)
    if is_kept.sum() > 1 or (is_kept.any() and settings.fill_grains):
        filled, contacts, bonds = _with_boundaries(
            domain, field, places, grains, settings.fill_grains
        )
        inner, whole = domain.ranks.sum([np.count_nonzero(grains), np.count_nonzero(filled)])
        if settings.fill_grains:
            grains = filled
        elif len(contacts) and inner < (1 - _MOST_LEFT_OUT) * whole:
            frame.notes.append(
                "the sizes and diameters of the grains leave out the atoms of their boundaries; "
                "`fill_grains yes` hands those out"
            )

    sizes = sizes_of(grains, count)
    order = np.argsort(-sizes, kind="stable")[: is_kept.sum()]
    by_size = np.zeros(count + 1, np.int32)
    by_size[order + 1] = np.arange(1, len(order) + 1)
    grains, sizes, phases, means = (
        by_size.take(grains),
        sizes[order],
        joined.phases[order + 1],
        joined.means[order + 1],
    )
    numbers = (
        lasting_numbers(frame, grains, sizes)
        if settings.lasting_grains
        else by_size[order + 1].astype(np.int64)
    )
    centres, diameters = (
        centres_of_sets(domain, grains, len(order)),
        diameters_of(labelled, grains, phases, sizes),
    )
    return {
        "grains": np.r_[0, numbers].astype(np.int32).take(grains),
        "grain_count": len(order),
        "nucleus_grains": int((in_nucleus >= min(least, _LEAST_IN_NUCLEUS)).sum()),
        "grain_list": GrainList(
            phases.astype(np.int32) + 1, sizes, centres, means, numbers, diameters
        ),
        "grain_pairs": pairs_of(
            field.symmetries, numbers, phases, means, by_size[contacts] - 1, bonds
        ),
    }


@cache
def _symmetries(sites: tuple[Site, ...]) -> Symmetries:
    return symmetries_of(list({site.phase: site.rotations for site in sites}.values()))


def _smoothed_field(labelled: LabelledFrame) -> Field:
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


def _joined(
    labelled: LabelledFrame, field: Field, places: NDArray[np.int64], angle: float
) -> _Joined:
    domain = labelled.frame.domain
    pieces, count = pieces_of(labelled.frame, field, places, angle)
    phases, sums = phases_and_sums(domain, field, pieces, labelled.frame.ids, count)
    with_faults = _with_atoms(domain, field, is_unlisted_crystal(labelled))
    hand_out(domain, with_faults.atoms, with_faults.neighbours, places, pieces, _FAULT_LAYERS)
    contacts = _contacts(domain, _across_layers(labelled, with_faults), pieces)
    roots, means = merged_pieces(contacts, phases, sums, field.symmetries, angle)
    parts = roots.astype(np.int32).take(pieces)
    if len(bends := bends_among(domain.ranks, field, parts, roots[contacts], phases, means, angle)):
        links = np.concatenate([np.column_stack([roots, np.arange(count + 1)]), bends])
        roots, means = merged_pieces(links, phases, sums, field.symmetries, _ANY_ANGLE)
    return _Joined(roots.astype(np.int32).take(pieces), phases, means)


def _with_atoms(domain: LocalDomain, field: Field, is_added: NDArray[np.bool_]) -> Field:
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


def _with_boundaries(
    domain: LocalDomain,
    field: Field,
    places: NDArray[np.int64],
    grains: NDArray[np.int32],
    fills: bool,
) -> tuple[NDArray[np.int32], NDArray[np.int64], NDArray[np.int64]]:
    """Returns the grains with the atoms of their boundaries, and what `touching` gives."""
    atoms, neighbours, *_ = _with_atoms(domain, field, field.phases[: domain.count] < 0)
    filled = grains.copy()
    hand_out(domain, atoms, neighbours, places, filled, _BOUNDARY_LAYERS)
    contacts, bonds = touching(domain, atoms, neighbours, filled)
    hand_out(domain, atoms, neighbours, places, filled, _JUNCTION_LAYERS * fills)
    return filled, contacts, bonds
