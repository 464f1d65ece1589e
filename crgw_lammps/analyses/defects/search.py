"""Finding the regions of disturbed atoms, and bringing each to one rank to be counted.

A region goes there with the crystal around it. `wigner_seitz.py` then does the counting.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.clusters import LINK
from crgw_lammps.analyses.defects import DEFECT_RANGE, KINDS, DefectList
from crgw_lammps.analyses.defects.wigner_seitz import RECORD, VACANCY, Defect, defects_in
from crgw_lammps.analyses.vacancies import Vacancies
from crgw_lammps.classify.labelled import LabelledFrame
from crgw_lammps.domain.box import Box
from crgw_lammps.domain.components import number_components
from crgw_lammps.domain.neighbour_lists import own_coordinates, points_near
from crgw_lammps.parallel.route import Route

# Lengths are in spacings.
_OFF_SITE = 0.25  # An atom of a dumbbell or a crowdion is this far from the centre of its own fit.
_EMPTY = 0.55  # A site with no atom this near is not just one whose atom has swung away.
_REGION_LINK = 1.5  # Disturbed atoms that are closer than this share a region.
_LARGEST_REGION = 1500  # A region of more atoms is a melt, a boundary or a surface.
_MOST_AROUND = 200  # At most this many atoms around each disturbed one go with its region.
_LEAST_LIKE_NEIGHBOURS = 1 / 3  # Even in a twin plane, half of the neighbours are alike.


def find_defects(labelled: LabelledFrame) -> dict[str, Any]:
    """Returns the outputs of `Defects`. All ranks must call it."""
    domain, ids = labelled.frame.domain, labelled.frame.ids
    ranks, link, threads = domain.ranks, _REGION_LINK * domain.spacing, labelled.frame.atoms.threads
    regions, count = number_components(domain, _is_disturbed(labelled), ids, link, threads)
    is_small = ranks.sum(np.bincount(regions, minlength=count + 1)) <= _LARGEST_REGION
    # One crystalline atom on its own has only swung far. Any defect disturbs more than that.
    weights = np.bincount(regions, np.where(labelled.phases < 0, 2, 1), count + 1)
    is_small &= ranks.sum(weights) > 1
    is_small[0] = False
    codes = np.zeros(domain.count, np.int32)
    found = _search(labelled, regions, is_small, codes) if is_small.any() else []

    found.sort(key=lambda defect: (defect.kind, *domain.box.wrapped(defect.position)))
    kinds = np.array([defect.kind for defect in found], np.intp)
    listed = DefectList(
        kinds=tuple(KINDS[kind - 1] for kind in kinds),
        positions=domain.box.wrapped(np.reshape([defect.position for defect in found], (-1, 3))),
        species=tuple(defect.species for defect in found),
        labels=np.array([defect.phase + 1 for defect in found], np.int32),
    )
    _, vacancies, interstitials, antisites = ranks.sum(np.bincount(kinds, minlength=4)).tolist()
    own = np.count_nonzero(kinds == VACANCY)
    no_distances = np.full(own, np.nan, np.float32)
    return {
        "defects": codes,
        "defect_list": listed,
        "vacancies": Vacancies(
            vacancies,
            listed.positions[:own],
            listed.species[:own],
            listed.labels[:own],
            no_distances,
        ),
        "interstitials": interstitials,
        "antisites": antisites,
    }


def _is_disturbed(labelled: LabelledFrame) -> NDArray[np.bool_]:
    """Says which atoms are other, off their site, beside an empty one, or alone in their phase."""
    domain, details, phases = labelled.frame.domain, labelled.details, labelled.phases
    cells, spacing = domain.cells, domain.spacing
    off_centre = np.einsum("ij,ij->i", details.centres, details.centres)
    is_disturbed = (details.sites < 0) | (off_centre > (_OFF_SITE * spacing) ** 2)

    atoms, places = own_coordinates(cells, np.isfinite(details.holes[:, 0]))
    near_holes = points_near(cells, places + details.holes[atoms].T, _EMPTY * spacing, 8)
    is_disturbed[atoms[near_holes[:, 0] < 0]] = True

    counts = domain.ranks.sum(
        np.bincount(phases + 1, minlength=len(labelled.method.library.phases) + 1)
    )[1:]
    if np.count_nonzero(counts) > 1:
        atoms, places = own_coordinates(cells, ~is_disturbed & (phases != counts.argmax()))
        near = points_near(cells, places, LINK * spacing, 24)
        is_like = (domain.halo.extended(phases)[near] == phases[atoms, None]) & (near >= 0)
        is_alone = is_like.sum(axis=1) < _LEAST_LIKE_NEIGHBOURS * (near >= 0).sum(axis=1)
        is_disturbed[atoms[is_alone]] = True
    return is_disturbed


def _search(
    labelled: LabelledFrame,
    regions: NDArray[np.int32],
    is_small: NDArray[np.bool_],
    codes: NDArray[np.int32],
) -> list[Defect]:
    """Returns the defects of the regions that this rank takes, and fills its own atoms' codes."""
    domain, matcher = labelled.frame.domain, labelled.method.library.matcher
    members, places = own_coordinates(domain.cells, is_small.take(regions))
    numbers, images = _unwrapped(labelled, regions[members], places.T)
    near = points_near(
        domain.cells, places[:, numbers > 0], DEFECT_RANGE * domain.spacing, _MOST_AROUND
    )
    # Each point goes once for each region and periodic image that it is needed in.
    copies, copy_of = np.unique(
        np.column_stack([numbers, images])[numbers > 0], axis=0, return_inverse=True
    )
    total = len(domain.cells.points)
    copy, points = np.divmod(
        np.unique((copy_of.reshape(-1, 1) * total + near)[near >= 0]), max(total, 1)
    )
    route, order = _to_owners(labelled, copies[copy, 0])
    copy, points = copy[order], points[order]
    records = _records(labelled, regions, points)
    records["position"] += copies[copy, 1:] @ domain.box.edges
    packed = route.forward(records.view(np.uint8).reshape(len(records), RECORD.itemsize))
    received = packed.reshape(-1).view(RECORD)

    found, answers = [], np.zeros(len(received), np.int32)
    for region, rows in _groups(route.forward(copies[copy, 0])):
        atoms = received[rows]
        # Each image of an atom is kept once, in the order of the ids, whichever ranks sent it.
        first, same = _distinct(atoms, domain.box)
        defects, flags = defects_in(region, atoms[first], matcher)
        answers[rows] = flags[same] * (atoms["region"] == region)
        found += defects
    answers, is_own = route.backward(answers), points < domain.count
    np.maximum.at(codes, points[is_own], answers[is_own])
    return found


