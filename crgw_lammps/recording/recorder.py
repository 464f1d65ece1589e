"""The record of a series of frames: its log and lists, its trigger and its history."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np

from crgw_lammps.analyses.memory import Memories, memory_key, text_of
from crgw_lammps.analyses.watched import watched_sizes
from crgw_lammps.classifier import Classifier
from crgw_lammps.frame import Frame
from crgw_lammps.parallel.ranks import Ranks
from crgw_lammps.recording.checkpoint import Checkpoint
from crgw_lammps.recording.file_position import FilePosition
from crgw_lammps.recording.highest_number import highest_number
from crgw_lammps.recording.history import History
from crgw_lammps.recording.log import result_columns
from crgw_lammps.recording.log_files import LogFiles
from crgw_lammps.recording.step_result import StepResult
from crgw_lammps.recording.trigger import NEVER
from crgw_lammps.result import Result


class Recorder:
    """Records the frames that a host gives it. All ranks must call every method.

    The host decides which steps are logged. The frames need a step and a time.

    Args:
        paths: the files to write by keyword, such as "log" and "grain_file".
        start: where to go on from. A new series starts from `Checkpoint(Trigger(size, hold))`.
        append: whether to add to files that are there, whichever run they belong to.
        history: keeps the frames before the trigger fires.

    Attributes:
        checkpoint: the state after the last logged step.
        notes: on the first rank, what the user should know about the files. The host empties it.
    """

    def __init__(
        self,
        ranks: Ranks,
        classifier: Classifier,
        paths: Mapping[str, Path],
        start: Checkpoint,
        append: bool = False,
        history: History | None = None,
    ) -> None:
        self.checkpoint, self._history = start, history
        self._watched = watched_sizes(classifier.analyses)[start.trigger.watch]
        self._files = LogFiles(ranks, classifier.phases, classifier.analyses, paths, start, append)
        self.notes = list(self._files.notes)
        self._before_rows: list[tuple[Checkpoint, dict[str, FilePosition]]] = []
        if first := _first_memories(ranks, classifier, paths, start.memory):
            self.checkpoint = start._replace(
                memory={**start.memory, **first}, memory_before={**start.memory_before, **first}
            )

    @property
    def log_is_empty(self) -> bool:
        """Whether there is a log that has no row yet."""
        return self._files.log_is_empty

    def memory_before(self, step: int) -> Memories:
        """Returns the memory that the analyses start from on this step.

        A logged step may be analysed again, as at the start of a run, and must give the same.
        """
        last = self.checkpoint
        return last.memory_before if step == last.step else last.memory

    def add(
        self, frame: Frame, result: Result, volume: float, is_due: bool = True
    ) -> dict[str, float]:
        """Writes the rows of one step, and returns that of the log.

        Args:
            is_due: False for a row outside the regular schedule, such as the first of a new log.
                The trigger and the existing memories then do not advance.
        """
        step, time, before = frame.step, frame.time, self.checkpoint
        assert step is not None and time is not None
        self._before_rows.append((before, self._files.marks()))
        size = self._watched.of(result)
        after = self.checkpoint = before._replace(
            trigger=before.trigger.after(step, size) if is_due else before.trigger,
            step=step,
            time=time,
            first_step=step if before.step == NEVER else before.first_step,
            memory=result.memory if is_due else {**result.memory, **before.memory},
            memory_before=before.memory_before if step == before.step else before.memory,
        )
        row = self.values(frame, result, volume)
        self.checkpoint = after._replace(files=self._files.add(row, result, is_due))
        if self._history and not before.trigger.fired:
            self._history.keep(frame, result, time)
            if after.trigger.fired:
                self.notes += self._history.write()
        return row

    def start_memories(self, result: Result) -> None:
        """Lets an analysis that has no memory yet begin with this result, which is not logged."""
        if result.memory.keys() - self.checkpoint.memory.keys():
            memory = {**result.memory, **self.checkpoint.memory}
            self.checkpoint = self.checkpoint._replace(memory=memory)

    def can_take_back(self) -> bool:
        return bool(self._before_rows)

    def take_back(self, first_step: int) -> None:
        """Removes the rows from this step on, as far as they are not final."""
        while self._before_rows and self.checkpoint.step >= first_step:
            self.checkpoint, marks = self._before_rows.pop()
            self._files.rewind(marks, self.checkpoint.step)

    def make_final(self) -> None:
        """Makes the rows so far permanent, and frees the states that `take_back` would need."""
        self._before_rows.clear()

    def trigger_values(self) -> dict[str, float]:
        """Returns the columns of the trigger, which are known even before the first frame."""
        return self.checkpoint.trigger.columns

    def values(self, frame: Frame, result: Result, volume: float) -> dict[str, float]:
        """Returns all columns of the log for a frame, whether or not it is logged."""
        when = {"step": frame.step or 0, "time": frame.time or 0.0, "volume": volume}
        return when | result_columns(result) | self.trigger_values()

    def step_result(self, frame: Frame, result: Result) -> StepResult:
        """Returns the result with the frame's place in the run, and the state of the trigger."""
        trigger = self.checkpoint.trigger
        return StepResult(
            **vars(result),
            step=frame.step or 0,
            time=frame.time or 0.0,
            ids=frame.ids.astype(np.int64),
            nucleated=trigger.fired,
            first_passage=trigger.first_passage,
        )

    def close(self) -> None:
        self._files.close()


def _first_memories(
    ranks: Ranks, classifier: Classifier, paths: Mapping[str, Path], known: Memories
) -> Memories:
    """Returns what the analyses that have no memory start with. All ranks must call it."""
    lacking = {
        key: analysis
        for analysis in classifier.analyses
        if analysis.remembers
        and (key := memory_key(analysis, classifier.phases, classifier.settings)) not in known
    }
    if not lacking:
        return {}
    memories = {}
    with ranks.together():
        for key, analysis in lacking.items() if ranks.rank == 0 else ():
            keywords = "log", *(listing.keyword for listing in analysis.listings)
            files = [paths[keyword] for keyword in keywords if keyword in paths]
            if (memory := analysis.first_memory(partial(highest_number, files))) is not None:
                memories[key] = text_of(memory)
    return ranks.broadcast(memories)
