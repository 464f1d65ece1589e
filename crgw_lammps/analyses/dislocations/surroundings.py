"""The atoms around the lines: which are in a core, and which phase each line runs through."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.dislocations.bonds import distance
from crgw_lammps.analyses.lattices.matches import axes_of
from crgw_lammps.classify.deferred import resolved
from crgw_lammps.classify.labelled import NONE, LabelledFrame
from crgw_lammps.compile.decorators import kernel, nonallocating_kernel
from crgw_lammps.compile.vectors import column_at, vector_at
from crgw_lammps.domain.box import Box
from crgw_lammps.domain.cells import Cells, slots_within
from crgw_lammps.domain.halo import Halo
from crgw_lammps.domain.points import DRIFT, place_in_box
from crgw_lammps.parallel.ranks import Ranks
from crgw_lammps.references.symmetry import stretch_with

_MOST_NEAR = 1 << 13
_METRIC_POINTS = 6  # Some hundred atoms around each of so many points give a phase its metric.
# A line is in the commonest of its phases that has this share of the labelled atoms around it. So a
# partial in fcc is not taken to be in the hcp of its own fault.
_HOST_SHARE = 0.15
_NEARNESS = 0.005  # An atom counts as matching this much worse for each spacing that it is away.


class Pairs(NamedTuple):
    """Points, each with one of this rank's atoms that is near it, and the distance between them."""

    points: NDArray[np.intp]
    atoms: NDArray[np.int32]
    gaps: NDArray[np.float64]

    def where(self, is_kept: NDArray[np.bool_]) -> "Pairs":
        return Pairs(self.points[is_kept], self.atoms[is_kept], self.gaps[is_kept])


def distances_to_lines(
    labelled: LabelledFrame, curves: Sequence[NDArray[np.float64]], radius: float
) -> NDArray[np.float64]:
    """Returns how far each of this rank's atoms is from a line, or infinity beyond the radius."""
    domain, nearest = labelled.frame.domain, np.full(labelled.frame.domain.count, np.inf)
    if curves:
        places = _with_images(domain.box, np.concatenate(curves), radius)[0]
        _keep_nearest(domain.cells, places, radius, np.empty(_MOST_NEAR, np.int32), nearest)
    return nearest


@nonallocating_kernel
def _keep_nearest(
    cells: Cells,
    places: NDArray[np.float64],
    radius: float,
    found: NDArray[np.int32],
    nearest: NDArray[np.float64],
) -> None:
    for row in range(len(places)):
        place = vector_at(places, row)
        for slot in found[: slots_within(cells, place, radius, found)]:
            if cells.points[slot] < len(nearest):
                gap = distance(column_at(cells.coordinates, slot), place)
                nearest[cells.points[slot]] = min(nearest[cells.points[slot]], gap)


def phases_around(
    labelled: LabelledFrame, phases: Sequence[int], middles: NDArray[np.float64], radius: float
) -> tuple[NDArray[np.int64], Pairs]:
    """Returns the phase at each point, or NONE if it is not one of `phases`, commonest first.

    It also returns the atoms of that phase around the points. All ranks must call it.
    """
    pairs = _pairs(labelled, middles, radius)
    counts, labels = (
        np.zeros((len(middles), len(labelled.counts)), np.int64),
        labelled.labels[pairs.atoms],
    )
    np.add.at(counts, (pairs.points, labels), 1)
    counts = labelled.frame.domain.ranks.sum(counts)[:, 1:]
    own = counts[:, phases]
    chosen = np.array(phases)[(own >= _HOST_SHARE * own.sum(axis=1, keepdims=True)).argmax(axis=1)]
    chosen[2 * own.sum(axis=1) <= counts.sum(axis=1)] = NONE
    return chosen, pairs.where((labels > 0) & (labels - 1 == chosen[pairs.points]))