def _distinct(atoms: NDArray[Any], box: Box) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Returns the first of each set of equal records, and which set each record is in."""
    _, first, atom_of = np.unique(atoms["id"], return_index=True, return_inverse=True)
    images = np.rint((atoms["position"] - atoms["position"][first[atom_of]]) @ box.inverse)
    keys = atom_of * 64**3 + (images * box.periodic) @ (64**2, 64, 1)
    _, first, same = np.unique(keys, return_index=True, return_inverse=True)
    return first, same


def _groups(numbers: NDArray[Any]) -> Iterator[tuple[int, NDArray[np.intp]]]:
    """Returns each distinct number, with the indices at which it stands."""
    order = np.argsort(numbers, kind="stable")
    values, starts = np.unique(numbers[order], return_index=True)
    return zip(values.tolist(), np.split(order, starts[1:]), strict=False)


def _to_owners(labelled: LabelledFrame, regions: NDArray[Any]) -> tuple[Route, NDArray[np.intp]]:
    """Returns a route to the rank that takes each region, and the order to send the rows in."""
    ranks = labelled.frame.domain.ranks
    owners = regions % ranks.size
    return Route(ranks, np.bincount(owners, minlength=ranks.size)), np.argsort(
        owners, kind="stable"
    )


def _unwrapped(
    labelled: LabelledFrame, regions: NDArray[np.int32], positions: NDArray[np.float64]
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Returns each atom's region, and the periodic image of the atom that makes it one piece.

    A region that runs right through the box cannot be made one piece, and its atoms get region 0.
    """
    box, spacing = labelled.frame.domain.box, labelled.frame.domain.spacing
    route, order = _to_owners(labelled, regions)
    received = route.forward(np.column_stack([regions, box.fractional(positions)])[order])
    answers = np.zeros((len(received), 4), np.int64)
    for region, rows in _groups(received[:, 0]):
        fractions = received[rows, 1:]
        ordered = np.sort(fractions % 1, axis=0)
        gaps = np.diff(ordered, axis=0, append=ordered[:1] + 1)
        if (gaps.max(axis=0) * box.heights > _REGION_LINK * spacing)[box.periodic].all():
            cuts = ordered[gaps.argmax(axis=0), range(3)] + gaps.max(axis=0) / 2
            answers[rows, 0], answers[rows, 1:] = region, -np.floor(fractions - cuts) * box.periodic
    in_order = np.empty((len(order), 4), np.int64)
    in_order[order] = route.backward(answers)
    return in_order[:, 0], in_order[:, 1:]


def _records(
    labelled: LabelledFrame, regions: NDArray[np.int32], points: NDArray[np.int64]
) -> NDArray[Any]:
    """Returns a RECORD for each of these atoms and ghosts. All ranks must call it."""
    frame, details = labelled.frame, labelled.details
    domain, records = frame.domain, np.zeros(len(points), RECORD)
    is_own = points < domain.count
    own, ghosts = points[is_own], points[~is_own] - domain.count
    columns: dict[str, NDArray[Any]] = {
        "id": frame.ids,
        "region": regions,
        "centre": details.centres,
        "rotation": details.rotations,
        "scale": details.scales,
        "site": np.where(regions > 0, np.int16(-1), details.sites),
        "species": frame.species,
    }
    for name, values in columns.items():
        records[name][is_own] = values[own]
        records[name][~is_own] = domain.halo.ghosts(values)[ghosts]
    slots = np.empty(len(domain.cells.points), np.intp)
    slots[domain.cells.points] = np.arange(len(slots))
    records["position"] = domain.cells.coordinates[:, slots[points]].T
    return records
