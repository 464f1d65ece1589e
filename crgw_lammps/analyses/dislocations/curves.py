"""A smooth curve for each strand, which on the grid is a staircase."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.dislocations.network import Network, Strand
from crgw_lammps.compile.decorators import nonallocating_kernel

_SMOOTHING = 2.2  # The width of the Gaussian, in faces.
_GAUSSIAN = np.exp(-0.5 * (np.arange(-8, 9) / _SMOOTHING) ** 2)
_GAUSSIAN /= _GAUSSIAN.sum()
# A Gaussian shrinks a loop, and smoothing what it removed puts most of that back.
_WEIGHTS = 2 * np.pad(_GAUSSIAN, 8) - np.convolve(_GAUSSIAN, _GAUSSIAN)
# So many points at a junction bend towards it, and so many beyond those show where an arm points.
_BENT_POINTS, _AIMING_POINTS = 4, 4
_POINT_STEP = 0.7  # The points of a curve are about this many spacings apart.
_STAY, _FARTHEST_MOVE = 0.04, 2.5  # A junction resists so much, and moves so many spacings at most.
_MOST_CUT = 3  # No more faces than this are cut off an end.
_OVERHANG = 0.6  # A face this many spacings further from firm atoms than most is outside.


def smooth_curves(
    strands: Sequence[Strand], network: Network, junctions: Mapping[int, int], spacing: float
) -> list[NDArray[np.float64]]:
    """Returns the points of each strand's curve. Those at one of `junctions` meet there."""
    curves = [_smooth_curve(strand, network, spacing) for strand in strands]
    arms = [
        (junctions[end], curve[:: 1 - 2 * side])
        for strand, curve in zip(strands, curves, strict=True)
        for side, end in enumerate(strand.ends)
        if end in junctions and len(network.at[end]) > 2
    ]
    if arms:
        _sharpen_junctions([number for number, _ in arms], [arm for _, arm in arms], spacing)
    return curves


def _sharpen_junctions(
    numbers: Sequence[int], arms: Sequence[NDArray[np.float64]], spacing: float
) -> None:
    """Moves each junction to where its arms point, which are curves that start at it.

    Where cores overlap, the circuits join the lines at once, and so cut a sharp corner.
    """
    bent = [min(_BENT_POINTS, (len(arm) - 1) // 3) for arm in arms]
    places = [
        (k, min(k + _AIMING_POINTS, len(arm) - 1 - k)) for k, arm in zip(bent, arms, strict=True)
    ]
    near, far = np.swapaxes(
        [arm[list(two)] - arm[0] for two, arm in zip(places, arms, strict=True)], 0, 1
    )
    ways = (far - near) / (_AIMING_POINTS * _POINT_STEP * spacing)  # A short arm has less say.
    across = (
        np.square(ways).sum(axis=1)[:, None, None] * np.eye(3) - ways[:, None] * ways[:, :, None]
    )
    junctions = np.unique(numbers, return_inverse=True)[1]
    sums, pulls = np.zeros((junctions.max() + 1, 3, 3)), np.zeros((junctions.max() + 1, 3, 1))
    np.add.at(sums, junctions, across)
    np.add.at(pulls, junctions, across @ near[:, :, None])
    moves = np.linalg.solve(sums + _STAY * np.eye(3), pulls)[junctions, :, 0]
    moves /= np.maximum(
        np.linalg.norm(moves, axis=1, keepdims=True) / (_FARTHEST_MOVE * spacing), 1
    )
    for arm, count, move, step in zip(arms, bent, moves, near, strict=True):
        shares = np.arange(max(count, 1))[:, None] / max(count, 1)
        arm[: len(shares)] = arm[0] + move + shares * (step - move)


def _smooth_curve(strand: Strand, network: Network, spacing: float) -> NDArray[np.float64]:
    """Returns the points of a curve. Junctions stay where they are, and a loop stays closed."""
    is_loop = network.at[strand.ends[0]] == [strand, strand]
    if is_loop:
        points = np.concatenate([strand.points[1:-1], strand.points[1:2] + strand.span])
    else:
        points = _without_overhangs(strand, network, spacing)
    curve = np.empty((len(points), 3))
    _smooth(np.ascontiguousarray(points), is_loop, _WEIGHTS, curve)
    return curve


@nonallocating_kernel
def _smooth(
    points: NDArray[np.float64],
    is_loop: bool,
    weights: NDArray[np.float64],
    curve: NDArray[np.float64],
) -> None:
    """Filters the way from the chord, which repeats in a loop, and is odd about fixed ends."""
    last, reach = len(points) - 1, len(weights) // 2
    for index in range(last + 1):
        for axis in range(3):
            start, slope = points[0, axis], (points[last, axis] - points[0, axis]) / last
            curve[index, axis] = start + index * slope
            for tap, weight in enumerate(weights):
                other = (index + tap - reach) % (last if is_loop else 2 * last)
                other, sign = (other, 1) if other <= last else (2 * last - other, -1)
                curve[index, axis] += sign * weight * (points[other, axis] - start - other * slope)


def _without_overhangs(strand: Strand, network: Network, spacing: float) -> NDArray[np.float64]:
    """Cuts off the free ends that stick out into a vacuum or a melt, as the grid goes on there."""
    if not any(is_free := [len(network.at[end]) == 1 for end in strand.ends]):
        return strand.points
    depths = strand.faces["depth"]
    inside = np.flatnonzero(depths <= np.sort(depths)[len(depths) // 2] + _OVERHANG * spacing)
    first = min(inside[0], _MOST_CUT) * is_free[0]
    last = max(inside[-1], len(depths) - 1 - _MOST_CUT) if is_free[1] else len(depths) - 1
    points = strand.points[first : last + 3].copy()
    for side, is_cut in ((0, first > 0), (1, last < len(depths) - 1)):
        if is_cut:  # The line ends halfway to the face that was cut off.
            points[-side] = (points[-side] + points[1 - 3 * side]) / 2
    return points
