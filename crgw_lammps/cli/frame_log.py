"""The log that `crgw classify --log` writes, which has the columns of a run's."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from crgw_lammps.analyses.watched import trigger_size
from crgw_lammps.classifier import Classifier
from crgw_lammps.errors import CrgwError
from crgw_lammps.frame import Frame
from crgw_lammps.insitu.options import Options
from crgw_lammps.recording.log import log_row, result_columns
from crgw_lammps.recording.log_header import all_log_columns
from crgw_lammps.recording.trigger import Trigger
from crgw_lammps.result import Result


class LoggedFrame(NamedTuple):
    """What the log needs of one frame. Any rank can make it, as it follows from no other frame.

    Attributes:
        size: the one that the trigger follows.
    """

    columns: list[str]
    values: dict[str, float]
    size: float

    @classmethod
    def of(cls, classifier: Classifier, frame: Frame, step: int, result: Result) -> "LoggedFrame":
        edges = frame.cell[: frame.dimension, : frame.dimension]
        when = {"step": step, "time": frame.time or 0.0, "volume": abs(float(np.linalg.det(edges)))}
        columns = all_log_columns(classifier.phases, classifier.analyses)
        return cls(
            columns, when | result_columns(result), classifier.settings.watched_size.of(result)
        )

    @property
    def header(self) -> bytes:
        return f"{','.join(self.columns)}\n".encode()


class FrameLog:
    """Runs the trigger over the frames, which must come in order."""

    def __init__(self, path: Path | None, size: int | None, hold: int, watch: str) -> None:
        options = Options(trigger=size, hold=hold)
        if path is None and (size not in (None, trigger_size(None, watch)) or hold != Options.hold):
            raise CrgwError("--trigger and --hold set columns of the log; add --log crgw.csv")
        if path and path.suffix.lower() == ".gz":
            raise CrgwError("`crgw report` reads no compressed log; leave the .gz out of --log")
        self._trigger = Trigger(trigger_size(size, watch), options.hold)

    def row(self, frame: LoggedFrame) -> bytes:
        self._trigger = self._trigger.after(int(frame.values["step"]), frame.size)
        return log_row(frame.values | self._trigger.columns, frame.columns)
