"""Which size a report follows, `largest` or `nucleus_size`, and which one a trigger followed."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from crgw_lammps.errors import CrgwError, unknown
from crgw_lammps.nucleation.first_passage import Run

_LEAST_NUCLEUS = 10


class Watch(NamedTuple):
    """A size that can be followed: its word after --watch, its column, and what it measures."""

    word: str
    column: str
    noun: str


LARGEST = Watch("largest", "largest", "largest cluster")
NUCLEUS = Watch("nucleus", "nucleus_size", "largest nucleus")
NUCLEUS_COLUMNS = ("nucleus_size", "nucleus_id", "nuclei")


def has_nuclei(log: dict[str, np.ndarray]) -> bool:
    """Says whether any row of the log was written with `nuclei yes`."""
    return bool(np.isfinite(log.get(NUCLEUS.column, np.nan)).any())


def choose_watch(
    word: str | None, paths: Sequence[Path], logs: Sequence[dict[str, np.ndarray]]
) -> tuple[Watch, list[str]]:
    """Returns the size to follow, and notes. By default it is the nucleus, if every row has it."""
    if word == LARGEST.word:
        return LARGEST, []
    if word not in (None, NUCLEUS.word):
        raise unknown("size to watch", word, (LARGEST.word, NUCLEUS.word))
    for path, log in zip(paths, logs, strict=True):
        is_missing = ~np.isfinite(log.get(NUCLEUS.column, np.full(len(log["step"]), np.nan)))
        if not is_missing.any():
            continue
        cause, cure = f"{path} has no {NUCLEUS.column}", "run with `nuclei yes`"
        if not is_missing[-1]:
            step = log["step"][np.flatnonzero(is_missing)[-1] + 1]
            cause, cure = f"{cause} before step {step}", f"give --start {step}"
        elif not is_missing.all():
            cause += " in its last rows"
        if word:
            raise CrgwError(f"{cause}; {cure}, or use --watch {LARGEST.word}")
        note = f"{cause}, so the report follows `largest`; to follow the nucleus, {cure}"
        return LARGEST, [note] if any(map(has_nuclei, logs)) else []
    return NUCLEUS, []


def following_nucleus(run: Run, log: dict[str, np.ndarray]) -> Run:
    """Returns the run with `nucleus_size` as its size. `log` has the same rows."""
    sizes = log[NUCLEUS.column].astype(float)
    # A seed must stand out from the other nuclei, of which the log has only the number.
    others = max(float(np.nan_to_num(log.get("nuclei", [0])[0])) - 1, 0)
    solid = sizes[0] + _LEAST_NUCLEUS * others
    return replace(run, largest=sizes, solid=solid, clusters=others + 1, noun=NUCLEUS.noun)


def watched_by_trigger(log: dict[str, np.ndarray]) -> Watch | None:
    """Returns the size that the trigger followed, or None if the log does not show it.

    A log does not record the keywords. But the trigger's size must have stayed above some
    threshold from the first passage until it fired, and never for so long before.
    """
    if "nucleated" not in log or "first_passage" not in log or not log["nucleated"][-1]:
        return None
    if not has_nuclei(log):
        return LARGEST
    fired = np.flatnonzero(log["nucleated"] == 0).max(initial=-1) + 1
    passages = np.flatnonzero(log["step"][: fired + 1] == log["first_passage"][-1])
    if not len(passages):
        return None
    fitting = [x for x in (LARGEST, NUCLEUS) if _could_fire(log[x.column], passages[-1], fired)]
    return fitting[0] if len(fitting) == 1 else None


def _could_fire(sizes: np.ndarray, passage: int, fired: int) -> bool:
    hold = fired - passage + 1
    # The first row may be off the schedule, and then the trigger did not see it.
    before = np.nan_to_num(sizes[1:passage])
    threshold = before[-1] if len(before) else 0
    if len(before) >= hold:
        threshold = max(threshold, sliding_window_view(before, hold).min(axis=1).max())
    return bool(sizes[passage : fired + 1].min() > math.ceil(threshold))
