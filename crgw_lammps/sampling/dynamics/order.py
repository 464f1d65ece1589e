"""The order parameter of a labelled frame, and whether its nucleus meets its image."""

from collections.abc import Sequence

import numpy as np

from crgw_lammps.domain.box import Box
from crgw_lammps.errors import unknown
from crgw_lammps.frame import Frame
from crgw_lammps.parallel.ranks import Ranks
from crgw_lammps.recording.log import result_columns
from crgw_lammps.result import Result

_NEAREST_ATOMS = 5
_BINS = 256
# A nucleus has a skin of about one layer that is not labelled, and so has its image. They meet if
# the gap between the labelled atoms is less than this many times `link`.
_NARROWEST_GAP_IN_LINKS = 2.0


def check_order(name: str, phases: Sequence[str]) -> None:
    kinds = ("largest", "count", "fraction")
    choices = ["largest", *(f"{kind}_{phase}" for kind in kinds for phase in phases)]
    if name not in choices:
        raise unknown("order parameter", name, choices)


def is_count(name: str) -> bool:
    """Returns whether this order parameter is a number of atoms, and not a fraction."""
    return not name.startswith("fraction")


def order_of(name: str, result: Result, ranks: Ranks) -> float:
    """Returns the value of the named order parameter. Every rank must call this.

    In many melts no atom is labelled for most of the time, and a value of 0 would show no progress.
    So 0 is replaced by a part of one atom, which rises as the most crystalline atoms get nearer to
    a reference.
    """
    if value := result_columns(result)[name]:
        return float(value)
    padded = np.append(result.distances, np.ones(_NEAREST_ATOMS + 1))
    nearest = ranks.gather(np.partition(padded, _NEAREST_ATOMS)[:_NEAREST_ATOMS])
    closeness = min(1 - float(np.sort(nearest, axis=None)[:_NEAREST_ATOMS].mean()), 0.999)
    return closeness if is_count(name) else closeness / max(result.atom_count, 1)


def meets_image(frame: Frame, result: Result, ranks: Ranks) -> bool:
    """Returns whether the largest cluster nearly spans the box along a periodic edge.

    Every rank must call this.
    """
    if not result.largest.size:
        return False
    box = Box.of(frame)
    bins = np.floor(box.fractional(frame.positions[result.clusters == 1]) * _BINS).astype(int)
    for axis in np.flatnonzero(box.periodic):
        occupied = np.flatnonzero(ranks.sum(np.bincount(bins[:, axis] % _BINS, minlength=_BINS)))
        gap = np.diff(occupied, append=occupied[0] + _BINS).max() / _BINS * box.heights[axis]
        if gap < _NARROWEST_GAP_IN_LINKS * result.link:
            return True
    return False
