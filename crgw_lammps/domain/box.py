"""The simulation cell: fractional coordinates, wrapping and grids of points."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.compile.decorators import nonallocating_kernel
from crgw_lammps.compile.vectors import cross, dot, vector_at
from crgw_lammps.errors import CrgwError
from crgw_lammps.frame import Frame

# A larger grid is refused. The positions alone of this one take 1.2 GB.
MAX_GRID_POINTS = 50_000_000
# A cell counts as flat if its volume is below this share of the product of its edge lengths.
_FLATTEST = 1e-14


@dataclass(frozen=True)
class Box:
    """A cell whose non-periodic edges are replaced by unit vectors normal to the periodic ones.

    Attributes:
        edges: (3, 3) the edge vectors, as rows.
        inverse: (3, 3) `(position - origin) @ inverse` is a fractional coordinate.
        periodic: (3,) whether the cell repeats along each edge.
        heights: (3,) the distances between opposite faces.
    """

    edges: NDArray[np.float64]
    inverse: NDArray[np.float64]
    origin: NDArray[np.float64]
    periodic: NDArray[np.bool_]
    dimension: int
    heights: NDArray[np.float64]

    @classmethod
    def of(cls, frame: Frame) -> "Box":
        periodic = np.array(frame.periodic, dtype=bool)
        edges = np.array(frame.cell, dtype=np.float64, order="C")
        origin = np.array(frame.origin, dtype=np.float64)
        if frame.dimension == 2:
            periodic[2], edges[:, 2], origin[2] = False, 0, 0
        inverse, heights = np.empty((3, 3)), np.empty(3)
        if not (all(periodic.tolist()) and _invert(edges, origin, inverse, heights)):
            _complete(edges, origin, periodic)
            if not _invert(edges, origin, inverse, heights):
                raise CrgwError(
                    "the periodic edges of the box span no volume; give a cell, or make those "
                    "sides non-periodic"
                )
        return cls(edges, inverse, origin, periodic, frame.dimension, heights)

    def fractional(self, positions: NDArray[np.float64]) -> NDArray[np.float64]:
        return (positions - self.origin) @ self.inverse

    def wrapped(self, positions: NDArray[np.float64]) -> NDArray[np.float64]:
        """Returns the positions moved into the cell along its periodic edges."""
        return positions - (np.floor(self.fractional(positions)) * self.periodic) @ self.edges


@nonallocating_kernel
def _invert(
    edges: NDArray[np.float64],
    origin: NDArray[np.float64],
    inverse: NDArray[np.float64],
    heights: NDArray[np.float64],
) -> bool:
    """Fills `inverse` and `heights`, and says whether the cell is finite and has a volume."""
    a, b, c = vector_at(edges, 0), vector_at(edges, 1), vector_at(edges, 2)
    volume = dot(a, cross(b, c))
    for axis, normal in enumerate((cross(b, c), cross(c, a), cross(a, b))):
        heights[axis] = abs(volume) / math.sqrt(dot(normal, normal))
        for row in range(3):
            inverse[row, axis] = normal[row] / volume
    is_finite = math.isfinite(volume + origin[0] + origin[1] + origin[2])
    return is_finite and abs(volume) > _FLATTEST * math.sqrt(dot(a, a) * dot(b, b) * dot(c, c))


def _complete(
    edges: NDArray[np.float64], origin: NDArray[np.float64], periodic: NDArray[np.bool_]
) -> None:
    """Replaces the non-periodic edges by unit vectors normal to the periodic ones, in place."""
    periodic_edges = edges[periodic]
    if not (np.isfinite(periodic_edges).all() and np.isfinite(origin).all()):
        raise CrgwError("the box is not finite; the simulation has probably blown up")
    edges[~periodic] = (
        np.linalg.svd(periodic_edges)[2][len(periodic_edges) :]
        if len(periodic_edges)
        else np.eye(3)
    )


def grid_points(frame: Frame, step: float) -> NDArray[np.float64]:
    """Returns a grid of (m, 3) points that fills the cell, at most `step` apart along each edge.

    Where the cell has no edge, the grid spans the atoms instead.
    """
    if not 0 < step < np.inf:
        raise CrgwError(f"the grid step must be a distance above 0, not {step}")
    edges, corner = np.array(frame.cell, dtype=float), np.array(frame.origin, dtype=float)
    for axis in np.flatnonzero(~edges.any(axis=1)) if len(frame) else ():
        corner[axis] = frame.positions[:, axis].min()
        edges[axis, axis] = np.ptp(frame.positions[:, axis])
    if frame.dimension == 2:
        edges[2], corner[2] = 0, 0
    counts = np.maximum(np.ceil(np.linalg.norm(edges, axis=1) / step), 1)
    if counts.prod() > MAX_GRID_POINTS:
        raise CrgwError(
            f"a grid step of {step} gives {counts.prod():.3g} points and the limit is "
            f"{MAX_GRID_POINTS:,}; use a larger step"
        )
    axes = np.meshgrid(*(np.arange(count) / count for count in counts), indexing="ij")
    return corner + np.stack(axes, axis=-1).reshape(-1, 3) @ edges
