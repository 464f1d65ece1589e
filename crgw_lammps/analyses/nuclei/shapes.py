"""Where the nuclei are and how they are spread, across ranks and periodic faces."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.nuclei.crystallinity import STEPS
from crgw_lammps.analyses.nuclei.members import FIRM, Members, sums_by_set
from crgw_lammps.domain.local_domain import LocalDomain
from crgw_lammps.domain.neighbour_lists import own_coordinates

# An edge is divided into this many bins for each link, up to a limit, to find a gap.
_BINS_PER_LINK, _MOST_BINS = 8, 256
_FIXED_POINT = 64.0  # Weighted positions, in spacings, are multiplied by this and rounded.


class Shapes(NamedTuple):
    """The moments of k nuclei, weighted by crystallinity.

    Attributes:
        centres: (k, 3) wrapped into the cell.
        tensors: (k, 3, 3) the gyration tensors.
        spans: (k, 3) whether a nucleus leaves no gap along a periodic edge, and so meets its image.
            It is then cut at the faces of the cell.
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
    # A faint fringe may reach across a gap. A nucleus that is all faint goes by its better half.
    means = (members.sizes * STEPS / members.counts).take(members.clusters)
    firm = np.flatnonzero(weights >= np.minimum(means, 2 * FIRM))
    for axis in np.flatnonzero(box.periodic).tolist():
        links = box.heights[axis] / members.link
        bins = min(int(links * _BINS_PER_LINK) + 1, _MOST_BINS)
        # The 1e-9 keeps a lattice plane on the face from being split by rounding.
        along = fractions[:, axis] + 1e-9
        is_empty = np.ones((count, bins), np.uint8)
        is_empty[sets[firm], np.floor(along[firm] * bins).astype(np.int64) % bins] = 0
        widths, middles = _widest_gaps(ranks.least(is_empty) > 0)
        spans[:, axis] = widths < bins / links
        cuts = np.where(spans[:, axis], 0, middles / bins)
        fractions[:, axis] -= np.floor(along - cuts.take(sets))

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


def _widest_gaps(is_empty: NDArray[np.bool_]) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Returns the width and the middle of the longest run of empty bins in each periodic row."""
    twice = np.concatenate([is_empty, is_empty], axis=1)
    places = np.arange(twice.shape[1])
    runs = places - np.maximum.accumulate(np.where(twice, -1, places), axis=1)
    widths = runs.max(axis=1)
    return widths, (runs.argmax(axis=1) + 1 - widths / 2) % is_empty.shape[1]
