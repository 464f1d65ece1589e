"""The grid of Burgers circuits. It is fixed in the box, and so is the same on all ranks."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.domain.box import Box

# Node 0 is this share of a step from the box's corner, so that no two atoms are equally near one.
_ODD_OFFSETS = np.array([0.318310, 0.207880, 0.423311])
BRICK = 18  # The nodes are worked through in cubes with so many along an edge.
# With more nodes an atom than this between their bounds, the atoms are counted into blocks of this
# size, and only the bricks near those are taken.
_DENSE, _BLOCK = 3, 4


@dataclass(frozen=True)
class Grid:
    """Node (i, j, k) lies at `corner + (i, j, k) @ steps`. In 2D there is one layer, which repeats.

    Attributes:
        periods: (3,) the number of nodes after which each axis repeats, or 0.
    """

    corner: NDArray[np.float64]
    steps: NDArray[np.float64]
    periods: NDArray[np.int64]
    dimension: int

    @classmethod
    def in_box(cls, box: Box, step: float) -> "Grid":
        edges, offsets = box.edges.copy(), _ODD_OFFSETS.copy()
        if box.dimension == 2:
            edges[2], offsets[2] = (0, 0, 1), 0
            for axis in np.flatnonzero(~box.periodic[:2]):
                other = edges[1 - axis] if box.periodic[1 - axis] else np.eye(3)[1 - axis]
                edges[axis] = np.cross(other, edges[2]) / np.linalg.norm(other)
        counts = np.maximum(np.rint(np.linalg.norm(edges, axis=1) / step), 1)
        steps = edges / np.where(box.periodic, counts, 1 / step)[:, None]
        periods = np.where(box.periodic, counts, np.arange(3) >= box.dimension).astype(np.int64)
        # A face that is shrink-wrapped moves with the outermost atom, and the grid must not.
        corner = (box.origin @ np.linalg.inv(steps) * box.periodic + offsets) @ steps
        return cls(corner, steps, periods, box.dimension)

    def places(self, nodes: NDArray[np.floating]) -> NDArray[np.float64]:
        return self.corner + nodes @ self.steps

    def nodes(self, places: NDArray[np.float64]) -> NDArray[np.float64]:
        return (places - self.corner) @ np.linalg.inv(self.steps)

    def wrapped(self, nodes: NDArray[Any]) -> NDArray[Any]:
        return np.where(self.periods > 0, nodes % np.maximum(self.periods, 1), nodes)

    def margins(self, distance: float) -> NDArray[np.float64]:
        """Returns how many steps along each axis a distance can span."""
        spans = distance * np.linalg.norm(np.linalg.inv(self.steps), axis=0)
        return spans * (np.arange(3) < self.dimension)

    def bricks(self, places: NDArray[np.float64], distance: float) -> list[NDArray[np.int64]]:
        """Returns the (2, 3) first node and shape of bricks that hold all nodes near the places."""
        if not len(places):
            return []
        nodes, margins = self.nodes(places), self.margins(distance)
        low = np.ceil(nodes.min(axis=0) - margins - 1e-6).astype(np.int64)
        high = np.floor(nodes.max(axis=0) + margins + 1e-6).astype(np.int64)
        if np.prod(high - low + 1.0) < _DENSE * len(places) + BRICK**3:
            bricks = np.indices((high - low) // BRICK + 1).reshape(3, -1).T
        else:
            blocks = np.unique((nodes - low) // _BLOCK, axis=0) * _BLOCK
            corners = np.array(list(product(*zip(-margins, margins + _BLOCK, strict=True))))
            bricks = np.clip(blocks[:, None] + corners, 0, high - low).reshape(-1, 3) // BRICK
            bricks = np.unique(bricks, axis=0).astype(np.int64)
        return [np.array([x, np.clip(high + 1 - x, 0, BRICK)]) for x in low + BRICK * bricks]
