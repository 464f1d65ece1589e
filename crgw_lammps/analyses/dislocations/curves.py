"""A smooth curve for each strand, which on the grid is a staircase."""

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.dislocations.network import Network, Strand

_SMOOTHING = 2.5  # The width of the Gaussian, in faces.
_OVERHANG = 0.45  # A face this many spacings further from firm atoms than most is outside.


def smooth_curve(strand: Strand, network: Network, spacing: float) -> NDArray[np.float64]:
    """Returns the points of a curve. Junctions stay where they are, and a loop stays closed."""
    from scipy.ndimage import gaussian_filter1d

    is_loop = network.at[strand.ends[0]] == [strand, strand]
    if is_loop:
        points = np.r_[strand.points[1:-1], strand.points[1:2] + strand.span]
    else:
        points = _without_overhangs(strand, network, spacing)
    chord = np.linspace(points[0], points[-1], len(points))
    bends = (points - chord)[:-1]
    if not is_loop:
        bends = np.r_[bends, [[0, 0, 0]], -bends[:0:-1]]  # This odd extension pins both ends.
    # A Gaussian shrinks a loop, and smoothing what it removed puts most of that back.
    smooth = gaussian_filter1d(bends, _SMOOTHING, axis=0, mode="wrap")
    smooth += gaussian_filter1d(bends - smooth, _SMOOTHING, axis=0, mode="wrap")
    curve = chord + smooth[np.arange(len(points)) % len(smooth)]
    for side in () if is_loop else (0, 1):
        if len(network.at[strand.ends[side]]) > 1:
            curve[-side] = points[-side]
    return np.array(curve)


def _without_overhangs(strand: Strand, network: Network, spacing: float) -> NDArray[np.float64]:
    """Cuts off the free ends that stick out into a vacuum or a melt, as the grid goes on there."""
    depths = strand.faces["depth"]
    inside = np.flatnonzero(depths <= np.median(depths) + _OVERHANG * spacing)
    is_free = [len(network.at[end]) == 1 for end in strand.ends]
    most = 3
    first = min(inside[0], most) * is_free[0]
    last = max(inside[-1], len(depths) - 1 - most) if is_free[1] else len(depths) - 1
    points = strand.points[first : last + 3].copy()
    for side, is_cut in ((0, first > 0), (1, last < len(depths) - 1)):
        if is_cut:  # The line ends halfway to the face that was cut off.
            points[-side] = (points[-side] + points[1 - 3 * side]) / 2
    return points
