"""One rank's points, checked and brought near the cell."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.compile.decorators import nonallocating_kernel
from crgw_lammps.compile.simd import padded
from crgw_lammps.compile.vectors import apply_transposed, minus, vector_at
from crgw_lammps.domain.box import Box

# LAMMPS lets atoms drift a little past a face. Wrapping those would stretch a rank's bounds over
# the whole box, so only atoms further out than this, in cell edges, are wrapped.
DRIFT = 0.25
# A position beyond this many distance units is invalid: the simulation has blown up.
_LARGEST_COORDINATE = 1e30


class Points(NamedTuple):
    """A rank's positions, in the two forms that the halo needs.

    Attributes:
        positions: (n, 3) Cartesian coordinates.
        fractions: (3, n padded) fractional coordinates, padded with NaN.
        bounds: (2, 3) the lowest and the highest fractional coordinates. They are infinite if there
            are no points.
        invalid: the index of the first point that is not finite or is absurdly far away, or -1. If
            there is one, the arrays are incomplete.
    """

    positions: NDArray[np.float64]
    fractions: NDArray[np.float64]
    bounds: NDArray[np.float64]
    invalid: int


def place_in_box(positions: NDArray[np.float64], box: Box) -> Points:
    """Returns a copy of the positions, with those far outside a periodic face wrapped back."""
    placed = np.array(positions, dtype=np.float64, order="C").reshape(-1, 3)
    if box.dimension == 2:
        placed[:, 2] = 0
    fractions = np.empty((3, padded(len(placed))))
    bounds = np.empty((2, 3))
    invalid = _place(placed, box.edges, box.inverse, box.origin, box.periodic, fractions, bounds)
    return Points(placed, fractions, bounds, invalid)


@nonallocating_kernel
def _place(
    positions: NDArray[np.float64],
    edges: NDArray[np.float64],
    to_fractions: NDArray[np.float64],
    origin: NDArray[np.float64],
    periodic: NDArray[np.bool_],
    fractions: NDArray[np.float64],
    bounds: NDArray[np.float64],
) -> int:
    """Wraps `positions` in place, fills `fractions` and `bounds`, and returns `Points.invalid`."""
    inverse = vector_at(to_fractions, 0), vector_at(to_fractions, 1), vector_at(to_fractions, 2)
    for axis in range(3):
        bounds[0, axis], bounds[1, axis] = np.inf, -np.inf
        for point in range(len(positions), fractions.shape[1]):
            fractions[axis, point] = np.nan  # Padding then fails every comparison.
    for point in range(len(positions)):
        position = vector_at(positions, point)
        if not abs(position[0]) + abs(position[1]) + abs(position[2]) < _LARGEST_COORDINATE:
            return point
        fractional = apply_transposed(inverse, minus(position, (origin[0], origin[1], origin[2])))
        for axis in range(3):
            fraction = fractional[axis]
            if periodic[axis] and abs(fraction - 0.5) > 0.5 + DRIFT:
                whole_edges = np.floor(fraction)
                fraction -= whole_edges
                for component in range(3):
                    positions[point, component] -= whole_edges * edges[axis, component]
            fractions[axis, point] = fraction
            bounds[0, axis] = min(bounds[0, axis], fraction)
            bounds[1, axis] = max(bounds[1, axis], fraction)
    return -1
