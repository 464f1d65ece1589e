"""Edges of the periodic box that suit a nucleus: first those that it spans, then the others.

A tilted slab or rod spans sums of the box's own edges. Whole-number combinations of those make
another cell of the same periodic system, and in that one it lies straight.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Spans(NamedTuple):
    """A cell in terms of the box's edges. It depends only on the directions that are spanned.

    Attributes:
        rank: how many of its edges are spanned.
        edges: three rows of three whole numbers, with the determinant 1 or -1.
    """

    rank: int
    edges: tuple[tuple[int, ...], ...]


def spans_of(windings: NDArray[np.int64] | None) -> Spans:
    """Takes the (k, 3) shifts from a nucleus to those images that it runs on into."""
    edges, rank = np.eye(3, dtype=np.int64), 0
    if windings is not None:
        normals = np.cross(windings[0], windings)
        normal = normals[np.abs(normals).sum(axis=1).argmax()]
        rank = 1 + int(normal.any()) + int((windings @ normal).any())
        if rank == 1:
            edges = _completed(windings[0])
        elif rank == 2:
            edges = np.rint(np.linalg.inv(_completed(normal)).T[::-1]).astype(np.int64)
    return Spans(rank, tuple(map(tuple, edges.tolist())))


def _completed(direction: NDArray[np.int64]) -> NDArray[np.int64]:
    """Returns a cell whose first edge is along `direction`. It keeps edges that play no part."""
    rest = direction // np.gcd.reduce(direction) * np.sign(direction[direction.nonzero()[0][0]])
    edges = np.eye(3, dtype=np.int64)
    # This is Euclid's algorithm, and `rest @ edges` stays the same throughout.
    while np.count_nonzero(rest) > 1:
        *_, small, large = np.abs(rest).argsort(kind="stable")
        times = int(rest[large] / rest[small])
        rest[large] -= times * rest[small]
        edges[small] += times * edges[large]
    return np.roll(edges, -int(np.abs(rest).argmax()), axis=0)
