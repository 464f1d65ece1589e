"""Timing on a noisy machine: rivals take turns, and each keeps its median or its least time."""

import statistics
import time
from collections.abc import Callable, Mapping

import ase

from benchmarks.snapshots import MELTING_POINTS, snapshot

Tasks = Mapping[str, Callable[[], object]]


def _in_turns(tasks: Tasks, rounds: int, clock: Callable[[], float]) -> dict[str, list[float]]:
    """The seconds of each round, after one round that loads and warms everything."""
    times: dict[str, list[float]] = {name: [] for name in tasks}
    for _ in range(rounds + 1):
        for name, task in tasks.items():
            start = clock()
            task()
            times[name].append(clock() - start)
    return {name: seconds[1:] for name, seconds in times.items()}


def median_times(tasks: Tasks, rounds: int = 7) -> dict[str, float]:
    """The median seconds on the clock."""
    times = _in_turns(tasks, rounds, time.perf_counter)
    return {name: statistics.median(seconds) for name, seconds in times.items()}


def least_cpu_times(tasks: Tasks, rounds: int = 11) -> dict[str, float]:
    """The least seconds of CPU time, for tasks on one thread. Other load disturbs this least."""
    times = _in_turns(tasks, rounds, time.process_time)
    return {name: min(seconds) for name, seconds in times.items()}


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
