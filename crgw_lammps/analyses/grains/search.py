"""Finding the grains, in five steps.

1. Each atom's fitted orientation is averaged with those of its like neighbours.
2. Where the result is uniform, atoms join into pieces of nearly one orientation.
3. The pieces grow over the remaining crystalline atoms.
4. Pieces that touch are one grain if their mean orientations differ by less than `grain_angle`, or
   if the crystal merely bends from one to the other.
5. The grains grow over their boundaries, which tells which of them touch.

Only sums for each piece, and the pairs that touch, are shared among all ranks.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses import FrameView
from crgw_lammps.analyses.grains import GrainList, Grains
from crgw_lammps.analyses.grains.field import Field
from crgw_lammps.analyses.grains.growth import hand_out
from crgw_lammps.analyses.grains.measures import diameters_of, pairs_of, touching
from crgw_lammps.analyses.grains.numbers import lasting_numbers
from crgw_lammps.analyses.grains.regions import Regions, regions_of, smoothed_field, with_atoms
from crgw_lammps.domain.gyration import centres_of_sets
from crgw_lammps.domain.local_domain import LocalDomain
from crgw_lammps.domain.neighbour_lists import own_positions
from crgw_lammps.domain.places import keys_of_places

# Grains touch if they meet after growing by the first of these numbers of layers. `fill_grains`
# adds the second for the junctions, and no more, since a melt is no boundary.
_BOUNDARY_LAYERS, _JUNCTION_LAYERS = 3, 2
_LEAST_IN_NUCLEUS = 20  # This many atoms count as a grain in a nucleus, which is often small.
_MOST_LEFT_OUT = 0.1  # With this share of their atoms in boundaries, diameters are 3% too small.
_LEAST_INSIDE = 0.05  # Even a ball of 100 atoms has a quarter of them inside.


def find_grains(frame: FrameView, settings: Grains) -> dict[str, Any]:
    """Returns the outputs of `Grains`. All ranks must call it."""
    labelled, domain = frame.labelled, frame.labelled.frame.domain
    field = smoothed_field(labelled)
    places = keys_of_places(domain, own_positions(domain.cells, domain.count))
    regions = regions_of(labelled, field, places, settings.grain_angle)

    def sizes_of(sets: NDArray[np.int32]) -> NDArray[np.int64]:
        sizes = domain.ranks.sum(np.bincount(sets, minlength=len(regions.phases)))
        sizes[0] = 0
        return sizes

    # A unit cell on its own is one grain, however few atoms it has.
    least = max(min(settings.grain_size, labelled.atom_count - labelled.bystanders), 1)
    in_nucleus, sizes = (
        sizes_of(regions.of_atoms[frame.output("clusters") == 1]),
        sizes_of(regions.of_atoms),
    )
    is_kept = sizes >= least
    if (is_minor := is_kept & (regions.phases != regions.phases[sizes.argmax()])).any():
        # A ragged film of another phase is part of a boundary or a fault.
        is_kept &= ~is_minor | (
            sizes_of(_inside(field, regions, is_minor)) >= _LEAST_INSIDE * sizes
        )
    grains = regions.of_atoms * is_kept.take(regions.of_atoms)
    contacts, bonds = np.zeros((0, 2), np.int64), np.zeros(0, np.int64)
    if is_kept.sum() > (0 if settings.fill_grains else 1):
        filled, contacts, bonds = _with_boundaries(
            domain, field, places, grains, settings.fill_grains
        )
        if settings.fill_grains:
            grains = filled
        elif len(contacts) and sizes[is_kept].sum() < (1 - _MOST_LEFT_OUT) * sizes_of(filled).sum():
            frame.notes.append(
                "the sizes and diameters of the grains leave out the atoms of their boundaries; "
                "`fill_grains yes` hands those out"
            )

    sizes = sizes_of(grains)
    order = np.argsort(-sizes, kind="stable")[: is_kept.sum()]
    numbers, by_size = np.arange(1, len(order) + 1), np.zeros(len(sizes), np.int32)
    by_size[order] = numbers
    grains, sizes = by_size.take(grains), sizes[order]
    phases, means = regions.phases[order], regions.means[order]
    if settings.lasting_grains:
        numbers = lasting_numbers(frame, grains, sizes)
    centres = centres_of_sets(domain, grains, len(order))
    diameters = diameters_of(labelled, grains, phases, sizes)
    listed = GrainList(phases.astype(np.int32) + 1, sizes, centres, means, numbers, diameters)
    pairs = pairs_of(field.symmetries, numbers, phases, means, by_size[contacts] - 1, bonds)
    return {
        "grains": np.r_[0, numbers].astype(np.int32).take(grains),
        "grain_count": len(order),
        "nucleus_grains": int((in_nucleus >= min(least, _LEAST_IN_NUCLEUS)).sum()),
        "grain_list": listed,
        "grain_pairs": pairs,
    }


def _inside(field: Field, regions: Regions, is_wanted: NDArray[np.bool_]) -> NDArray[np.int32]:
    """Returns the region of each atom of the wanted ones whose neighbours all have its phase."""
    own = regions.of_atoms.take(field.atoms)
    neighbours, own = field.neighbours[is_wanted.take(own)], own[is_wanted.take(own)]
    is_alike = (field.phases[neighbours] == regions.phases[own, None]) | (neighbours < 0)
    return own[is_alike.all(axis=1)]


def _with_boundaries(
    domain: LocalDomain,
    field: Field,
    places: NDArray[np.int64],
    grains: NDArray[np.int32],
    fills: bool,
) -> tuple[NDArray[np.int32], NDArray[np.int64], NDArray[np.int64]]:
    """Returns the grains with the atoms of their boundaries, and what `touching` gives."""
    atoms, neighbours, *_ = with_atoms(domain, field, field.phases[: domain.count] < 0)
    filled = grains.copy()
    hand_out(domain, atoms, neighbours, places, filled, _BOUNDARY_LAYERS)
    contacts, bonds = touching(domain, atoms, neighbours, filled)
    hand_out(domain, atoms, neighbours, places, filled, _JUNCTION_LAYERS * fills)
    return filled, contacts, bonds
