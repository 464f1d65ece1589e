"""Which analysed steps of a LAMMPS job are recorded, as its steps go forwards and backwards."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

from crgw_lammps.analyses.memory import Memories, memory_key
from crgw_lammps.analyses.watched import trigger_size
from crgw_lammps.classifier import Classifier
from crgw_lammps.frame import Frame
from crgw_lammps.insitu.binding import Lammps
from crgw_lammps.insitu.options import Options
from crgw_lammps.insitu.output_paths import path_of
from crgw_lammps.insitu.resuming import checkpoint_of_restart, is_just_read
from crgw_lammps.recording.checkpoint import Checkpoint
from crgw_lammps.recording.history import History
from crgw_lammps.recording.log import result_columns
from crgw_lammps.recording.recorder import Recorder
from crgw_lammps.recording.resume_file import ResumeFile
from crgw_lammps.recording.step_result import StepResult
from crgw_lammps.recording.trigger import NEVER, Trigger
from crgw_lammps.result import Result

Classify = Callable[[Frame, Memories], Result]

_ROUNDING = 1e-12


def frame_values(frame: Frame, result: Result) -> dict[str, float]:
    """Returns the global variables other than the time and those of the trigger."""
    return {"step": frame.step or 0, "volume": _volume(frame), **result_columns(result)}


def _volume(frame: Frame) -> float:
    return math.prod(frame.cell.diagonal().tolist()[: frame.dimension])


class RunState:
    """Resumes where this run's past has left a checkpoint, or else starts afresh.

    All ranks must call every method.

    Args:
        frame: the system as it is now.
        earlier: the state of the attachment that this one replaces, unless a `clear` came between.

    Attributes:
        is_from_restart: whether it resumes the run of a restart file.
    """

    def __init__(
        self,
        lammps: Lammps,
        options: Options,
        paths: Mapping[str, Path],
        classifier: Classifier,
        frame: Frame,
        earlier: "RunState | None",
    ) -> None:
        self._lammps, self._ranks, self._options = lammps, lammps.ranks, options
        self._paths, self._classifier = paths, classifier
        watch = classifier.settings.watch
        trigger = Trigger(trigger_size(options.trigger, watch), options.hold, watch=watch)
        self._blank = Checkpoint(trigger, group=options.groups)
        log = paths.get("log") or path_of(lammps, f"{options.id}.csv")
        keys = [
            memory_key(one, classifier.phases, classifier.settings) for one in classifier.analyses
        ]
        setup = repr((keys, options.groups, options.every))
        self._resume_file = ResumeFile(lammps.ranks, log, options.id, options.every, setup)
        self._history = History(
            lammps.ranks, options.history, paths.get("history_file"), lammps.setting("ntypes")
        )
        self._latest_step = lammps.step
        self._recorder: Recorder
        found: Checkpoint | None
        if earlier:
            found, self._notes = earlier._recorder.checkpoint, list[str]()
            self._resume_file.run = earlier._resume_file.run
        else:
            size_column = classifier.settings.watched_size.log_column
            found, self._notes = checkpoint_of_restart(
                lammps, options, paths, self._resume_file, frame, self._blank, size_column
            )
        self.is_from_restart = found is not None and earlier is None
        found = self._fitted_to_keywords(
            found if found and found.step <= lammps.step else self._blank
        )
        if found.step != NEVER or (earlier is None and is_just_read(lammps)):
            self._note_lost_memories(found)
        self._begin(found)
        if found.step != NEVER:
            self._resumed_at = found.time + (lammps.step - found.step) * lammps.thermo("dt")

    def trigger_values(self) -> dict[str, float]:
        return self._recorder.trigger_values()

    def start_run(self) -> None:
        """The rows of earlier runs are final."""
        self._recorder.make_final()
        self._resume_file.start_run()

    def preview(self, frame: Frame, classify: Classify) -> Result:
        """Returns the result of a frame ahead of any run, and records nothing."""
        assert frame.step is not None and frame.time is not None
        frame = replace(frame, time=frame.time + self._time_lost_by_restart(frame.time))
        return classify(frame, self._recorder.memory_before(self._latest_step))

    def advance(
        self, frame: Frame, classify: Classify, is_accelerated: bool
    ) -> tuple[StepResult, dict[str, float], bool]:
        """Returns the result in full, the global variables, and whether the step was logged.

        Args:
            is_accelerated: whether the step goes back to discard a stretch of this same run.
        """
        step = frame.step
        assert step is not None and frame.time is not None
        if is_accelerated:
            self._recorder.take_back(step + 1)
        if step < (self._recorder.checkpoint.step if is_accelerated else self._latest_step):
            self._start_over(step)
        self._latest_step, recorder = step, self._recorder
        if (time := self._true_time(step, frame.time, is_accelerated)) != frame.time:
            frame = replace(frame, time=time)

        # A minimiser tries several configurations on one step, and the last one stands.
        is_revised = (
            not is_accelerated and recorder.can_take_back() and step == recorder.checkpoint.step
        )
        result = classify(frame, recorder.memory_before(step))
        if is_revised:
            recorder.take_back(step)
        last_step = recorder.checkpoint.step
        is_due = last_step == NEVER or (step > last_step and step % self._options.every == 0)
        if is_logged := is_due or is_revised or recorder.log_is_empty:
            if not is_accelerated:
                recorder.make_final()
            values = recorder.add(frame, result, _volume(frame), is_due)
        else:
            recorder.start_memories(result)
            values = recorder.values(frame, result, _volume(frame))
        checkpoint = recorder.checkpoint
        if self._paths or checkpoint.trigger.streak or checkpoint.memory:
            self._resume_file.add(frame, checkpoint)
        return recorder.step_result(frame, result), values, is_logged

    def take_notes(self) -> list[str]:
        notes = [*self._notes, *self._recorder.notes]
        self._notes, self._recorder.notes = [], []
        return notes

    def close(self) -> None:
        self._recorder.close()
        self._resume_file.close()

    def _fitted_to_keywords(self, found: Checkpoint) -> Checkpoint:
        """Drops a trigger that was set otherwise, and what was remembered of other groups."""
        if (before := found.trigger.keywords) != self._blank.trigger.keywords:
            self._notes.append(f"the trigger starts over, as it was last set to {before}")
            found = found._replace(trigger=self._blank.trigger)
        if found.group not in (None, self._options.groups):
            found = found._replace(memory={}, memory_before={})
        return found._replace(group=self._options.groups)

    def _note_lost_memories(self, found: Checkpoint) -> None:
        for analysis in self._classifier.analyses:
            key = memory_key(analysis, self._classifier.phases, self._classifier.settings)
            if analysis.remembers and key not in found.memory:
                self._notes.append(
                    f"the analysis '{analysis.name}' starts over, as no memory of this step was "
                    "found for these atoms, phases and keywords"
                )

    def _begin(self, checkpoint: Checkpoint) -> None:
        self._resumed_at = self._time_lost = 0.0
        self._recorder = Recorder(
            self._ranks,
            self._classifier,
            self._paths,
            checkpoint,
            self._options.append,
            self._history,
        )

    def _start_over(self, step: int) -> None:
        what = "trigger reset" if self._options.append else "new log, trigger reset"
        names = [analysis.name for analysis in self._classifier.analyses if analysis.remembers]
        forgotten = f", memory of {', '.join(names)} cleared" if names else ""
        self._notes = [*self.take_notes(), f"the step went back to {step}: {what}{forgotten}"]
        self.close()
        self._history.clear()
        self._begin(self._blank)

    def _time_lost_by_restart(self, time: float) -> float:
        """Returns the time to add to that of LAMMPS.

        Its old releases keep no time in restart files, and newer ones that of the run's start.
        """
        is_behind = 0 <= time < self._resumed_at * (1 - _ROUNDING)
        return self._resumed_at - time if is_behind else self._time_lost

    def _true_time(self, step: int, time: float, is_accelerated: bool) -> float:
        """Returns the simulated time, from the one that LAMMPS reports."""
        self._time_lost, self._resumed_at = self._time_lost_by_restart(time), 0.0
        last = self._recorder.checkpoint
        if is_accelerated and last.step != NEVER:  # The time of LAMMPS includes the dephasing.
            self._time_lost = last.time + (step - last.step) * self._lammps.thermo("dt") - time
        return time + self._time_lost
