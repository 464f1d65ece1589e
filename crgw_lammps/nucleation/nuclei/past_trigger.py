"""Which size the trigger of a finished run followed. Its log does not record the keywords."""

import math
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from crgw_lammps.nucleation.nuclei.watch import LARGEST, WATCHES, Watch, has_nuclei
from crgw_lammps.recording.file_position import FilePosition
from crgw_lammps.recording.log_growth import place_of
from crgw_lammps.recording.resume_lines import lines_near
from crgw_lammps.recording.trigger import Trigger


def watched_by_trigger(path: Path, log: dict[str, np.ndarray]) -> Watch | None:
    """Returns None if neither the resume file nor the rows of the log tell."""
    if not has_nuclei(log):
        return LARGEST
    word = _word_in_resume_file(path, log["step"])
    return WATCHES.get(word) if word else _watch_that_fits(log)


def _word_in_resume_file(path: Path, steps: np.ndarray) -> str | None:
    """A line counts only if it has this log's checksum, as other runs may have had its name."""
    for step in steps[:-3:-1]:  # A killed job may have written its last row but not that line.
        words = set()
        # The report does not need this file, so one that is damaged is passed over.
        with suppress(KeyError, TypeError, ValueError):
            for line in lines_near(path.with_name(f".{path.name}.resume"), int(step)):
                trigger, logged_step, _, marks, *_ = line["checkpoint"]
                mark = FilePosition(*marks.get("log", ()))
                if logged_step == step and mark.size and place_of(path, mark):
                    words.add(Trigger(*trigger).watch)
        if words:
            # A run that was repeated with another `watch` can leave the very same log.
            return words.pop() if len(words) == 1 else None
    return None


def _watch_that_fits(log: dict[str, np.ndarray]) -> Watch | None:
    """Returns the one size that could have fired the trigger when it did, if only one could."""
    if "nucleated" not in log or "first_passage" not in log or not log["nucleated"][-1]:
        return None
    fired = np.flatnonzero(log["nucleated"] == 0).max(initial=-1) + 1
    passages = np.flatnonzero(log["step"][: fired + 1] == log["first_passage"][-1])
    if not len(passages):
        return None
    fitting = [x for x in WATCHES.values() if _could_fire(log[x.column], passages[-1], fired)]
    return fitting[0] if len(fitting) == 1 else None


def _could_fire(sizes: np.ndarray, passage: int, fired: int) -> bool:
    """The size must stay above some threshold until it fires, and never for so long before."""
    hold = fired - passage + 1
    # The first row may be off the schedule, and then the trigger did not see it.
    before = np.nan_to_num(sizes[1:passage])
    threshold = before[-1] if len(before) else 0
    if len(before) >= hold:
        threshold = max(threshold, sliding_window_view(before, hold).min(axis=1).max())
    return bool(sizes[passage : fired + 1].min() > math.ceil(threshold))
