"""A smooth curve for each strand, which on the grid is a staircase."""

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.dislocations.network import Network, Strand
from crgw_lammps.compile.decorators import nonallocating_kernel

_SMOOTHING = 2.2  # The width of the Gaussian, in faces.
_GAUSSIAN = np.exp(-0.5 * (np.arange(-8, 9) / _SMOOTHING) ** 2)
_GAUSSIAN /= _GAUSSIAN.sum()
# A Gaussian shrinks a loop, and smoothing what it removed puts most of that back.
_WEIGHTS = 2 * np.pad(_GAUSSIAN, 8) - np.convolve(_GAUSSIAN, _GAUSSIAN)
_MOST_CUT = 3  # No more faces than this are cut off an end.
_OVERHANG = 0.6  # A face this many spacings further from firm atoms than most is outside.


def smooth_curve(strand: Strand, network: Network, spacing: float) -> NDArray[np.float64]:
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
