"""Timing on a noisy machine: rivals take turns, and each keeps its median time."""

import statistics
import time
from collections.abc import Callable, Mapping

import ase

from benchmarks.snapshots import MELTING_POINTS, snapshot


def median_times(
    tasks: Mapping[str, Callable[[], object]],
    rounds: int = 7,
    clock: Callable[[], float] = time.perf_counter,
) -> dict[str, float]:
    """Seconds, after one round that loads and warms everything.

    For tasks on one thread, the clock `time.process_time` leaves out the wait for a busy core.
    """
    times: dict[str, list[float]] = {name: [] for name in tasks}
    for _ in range(rounds + 1):
        for name, task in tasks.items():
            start = clock()
            task()
            times[name].append(clock() - start)
    return {name: statistics.median(seconds[1:]) for name, seconds in times.items()}


def copper(state: str, repeats: int | tuple[int, int, int] = 4) -> ase.Atoms:
    """864 atoms, "cold", "warm", "melting" or "liquid", repeated along each axis."""
    temperature = {"cold": 300, "warm": 880}.get(state, MELTING_POINTS["Cu"])
    block = snapshot("Cu", temperature, liquid=state == "liquid")
    block.wrap()
    return block.repeat(repeats)


def table(*rows: tuple[object, ...]) -> None:
    """Prints Markdown. The first row holds the headings."""
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in rows]
    print(lines[0], "|---" * len(rows[0]) + "|", *lines[1:], "", sep="\n", flush=True)
