"""Joining pieces of crystal that touch and have nearly the same mean orientation."""

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.grains.quaternions import (
    Symmetries,
    nearest_equivalent,
    normalised,
    quaternion_at,
    set_quaternion,
)
from crgw_lammps.compile.decorators import inlined, nonallocating_kernel

# Close pairs are joined first, so that a small piece cannot bridge two grains.
_STAGES = (0.25, 0.5, 0.75, 1.0, 1.0)


def merged_pieces(
    contacts: NDArray[np.int64],
    phases: NDArray[np.int64],
    sums: NDArray[np.float64],
    symmetries: Symmetries,
    angle: float,
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Returns for each piece the lowest piece that it is joined to, and their mean orientation.

    Args:
        contacts: (k, 2) pairs of pieces.
        sums: (pieces, 4) the sum of the quaternions of each piece's atoms.
        angle: the least misorientation of pieces that stay apart, in degrees.
    """
    roots, means = np.arange(len(phases)), sums.copy()
    likenesses = np.cos(np.radians(angle) * np.array(_STAGES) / 2)
    _merge(contacts, phases, symmetries, likenesses, roots, means)
    return roots, means


@inlined
def _root(roots: NDArray[np.int64], piece: int) -> int:
    while roots[piece] != piece:
        piece = roots[piece]
    return piece


@nonallocating_kernel
def _merge(
    contacts: NDArray[np.int64],
    phases: NDArray[np.int64],
    symmetries: Symmetries,
    likenesses: NDArray[np.float64],
    roots: NDArray[np.int64],
    sums: NDArray[np.float64],
) -> None:
    for least in likenesses:
        for contact in contacts:
            ends = _root(roots, contact[0]), _root(roots, contact[1])
            kept, other = min(ends), max(ends)
            if kept == other or phases[kept] != phases[other]:
                continue
            mean, term = (
                normalised(quaternion_at(sums, kept)),
                normalised(quaternion_at(sums, other)),
            )
            likeness, term = nearest_equivalent(symmetries, phases[kept], mean, term)
            if likeness > least:
                w, x, y, z = quaternion_at(sums, other)
                roots[other], weight = kept, (w * w + x * x + y * y + z * z) ** 0.5
                for axis, component in enumerate(term):
                    sums[kept, axis] += weight * component
    for piece in range(len(roots)):
        roots[piece], mean = _root(roots, piece), normalised(quaternion_at(sums, piece))
        _, mean = nearest_equivalent(symmetries, phases[piece], (1.0, 0.0, 0.0, 0.0), mean)
        set_quaternion(sums, piece, mean)
