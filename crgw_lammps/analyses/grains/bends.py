"""Telling a bent crystal from two grains with a low-angle boundary.

The atoms of two grains crowd around their two mean orientations, and few are halfway. In a bent
crystal as many are halfway as anywhere else.
"""

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.grains.field import Field
from crgw_lammps.analyses.grains.quaternions import (
    likeness_at,
    misorientations,
    nearest_equivalent,
    quaternion_at,
)
from crgw_lammps.compile.decorators import nonallocating_kernel
from crgw_lammps.parallel.ranks import Ranks

_WIDEST = 3.0  # The parts of a bent crystal differ by less than this many times `grain_angle`.
_LARGE_PART = 100  # The counts of a smaller part are too noisy to prove a boundary.
_LEAST_HALFWAY = 0.7  # A bend has this share of the atoms halfway that it has at the two means.


def bends_among(
    ranks: Ranks,
    field: Field,
    parts: NDArray[np.int32],
    contacts: NDArray[np.int64],
    phases: NDArray[np.int64],
    means: NDArray[np.float64],
    angle: float,
) -> NDArray[np.int64]:
    """Returns those of (k, 2) pairs of parts that are one bent crystal. All ranks must call it.

    Args:
        parts: (n,) the part of each atom, which is an index into `phases` and `means`.
    """
    pairs = np.unique(np.sort(contacts, axis=1), axis=0)
    pairs = pairs[(pairs[:, 0] != pairs[:, 1]) & (phases[pairs[:, 0]] == phases[pairs[:, 1]])]
    turns = misorientations(field.symmetries, phases[pairs[:, 0]], *means[pairs.T])
    is_close, shares = turns[:, 0] > likeness_at(_WIDEST * angle), np.zeros(len(pairs))
    if not is_close.any():
        return pairs[:0]
    shares[is_close] = _shares_halfway(ranks, field, parts, pairs[is_close], phases, means)
    is_bend, order = shares > _LEAST_HALFWAY, np.argsort(-shares, kind="stable")
    is_large = ranks.sum(np.bincount(parts, minlength=len(means))) >= _LARGE_PART
    return _unless_parted(
        pairs[order[is_bend[order]]], pairs[~is_bend & is_large[pairs].all(axis=1)]
    )


def _unless_parted(bends: NDArray[np.int64], boundaries: NDArray[np.int64]) -> NDArray[np.int64]:
    """Keeps the bends, best first, that would not join the two sides of a boundary.

    The middle of a wide boundary can be a part of its own, which bends into either grain.
    """
    parts = np.unique(bends)
    sides = parts.searchsorted(boundaries[np.isin(boundaries, parts).all(axis=1)])
    joined, kept = np.arange(len(parts)), []
    for row, (first, second) in enumerate(parts.searchsorted(bends)):
        trial = np.where(joined == joined[second], joined[first], joined)
        if (trial[sides[:, 0]] != trial[sides[:, 1]]).all():
            joined = trial
            kept.append(row)
    return bends[kept]


def _shares_halfway(
    ranks: Ranks,
    field: Field,
    parts: NDArray[np.int32],
    pairs: NDArray[np.int64],
    phases: NDArray[np.int64],
    means: NDArray[np.float64],
) -> NDArray[np.float64]:
    """Returns for each pair the atoms that are halfway, over those that are at the two means."""
    # Each pair is counted from both ends, and these are sorted by the part that they start from.
    ends = np.concatenate([pairs, pairs[:, ::-1]])
    order, counts = ends[:, 0].argsort(kind="stable"), np.zeros((len(ends), 2), np.int64)
    starts = ends[order, 0].searchsorted(np.arange(len(means) + 1))
    _count_on_the_way(field, parts, phases, means, starts, ends[order, 1], counts)
    at_mean, halfway = ranks.sum(counts)[order.argsort()].T.reshape(2, 2, -1)
    return halfway.sum(axis=0) / np.sqrt(np.maximum(at_mean, 1).prod(axis=0))


@nonallocating_kernel
def _count_on_the_way(
    field: Field,
    parts: NDArray[np.int32],
    phases: NDArray[np.int64],
    means: NDArray[np.float64],
    starts: NDArray[np.intp],
    others: NDArray[np.int64],
    counts: NDArray[np.int64],
) -> None:
    """Counts the atoms within a sixth of the way from their mean, and from halfway to another's."""
    for atom in field.atoms:
        part, phase = parts[atom], field.phases[atom]
        if starts[part] == starts[part + 1] or phase != phases[part]:
            continue
        mean = quaternion_at(means, part)
        own = nearest_equivalent(
            field.symmetries, phase, mean, quaternion_at(field.orientations, atom)
        )[1]
        for row in range(starts[part], starts[part + 1]):
            other = nearest_equivalent(
                field.symmetries, phase, mean, quaternion_at(means, others[row])
            )[1]
            along = length = 0.0
            for axis in range(4):
                step = other[axis] - mean[axis]
                along, length = along + (own[axis] - mean[axis]) * step, length + step * step
            counts[row, 0] += 6 * abs(along) < length
            counts[row, 1] += 6 * abs(along - length / 2) < length
