"""Carrying out a task, with any dynamics."""

import math
from typing import Any, Protocol

from crgw_lammps.sampling.records import IN_BASIN, MELT, SURVEY, Point, Segment, Shot, Task

_CONFIRMATIONS = 2


class BreakdownError(Exception):
    """The trajectory lost atoms or blew up."""


class Dynamics(Protocol):
    """A system that can be saved, restored, and advanced from one analysis to the next.

    Attributes:
        order, volume: at the latest analysis.
        time: simulated since `restore`.
        seconds: spent in `advance` since `restore`.
    """

    order: float
    volume: float
    time: float
    seconds: float

    def restore(self, name: str, seed: int) -> None:
        """What follows depends on the seed."""

    def advance(self, briefly: bool = False) -> None:
        """`briefly` is for a part of an atom's vibration. May raise `BreakdownError`."""

    def begin_path(self) -> None:
        """The path that leads to the next point starts here."""

    def save(self, name: str) -> None: ...

    def save_point(self, name: str, order: float) -> Point:
        """With the order that it has held. Also saves the path that led here."""


def run_trial(dynamics: Dynamics, task: Task) -> Shot | Segment:
    try:
        dynamics.restore(task.start, task.seed)
        return (_segment if task.stage == IN_BASIN else _shot)(dynamics, task)
    except BreakdownError as error:
        return lost_trial(task, str(error), dynamics.seconds)


def lost_trial(task: Task, reason: str, seconds: float = 0.0) -> Shot | Segment:
    kind = Segment if task.stage == IN_BASIN else Shot
    return kind(**_identity(task), lost=reason, seconds=seconds)


def _identity(task: Task) -> dict[str, Any]:
    return {"round": task.round, "stage": task.stage, "index": task.index, "start": task.start}


def _next_order(dynamics: Dynamics, confirmed_from: float, basin: float) -> float:
    """Advances. An order from that level on is the least of a few analyses in quick succession.

    Small clusters join for an instant and part again. Such spikes would make up most crossings,
    and lead nowhere. The rate is the same without them, as a nucleus that grows for good holds
    each size. Only the first analysis can find the basin, so that all trials look for it alike.
    """
    dynamics.advance()
    order = dynamics.order
    for _ in range(_CONFIRMATIONS):
        if order < confirmed_from or order <= basin:
            break
        dynamics.advance(briefly=True)
        order = min(order, max(dynamics.order, math.nextafter(basin, math.inf)))
    return order


def _shot(dynamics: Dynamics, task: Task) -> Shot:
    peak = -math.inf
    while True:
        order = _next_order(dynamics, math.nextafter(peak, math.inf), task.basin)
        peak = max(peak, order)
        if not task.basin < order < task.goal:
            break
    points = (dynamics.save_point(task.name, order),) if order >= task.goal else ()
    return Shot(
        **_identity(task), points=points, peak=peak, time=dynamics.time, seconds=dynamics.seconds
    )


def _settle(dynamics: Dynamics, task: Task) -> bool:
    """Runs until counting can start. False if the target came first."""
    # All runs start from one melt, and need time to become independent.
    left = task.length if task.start == MELT else 1
    while left > 0 or (task.round != SURVEY and dynamics.order > task.basin):
        left -= 1
        if _next_order(dynamics, task.target, task.basin) >= task.target:
            return False
    dynamics.begin_path()
    return True


def _segment(dynamics: Dynamics, task: Task) -> Segment:
    is_melt = task.from_basin is not None or _settle(dynamics, task)
    from_basin = task.from_basin is not False
    points: list[Point] = []
    peaks: list[float] = []
    orders: list[float] = []
    started, exposure, time_beyond = dynamics.time, 0.0, 0.0
    while is_melt and len(orders) < task.length:
        before = dynamics.time
        order = _next_order(dynamics, -math.inf if task.round == SURVEY else task.goal, task.basin)
        orders.append(order)
        exposure += (dynamics.time - before) * dynamics.volume
        time_beyond += (dynamics.time - before) * (order >= task.goal)
        if order <= task.basin:
            from_basin = True
            dynamics.begin_path()
        elif order >= task.goal and from_basin:
            from_basin = False
            points.append(dynamics.save_point(f"{task.name}-{len(points)}", order))
            peaks.append(order)
        elif peaks and not from_basin:
            peaks[-1] = max(peaks[-1], order)
        is_melt = order < task.target
    end = f"{task.name}-end" if is_melt else ""
    if end:
        dynamics.save(end)
    return Segment(
        **_identity(task),
        points=tuple(points),
        time=dynamics.time - started,
        seconds=dynamics.seconds,
        exposure=exposure,
        time_beyond=time_beyond,
        peaks=tuple(peaks),
        orders=tuple(orders) if task.round == SURVEY else (),
        end=end,
        from_basin=None if task.round == SURVEY else from_basin,
    )
