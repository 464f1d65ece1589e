"""A simple liquid, against which the references are calibrated. It is the same on any machine."""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.compile.decorators import nonallocating_kernel

# By dimension: the atoms along an edge, and the share of the box that they fill. Both liquids are
# just short of freezing, as melts are.
_EDGE_ATOMS, _PACKING = {2: 20, 3: 7}, {2: 0.64, 3: 0.48}
# The starting lattice has melted after this many sweeps of moves up to this long.
_SWEEPS, _LONGEST_MOVE = 1500, 0.08


@cache
def hard_sphere_liquid(dimension: int) -> tuple[NDArray[np.float64], float]:
    """Returns the (n, 3) centres of spheres or discs of diameter 1, and their periodic edge."""
    side, volume = _EDGE_ATOMS[dimension], math.pi / (2 * dimension)
    edge = round(side * (volume / _PACKING[dimension]) ** (1 / dimension), 3)
    positions = np.zeros((3, side**dimension))
    positions[:dimension] = np.indices([side] * dimension).reshape(dimension, -1) * edge / side
    moves = np.zeros((_SWEEPS, side**dimension, 3))
    uniform = np.random.default_rng(0).random(moves[..., :dimension].shape)
    moves[..., :dimension] = (2 * uniform - 1) * _LONGEST_MOVE
    _monte_carlo(positions, edge, moves)
    return np.ascontiguousarray(positions.T), edge


@nonallocating_kernel
def _monte_carlo(positions: NDArray[np.float64], edge: float, moves: NDArray[np.float64]) -> None:
    """Tries (sweeps, n, 3) `moves` on (3, n) `positions`, and keeps those that overlap nothing."""
    for sweep in range(len(moves)):
        for atom in range(positions.shape[1]):
            x = (positions[0, atom] + moves[sweep, atom, 0]) % edge
            y = (positions[1, atom] + moves[sweep, atom, 1]) % edge
            z = (positions[2, atom] + moves[sweep, atom, 2]) % edge
            overlaps = 0
            for other in range(positions.shape[1]):
                a, b = abs(positions[0, other] - x), abs(positions[1, other] - y)
                c = abs(positions[2, other] - z)
                a, b, c = min(a, edge - a), min(b, edge - b), min(c, edge - c)
                overlaps += a * a + b * b + c * c < 1
            if overlaps == 1:  # An atom always overlaps its old place.
                positions[0, atom], positions[1, atom], positions[2, atom] = x, y, z
