"""Where the nuclei are and how they are spread, across ranks and periodic faces."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.nuclei.members import Members, sums_by_set
from crgw_lammps.domain.local_domain import LocalDomain
from crgw_lammps.domain.neighbour_lists import own_coordinates

# An edge is divided into this many bins for each link, up to a limit, to find a neck.
_BINS_PER_LINK, _MOST_BINS = 8, 256
# A nucleus spans an edge if its thinnest cross-section along it is this share of the mean. A ball
# that just touches its image has about 0.2, and a cold lattice's planes give a rod 0.5 or more.
_LEAST_NECK = 0.35
_FIXED_POINT = 64.0  # Weighted positions, in spacings, are multiplied by this and rounded.


class Shapes(NamedTuple):
    """The moments of k nuclei, weighted by crystallinity.

    Attributes:
        centres: (k, 3) wrapped into the cell.
        tensors: (k, 3, 3) the gyration tensors.
        spans: (k, 3) whether a nucleus runs on into its image along a periodic edge. It is then cut
            at the faces of the cell, and otherwise where it is thinnest.
    """

    centres: NDArray[np.float64]
    tensors: NDArray[np.float64]
    spans: NDArray[np.bool_]


def shapes_of(domain: LocalDomain, members: Members, sets: NDArray[np.int64], count: int) -> Shapes:
    """Takes the index, below `count`, of each member's nucleus. All ranks must call it."""
    box, ranks, weights = domain.box, domain.ranks, members.steps
    is_wanted = np.zeros(domain.count, np.bool_)
    is_wanted[members.atoms] = True
    atoms, coordinates = own_coordinates(domain.cells, is_wanted)
    fractions = box.fractional(coordinates.T[atoms.argsort()])
    spans = np.zeros((count, 3), np.bool_)
    for axis in np.flatnonzero(box.periodic).tolist():
        links = box.heights[axis] / members.link
        bins = min(int(links * _BINS_PER_LINK) + 1, _MOST_BINS)
        # The 1e-9 keeps a lattice plane on the face from being split by rounding.
        along = fractions[:, axis] + 1e-9
        places = sets * bins + np.floor(along * bins).astype(np.int64) % bins
        profiles = ranks.sum(np.bincount(places, weights, count * bins).astype(np.int64))
        necks, cuts = _thinnest_sections(profiles.reshape(count, bins), math.ceil(bins / links))
        spans[:, axis] = necks >= _LEAST_NECK
        fractions[:, axis] -= np.floor(along - np.where(spans[:, axis], 0, cuts).take(sets))

    offsets = (fractions @ box.edges).T / domain.spacing
    sums = ranks.sum(
        sums_by_set(sets, np.vstack([offsets * weights * _FIXED_POINT, weights]), count)
    )
    totals = sums[:, 3:]
    means = sums[:, :3] / (totals * _FIXED_POINT)
    offsets -= means.T.take(sets, axis=1)
    rows, columns = np.triu_indices(3)
    squares = ranks.sum(sums_by_set(sets, offsets[rows] * offsets[columns] * weights, count))
    tensors = np.zeros((count, 3, 3))
    tensors[:, rows, columns] = tensors[:, columns, rows] = squares / totals * domain.spacing**2
    return Shapes(box.wrapped(box.origin + means * domain.spacing), tensors, spans)


def _thinnest_sections(
    profiles: NDArray[np.int64], width: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Finds the lightest window of `width` bins in each of (k, bins) periodic profiles.

    Returns:
        Its (k,) weight over that of the mean window, and the fractional coordinate of its middle.
    """
    bins = profiles.shape[1]
    width = min(width, bins)
    running = np.concatenate([profiles, profiles], axis=1).cumsum(axis=1)
    windows = running[:, width : width + bins] - running[:, :bins]
    return windows.min(axis=1) / windows.mean(axis=1), (
        windows.argmin(axis=1) + 1 + width / 2
    ) / bins % 1