def axes_around(
    labelled: LabelledFrame, pairs: Pairs, voters: NDArray[np.int64]
) -> list[NDArray[np.float64]]:
    """Returns the (m, 3, 3) axes of up to `voters` atoms for each point. All ranks must call it.

    The best matches come first. In a crystal with no noise, the nearest do.
    """
    domain, matcher = labelled.frame.domain, labelled.method.library.matcher
    scores = resolved(labelled.distances)[pairs.atoms] + _NEARNESS * pairs.gaps / domain.spacing
    order = np.lexsort((scores, pairs.points))
    points = pairs.points[order]
    best = order[np.arange(len(order)) - np.searchsorted(points, points) < voters[points]]
    described, rows = np.unique(pairs.atoms[best].astype(np.intp), return_inverse=True)
    details = matcher.describe_some(labelled.frame.atoms, described, labelled.phases[described])
    offers = pairs.points[best], scores[best], axes_of(details, matcher.bonds)[rows]
    everyones = zip(*domain.ranks.gather_objects(offers), strict=True)
    points, scores, axes = map(np.concatenate, everyones)
    order = np.lexsort((scores, points))
    order = order[axes[order].any(axis=(1, 2))]
    parts = np.split(
        axes[order].astype(float), np.searchsorted(points[order], np.arange(1, len(voters)))
    )
    return [part[:count] for part, count in zip(parts, voters, strict=True)]


def stretch_of(
    labelled: LabelledFrame,
    phase: int,
    group: NDArray[np.float64],
    middles: NDArray[np.float64],
    radius: float,
) -> NDArray[np.float64]:
    """Returns a phase's (3, 3) axes without their rotation. All ranks must call it.

    They are the mean over the atoms around some points and over the point group, so the strains of
    the lines cancel, and a ratio such as c/a is that of the sample.
    """
    domain, matcher = labelled.frame.domain, labelled.method.library.matcher
    atoms = np.unique(_pairs(labelled, middles[:_METRIC_POINTS], radius).atoms)
    atoms = atoms[labelled.phases[atoms] == phase]
    details = matcher.describe_some(labelled.frame.atoms, atoms, labelled.phases[atoms])
    axes = axes_of(details, matcher.bonds)[details.sites >= 0].astype(float)
    # The sum is of whole numbers, so that it does not depend on its order.
    unit = 1e-6 * domain.spacing**2
    terms = np.rint(axes @ axes.swapaxes(1, 2) / unit).astype(np.int64)
    total = domain.ranks.sum([len(terms), *terms.sum(axis=0).ravel()])
    metric = (group @ total[1:].reshape(3, 3) @ group.swapaxes(1, 2)).mean(axis=0) * unit / total[0]
    return stretch_with(metric)


def _pairs(labelled: LabelledFrame, points: NDArray[np.float64], radius: float) -> Pairs:
    """Returns the points with the own atoms near them or their images, and how far those are."""
    domain = labelled.frame.domain
    places, sources = _with_images(domain.box, points, radius)
    rows, atoms, gaps = _own_atoms_near(domain.cells, domain.count, places, radius)
    return Pairs(sources[rows], atoms, gaps)


def _with_images(
    box: Box, points: NDArray[np.float64], radius: float
) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
    """Returns all images of the points that can be near an atom, and the point of each."""
    placed = place_in_box(box.wrapped(points), box)
    # A rank's atoms may have drifted a little past the faces of the box.
    bounds = np.where(box.periodic, [[-DRIFT], [1 + DRIFT]], placed.bounds)
    images = Halo(placed, box, Ranks(), bounds[None], radius)
    return np.r_[placed.positions, images.positions], images.extended(np.arange(len(points)))


@kernel
def _own_atoms_near(
    cells: Cells, count: int, places: NDArray[np.float64], radius: float
) -> tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.float64]]:
    found, total = np.empty(_MOST_NEAR, np.int32), 0
    for row in range(len(places)):
        for slot in found[: slots_within(cells, vector_at(places, row), radius, found)]:
            total += cells.points[slot] < count
    rows, atoms, gaps = np.empty(total, np.int32), np.empty(total, np.int32), np.empty(total)
    for row in range(len(places)):
        place = vector_at(places, row)
        for slot in found[: slots_within(cells, place, radius, found)]:
            if cells.points[slot] < count:
                total -= 1
                rows[total], atoms[total] = row, cells.points[slot]
                gaps[total] = distance(column_at(cells.coordinates, slot), place)
    return rows, atoms, gaps
