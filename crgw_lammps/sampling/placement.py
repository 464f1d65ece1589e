"""Choosing the basin and the interfaces.

Each choice rests only on trials that have ended, so none of them biases the rate.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.sampling.records import Basin, Segment
from crgw_lammps.sampling.rounds import Crossing, Stage, flux, past

# The cost of a given precision changes little for chances from 0.1 to 0.5.
_CHANCE = 0.3
_LARGEST_WIDENING = 1.6
_FEWEST_CROSSINGS = 8
# The first interface is outside the basin if the melt is past it for this share of the time. The
# longer the survey finds no such level, the more it accepts.
_TIME_BEYOND, _MOST_TIME_BEYOND = 0.05, 0.15
# Of the survey, whose orders are the least of three. A single analysis is in it half of the time.
_TIME_IN_BASIN = 0.7
_LEVELS_TRIED = 200
_TRIALS_A_SUCCESS = 20  # A stage may always take so many.


@dataclass(frozen=True)
class Request:
    """What the user asked for, as values of the order parameter.

    Attributes:
        is_count: whether the order parameter is a whole number from 1 on.
        basin, interfaces: if the user chose them. Further interfaces follow the last one given.
    """

    target: float
    is_count: bool = True
    basin: float | None = None
    interfaces: tuple[float, ...] = ()
    seed: int = 1

    def at_least(self, level: float) -> float:
        """The lowest value that the order parameter can have from this level on."""
        return float(math.ceil(level - 1e-9)) if self.is_count and level > 1 else float(level)


def find_basin(
    request: Request, survey: Sequence[Segment], length: int, is_last_look: bool
) -> Basin | None:
    """None if the survey has seen too little. `length` is that of its segments."""
    traces = [np.array(segment.orders) for segment in survey if segment.orders]
    if not traces:
        return None
    edge = request.basin
    if edge is None:
        # Where nuclei are frequent, many segments are no melt any more.
        usual = [np.quantile(trace, _TIME_IN_BASIN, method="lower") for trace in traces]
        edge = float(np.quantile(usual, 0.25, method="lower"))
    if request.interfaces:
        first = request.interfaces[0]
        return Basin(min(edge, math.nextafter(first, -math.inf)), first, length)
    peaks, returned = _excursions(traces, edge)
    peaks = peaks[peaks > edge]
    if not len(peaks):
        return None
    levels = np.unique(np.quantile(peaks, np.linspace(0, 1, _LEVELS_TRIED), method="lower"))
    crossings = len(peaks) - np.searchsorted(np.sort(peaks), levels)
    beyond = 1 - np.searchsorted(np.sort(returned), levels) / max(len(returned), 1)
    allowed = np.clip(0.01 * len(traces), _TIME_BEYOND, _MOST_TIME_BEYOND)
    is_usable = (crossings >= _FEWEST_CROSSINGS) & (beyond <= allowed)
    if not (is_usable.any() or is_last_look):
        return None
    # The highest that every other segment crosses, or else the lowest.
    often = np.flatnonzero(is_usable & (crossings >= len(traces) / 2))
    first = float(levels[often[-1] if len(often) else is_usable.argmax()])
    return Basin(edge, min(first, request.target), length)


def _excursions(
    traces: Sequence[NDArray[np.float64]], edge: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The peak after each visit to the basin, and the orders between first and last visits."""
    peaks, returned = [np.zeros(0)], [np.zeros(0)]
    for trace in traces:
        if len(visits := np.flatnonzero(trace <= edge)):
            peaks.append(np.maximum.reduceat(trace, visits))
            returned.append(trace[visits[0] : visits[-1] + 1])
    return np.concatenate(peaks), np.concatenate(returned)


def next_interface(request: Request, basin: Basin, stages: Sequence[Stage]) -> float:
    """After these stages, which have all ended."""
    if len(stages) < len(request.interfaces):
        return request.interfaces[len(stages)]
    last, population = stages[-1].plan.goal, stages[-1].population or []
    if len(stages) == 1:
        peaks = [x for one in stages[0].counted if isinstance(one, Segment) for x in one.peaks]
        width = float(np.quantile(peaks, 1 - _CHANCE)) - last
        width = min(max(width, (last - basin.edge) / 8), last - basin.edge)
    else:
        chance = flux(population) / flux(stages[-2].population or [])
        # The chance falls about exponentially with the width.
        widening = math.log(_CHANCE) / min(math.log(chance), -1e-9)
        width = (last - stages[-2].plan.goal) * min(max(widening, 0.5), _LARGEST_WIDENING)
    has_cluster = request.is_count and last >= 1
    if has_cluster:  # It gains so many atoms by flicker, without growing.
        width = max(width, math.sqrt(last))
    # An interface that most points have jumped already would be of no use.
    typical = float(np.quantile([c.point.order for c in population], 0.5, method="lower"))
    goal = max(last + width, typical + (typical > last) * width / 8)
    goal = request.at_least(round(goal) if has_cluster else goal)
    return request.target if goal > request.target - 0.3 * width else goal


def most_trials(population: list[Crossing], goal: float, successes: int) -> int:
    """The limit of a stage, or 0 for none.

    Points that have jumped the goal may carry nearly all the flux through it. More trials from the
    others are of no use once a success would weigh little beside them.
    """
    jumped = flux(past(population, goal))
    if not jumped:
        return 0
    return math.ceil(successes * max(flux(population) / jumped, _TRIALS_A_SUCCESS))
