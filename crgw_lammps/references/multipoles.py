"""The orientation of a molecule, as its multipoles of the ranks 1 to 4.

A multipole is a sum over atoms, so neither their order nor a symmetry of the molecule can matter.
One of rank l has 2 l + 1 components. It is stored as the charges on 2 l + 1 fixed directions that
have the same multipole, so that turning it needs only Legendre polynomials.

An orientation is a row of LANES numbers: a 1, and then the charges of the ranks in use, which
together have the norm 1. A particle that has no orientation has a row of zeros. The mismatch of two
rows is 1 less their scalar product: 0 if they agree or one is zero, and 1 on average at random.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.compile.decorators import inlined
from crgw_lammps.compile.simd import padded

HIGHEST_RANK = 4
LANES = (HIGHEST_RANK + 1) ** 2  # Rank l has the lanes from l^2 up to (l + 1)^2.
RANK_OF_LANE = np.sqrt(np.arange(LANES)).astype(np.int32)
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
    steps = np.arange(LANES) - RANK_OF_LANE**2
    heights, angles = (steps + 0.5) / (2 * RANK_OF_LANE + 1), _TWISTS[RANK_OF_LANE] * steps
    radii = np.sqrt(1 - heights**2)
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles), heights])


DIRECTIONS = _directions()
# Row l has the sign with which each lane of rank l enters a mismatch, and 0 in the other lanes.
SIGNS = np.zeros((HIGHEST_RANK + 1, padded(LANES)), np.float32)
SIGNS[RANK_OF_LANE, np.arange(LANES)] = np.where(RANK_OF_LANE, -1, 1)


def mismatch_form(rotation: NDArray[np.float64]) -> NDArray[np.float64]:
    """Returns the matrix M for which `a @ M @ b` is the mismatch of a with b, once b is turned."""
    cosines, form = DIRECTIONS @ rotation @ DIRECTIONS.T, np.zeros((LANES, LANES))
    for rank, signs in enumerate(SIGNS[:, :LANES]):
        block = np.ix_(signs != 0, signs != 0)
        form[block] = signs[rank**2] * legendre.py_func(rank, cosines[block], 1.0)  # type: ignore[attr-defined]
    return form


def mismatches(
    fixed: NDArray[np.floating], turned: NDArray[np.floating], rotation: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Returns the mismatch of each row of `fixed` with that of `turned`, after the rotation."""
    return np.array(((fixed @ mismatch_form(rotation)) * turned).sum(axis=-1))


# This turns the values of a multipole along the directions into its charges.
TO_CHARGES = np.linalg.inv(-mismatch_form(np.eye(3)))
