"""The orientation of a molecule, as its multipoles of the ranks 1 to 4.

A multipole is a sum over atoms, so neither their order nor a symmetry of the molecule can matter.
One of rank l has 2 l + 1 components. It is stored as the charges on 2 l + 1 fixed directions that
have the same multipole, so that turning it needs only Legendre polynomials.

The quadrupole of a long flat molecule hardly changes when that rolls about its length. So such a
lath also has the quadrupole of its normal, which is the multipole ROLL.

An orientation is a row of LANES numbers: the charges of each multipole in use, and their norm. The
ranks together have the norm 1, and so has ROLL. The mismatch of two rows is the product of their
norms less that of their charges, summed over the multipoles. So only those count that both use, and
a particle with no orientation has a row of zeros. It is 0 if they agree, and on average 1 at
random, or 2 for a lath.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.compile.decorators import inlined
from crgw_lammps.compile.simd import padded

# A multipole is known by its index here. Those of rank 0 hold the norms of the others.
RANKS = np.array([0, 1, 2, 3, 4, 2, 0, 0, 0, 0], np.int32)
MULTIPOLES, ROLL = 6, 5
FIRST_LANES = np.append(0, np.cumsum(2 * RANKS + 1))
LANES = int(FIRST_LANES[-1])
MULTIPOLE_OF_LANE = np.arange(len(RANKS), dtype=np.int32).repeat(2 * RANKS + 1)
RANK_OF_LANE = RANKS[MULTIPOLE_OF_LANE]
NORM_LANES = np.flatnonzero(RANK_OF_LANE == 0)  # These are for the multipoles from 1 on.
# Two orientations are the same if their mismatch is below this. For a rod, that is 10 degrees.
SAME_ORIENTATION = 0.05
# The directions of each rank lie on a spiral. These twists, in radians, keep them independent.
_TWISTS = np.array([0.0, 2.0, 2.75, 2.0, 2.85])


@inlined
def legendre(rank: int, projection: Any, square: float) -> Any:
    """Returns r^l P_l(cos), from r cos and r^2."""
    second = projection * projection
    if rank == 0:
        return projection * 0.0 + 1.0
    if rank == 1:
        return projection * 1.0
    if rank == 2:
        return second * 1.5 - 0.5 * square
    if rank == 3:
        return (second * 2.5 - 1.5 * square) * projection
    return (second * 4.375 - 3.75 * square) * second + 0.375 * square * square


def _directions() -> NDArray[np.float64]:
    steps = np.arange(LANES) - FIRST_LANES[MULTIPOLE_OF_LANE]
    heights, angles = (steps + 0.5) / (2 * RANK_OF_LANE + 1), _TWISTS[RANK_OF_LANE] * steps
    radii = np.sqrt(1 - heights**2)
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles), heights])


DIRECTIONS = _directions()
# A row has the sign with which each lane of a multipole enters a mismatch, and 0 in the others.
SIGNS = np.zeros((len(RANKS), padded(LANES)), np.float32)
SIGNS[MULTIPOLE_OF_LANE, np.arange(LANES)] = np.where(RANK_OF_LANE, -1, 1)


def mismatch_form(rotation: NDArray[np.float64]) -> NDArray[np.float64]:
    """Returns the matrix M for which `a @ M @ b` is the mismatch of a with b, once b is turned."""
    cosines, form = DIRECTIONS @ rotation @ DIRECTIONS.T, np.zeros((LANES, LANES))
    for rank, signs in zip(RANKS, SIGNS[:, :LANES], strict=True):
        block = np.ix_(signs != 0, signs != 0)
        form[block] = signs[signs != 0] * legendre.py_func(rank, cosines[block], 1.0)  # type: ignore[attr-defined]
    return form


def mismatches(
    fixed: NDArray[np.floating], turned: NDArray[np.floating], rotation: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Returns the mismatch of each row of `fixed` with that of `turned`, after the rotation."""
    return np.array(((fixed @ mismatch_form(rotation)) * turned).sum(axis=-1))


# This turns the values of a multipole along the directions into its charges.
TO_CHARGES = np.linalg.inv(-mismatch_form(np.eye(3)))
