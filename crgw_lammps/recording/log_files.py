"""The log and the lists of a run. Only the first rank writes them."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

from crgw_lammps.analyses import Analysis
from crgw_lammps.analyses.built_in import with_lists
from crgw_lammps.parallel.ranks import Ranks
from crgw_lammps.recording.checkpoint import Checkpoint
from crgw_lammps.recording.file_position import FilePosition, end_of
from crgw_lammps.recording.frame_files import FrameFiles
from crgw_lammps.recording.lists import list_columns, list_text
from crgw_lammps.recording.log import log_row
from crgw_lammps.recording.log_header import all_log_columns
from crgw_lammps.recording.log_writer import LogWriter
from crgw_lammps.result import Result


class LogFiles:
    """The log and the lists, continued from a checkpoint. All ranks must call every method.

    Attributes:
        notes: on the first rank, what became of earlier files.
        log_is_empty: whether there is a log that has no row yet.
    """

    def __init__(
        self,
        ranks: Ranks,
        phases: Sequence[str],
        analyses: Sequence[Analysis],
        paths: Mapping[str, Path],
        resume: Checkpoint,
        append: bool,
    ) -> None:
        self._ranks = ranks
        self._listed = {key: one for key, one in with_lists(analyses).items() if key in paths}
        headers = {"log": all_log_columns(phases, analyses)}
        headers |= {
            key: list_columns(x, phases)
            for key, (_, x) in self._listed.items()
            if not x.file_format
        }
        self._writers: dict[str, LogWriter] = {}
        self._frame_files: dict[str, FrameFiles] = {}
        with ranks.together():
            for keyword, header in headers.items():
                if ranks.rank == 0 and (path := paths.get(keyword)):
                    mark = end_of(path) if append else resume.files.get(keyword, FilePosition())
                    # A list whose log was set aside would no longer agree with the new one.
                    if (log := self._writers.get("log")) and log.is_set_aside:
                        mark = FilePosition()
                    self._writers[keyword] = LogWriter(
                        path, header, mark, may_grow=keyword == "log"
                    )
            goes_on = "log" not in self._writers or self._writers["log"].resumed
            last_step = math.inf if append else resume.step if goes_on else -1
            for keyword, (_, listing) in self._listed.items():
                if ranks.rank == 0 and listing.file_format:
                    self._frame_files[keyword] = FrameFiles(listing, paths[keyword], last_step)
        self.notes = [note for writer in self._writers.values() for note in writer.notes]
        self.notes += [note for files in self._frame_files.values() for note in files.notes]
        self.log_is_empty = ranks.broadcast(
            "log" in self._writers and not self._writers["log"].resumed
        )

    def add(
        self, row: Mapping[str, float], result: Result, is_due: bool
    ) -> dict[str, FilePosition]:
        """Writes one step, and returns the ends of the files.

        A step that is not due only starts new files. A list that goes on may already have it.
        """
        self.log_is_empty = False
        for keyword, (analysis, listing) in self._listed.items():
            text = list_text(analysis, listing, result, self._ranks, [int(row["step"])])
            if keyword in self._writers and (is_due or not self._writers[keyword].resumed):
                self._writers[keyword].append(text)
            if keyword in self._frame_files:
                self._frame_files[keyword].write(int(row["step"]), text, is_due)
        if log := self._writers.get("log"):
            log.append(log_row(row, log.columns))
        return self._ranks.broadcast(self.marks())

    def close(self) -> None:
        for writer in self._writers.values():
            writer.close()

    def rewind(self, marks: Mapping[str, FilePosition], last_step: int) -> None:
        """Takes back what was written since `marks` was called, after that step."""
        for keyword, writer in self._writers.items():
            writer.rewind(marks[keyword])
        for files in self._frame_files.values():
            files.rewind(last_step)

    def marks(self) -> dict[str, FilePosition]:
        return {keyword: writer.mark for keyword, writer in self._writers.items()}
