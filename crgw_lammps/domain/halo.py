"""Ghosts: copies of the points, periodic images included, that lie near a rank's own.

Space may be split among the ranks in any way. Each rank tells the others the bounds of its points,
and sends them its points that lie within a given width of their bounds. The same route then carries
any value that the ghosts need, such as scores and cluster ids.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.compile.decorators import inlined, kernel
from crgw_lammps.compile.simd import WIDTH, load, store_true_lanes
from crgw_lammps.compile.vectors import Vector, apply_transposed, minus, plus, set_vector, vector_at
from crgw_lammps.domain.box import Box
from crgw_lammps.domain.points import Points
from crgw_lammps.errors import CrgwError
from crgw_lammps.parallel.ranks import Ranks
from crgw_lammps.parallel.route import Route

MAX_IMAGES = 200_000  # A box whose halo spans more periodic images than this is refused.


class Halo:
    """The ghosts of one rank.

    Every rank must build it, and call its methods, at the same time.

    Args:
        bounds: (ranks, 2, 3) every rank's `Points.bounds`.
        width: the ghosts include all that lies within this distance of this rank's points.

    Attributes:
        sent: the indices of this rank's points that are ghosts somewhere, once for each copy.
        positions: (ghosts, 3) the positions of the ghosts on this rank.
    """

    def __init__(
        self, points: Points, box: Box, ranks: Ranks, bounds: NDArray[np.float64], width: float
    ) -> None:
        reach = zip(box.heights.tolist(), box.periodic.tolist(), strict=True)
        images = math.prod(
            2 * np.ceil(width / height) + 1 for height, is_periodic in reach if is_periodic
        )
        if images > MAX_IMAGES:
            raise CrgwError(
                f"the box is so thin or skewed that a neighbourhood of radius {width:.3g} spans "
                f"{images:.3g} periodic images, and the limit is {MAX_IMAGES:,}; check the cell"
            )
        margins, bounds = width * (1 + 1e-9) / box.heights, np.ascontiguousarray(bounds)
        counts = np.zeros(ranks.size, np.int64)
        self.sent, copy_positions = _copies(
            points, box.edges, box.periodic, ranks.rank, bounds, margins, counts
        )
        self._route, self._is_alone = Route(ranks, counts), ranks.size == 1
        self.positions: NDArray[np.float64] = self._route.forward(copy_positions)

    def ghosts(self, values: NDArray[Any]) -> NDArray[Any]:
        """Returns the values of the ghosts, given those of this rank's points."""
        return self.forward(values.take(self.sent, axis=0))

    def forward(self, sent_values: NDArray[Any]) -> NDArray[Any]:
        """Returns the values of the ghosts, given those of the points in `sent`."""
        return self._route.forward(sent_values)

    def extended(self, values: NDArray[Any]) -> NDArray[Any]:
        """Returns the values of this rank's points, followed by those of the ghosts."""
        return np.concatenate([values, self.ghosts(values)])

    def summed(self, values: NDArray[Any]) -> NDArray[Any]:
        """Takes values of this rank's points and ghosts, and adds each ghost's to its original."""
        own = values[: len(values) - len(self.positions)].copy()
        np.add.at(own, self.sent, self._route.backward(values[len(own) :]))
        return own

    def originals(self, points: NDArray[np.int32]) -> NDArray[np.int32]:
        """Returns the index at which the result of `known` has the value of each point.

        `points` lists all of this rank's points and ghosts, in any order.
        """
        if not self._is_alone:
            return points
        own = np.arange(len(points) - len(self.sent), dtype=np.int32)
        return self.extended(own).take(points)

    def known(self, values: NDArray[Any]) -> NDArray[Any]:
        """Returns the values of this rank's points and ghosts, at the indices from `originals`.

        This is `extended`, except on a lone rank. There every ghost is an image of an own point, so
        `values` serves as it is, without a copy.
        """
        return values if self._is_alone else self.extended(values)


@inlined
def _shifts(
    bounds: NDArray[np.float64],
    own_rank: int,
    peer: int,
    axis: int,
    margin: float,
    is_periodic: bool,
) -> range:
    """Returns the shifts, in whole edges, that bring points from here within `margin` of a peer."""
    low = bounds[peer, 0, axis] - margin - bounds[own_rank, 1, axis]
    high = bounds[peer, 1, axis] + margin - bounds[own_rank, 0, axis]
    if not low <= high:  # One of the two ranks has no points.
        return range(0)
    if is_periodic:
        return range(math.ceil(low), math.floor(high) + 1)
    return range(1 if low <= 0 <= high else 0)


@inlined
def _select(
    fractions: NDArray[np.float64], low: Vector, high: Vector, selected: NDArray[np.int32]
) -> int:
    """Lists in `selected` the points of (3, n) `fractions` between two corners, and counts them."""
    count = 0
    for start in range(0, fractions.shape[1], WIDTH):
        x, y, z = load(fractions[0], start), load(fractions[1], start), load(fractions[2], start)
        above = (x >= low[0]) & (y >= low[1]) & (z >= low[2])
        inside = above & (x <= high[0]) & (y <= high[1]) & (z <= high[2])
        count += store_true_lanes(selected, count, start, inside)
    return count


@kernel
def _copies(
    points: Points,
    edges: NDArray[np.float64],
    periodic: NDArray[np.bool_],
    own_rank: int,
    bounds: NDArray[np.float64],
    margins: NDArray[np.float64],
    counts: NDArray[np.int64],
) -> tuple[NDArray[np.int32], NDArray[np.float64]]:
    """Finds the copies of this rank's points that each rank needs, periodic images included.

    Args:
        bounds: (ranks, 2, 3) the lowest and highest fractional coordinates on each rank.
        margins: (3,) the width of the halo as a fraction of each edge.
        counts: (ranks,) gets the number of copies for each rank.

    Returns:
        The (m,) indices of the copied points, rank by rank, and the (m, 3) positions of the copies.
    """
    room, margin = points.fractions.shape[1] + WIDTH, (margins[0], margins[1], margins[2])
    # An entry of `images` is where its copies end in `sent`, and its shift. The first has no
    # copies, and only tells Numba the type of the list.
    sent, total, images = np.empty(2 * room, np.int32), 0, [(0, 0.0, 0.0, 0.0)]
    for peer in range(len(bounds)):
        low = minus(vector_at(bounds[peer], 0), margin)
        high = plus(vector_at(bounds[peer], 1), margin)
        for a in _shifts(bounds, own_rank, peer, 0, margin[0], periodic[0]):
            for b in _shifts(bounds, own_rank, peer, 1, margin[1], periodic[1]):
                for c in _shifts(bounds, own_rank, peer, 2, margin[2], periodic[2]):
                    if peer == own_rank and a == b == c == 0:
                        continue
                    if total + room > len(sent):
                        earlier, sent = sent, np.empty(2 * len(sent), np.int32)
                        for copy in range(total):
                            sent[copy] = earlier[copy]
                    shift = float(a), float(b), float(c)
                    found = _select(
                        points.fractions, minus(low, shift), minus(high, shift), sent[total:]
                    )
                    counts[peer], total = counts[peer] + found, total + found
                    images.append((total, shift[0], shift[1], shift[2]))
    copy_positions, start = np.empty((total, 3)), 0
    rows = vector_at(edges, 0), vector_at(edges, 1), vector_at(edges, 2)
    for stop, x, y, z in images:
        offset = apply_transposed(rows, (x, y, z))
        for copy in range(start, stop):
            set_vector(copy_positions, copy, plus(vector_at(points.positions, sent[copy]), offset))
        start = stop
    return sent[:total], copy_positions
