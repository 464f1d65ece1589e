"""A hidden file beside the log, from which a job that reads a restart file gets its checkpoint.

Restart files hold nothing of ours. So each line has a checkpoint and the positions of a few atoms,
by which a later job knows which line, if any, is from its own past. This is a stored format, which
`resume_lines.py` describes.
"""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from crgw_lammps.frame import Frame
from crgw_lammps.parallel.ranks import Ranks
from crgw_lammps.recording.atom_sample import sample_of, typical_shift
from crgw_lammps.recording.checkpoint import Checkpoint
from crgw_lammps.recording.log_writer import FilePosition
from crgw_lammps.recording.resume_lines import FORMAT, Line, LineWriter, lines_near
from crgw_lammps.recording.trigger import Trigger

# On the very step of a line, the atoms match if they have moved less than this many spacings.
_SAME_STEP_SHIFT = 0.01
# On a later step the limit is in box lengths. Two unrelated configurations differ by about 0.5.
_LATER_STEP_SHIFT = 0.25
# This tells the lines of one job from those of others that share the file.
_THIS_JOB = os.urandom(4).hex()


class ResumeFile:
    """All ranks must call every method. Several jobs may share a file.

    Args:
        prefix: the `id` keyword of the run.
        every: the number of steps between two logged ones.
        run: names the run that the lines belong to. By default it is this job's own.

    Attributes:
        run: a resumed job takes over the name of the run, so that a chain of jobs counts as one.
    """

    def __init__(
        self, ranks: Ranks, log: Path, prefix: str, every: int, run: str = _THIS_JOB
    ) -> None:
        self._ranks, self._prefix, self._every, self.run = ranks, prefix, every, run
        self._path = log.with_name(f".{log.name}.resume")
        self._writer = LineWriter(self._path)
        self._is_after_run = True

    def exists(self) -> bool:
        return self._ranks.broadcast(self._path.exists())

    def start_run(self) -> None:
        """Flags the next line, so that thinning favours the line before it, which ended a run."""
        self._is_after_run = True

    def add(self, frame: Frame, checkpoint: Checkpoint) -> None:
        """The line holds from the frame's step up to the last before the next logged one."""
        assert frame.step is not None
        line = {
            "from": frame.step,
            "to": frame.step - frame.step % self._every + self._every - 1,
            "format": FORMAT,
            "id": self._prefix,
            "run": self.run,
            **({"after_run": True} if self._is_after_run else {}),
            "checkpoint": checkpoint,
            "atoms": sample_of(frame, self._ranks),
        }
        self._is_after_run = False
        if self._ranks.rank == 0:
            self._writer.append(line)

    def close(self) -> None:
        self._writer.close()

    def find(self, frame: Frame) -> Checkpoint | None:
        """Returns the checkpoint of the line for this step whose atoms match the frame best.

        It searches every resume file in the folder, and returns None if no line matches.
        """
        sample, step = sample_of(frame, self._ranks), frame.step or 0
        spacing = max(int(self._ranks.sum(len(frame))), 1) ** (-1 / frame.dimension)
        best, least = None, (True, np.inf)
        others = sorted(set(self._path.parent.glob(".*.resume")) - {self._path})
        for line in self._own_lines([*others, self._path], step):
            is_earlier = line["from"] != step
            shift = typical_shift(sample, line["atoms"])
            limit = _LATER_STEP_SHIFT if is_earlier else _SAME_STEP_SHIFT * spacing
            if step <= line["to"] and shift < limit and (is_earlier, shift) <= least:
                best, least = line, (is_earlier, shift)
        if (best := self._ranks.broadcast(best)) is None:
            return None
        self.run = best.get("run", self.run)
        return _checkpoint_in(best)

    def before_dropped(self, step: int) -> list[Checkpoint]:
        """For each run whose line for this step was dropped, returns its last checkpoint before."""
        lines = self._own_lines([self._path], step)
        return self._ranks.broadcast([_checkpoint_in(line) for line in lines if step > line["to"]])

    def _own_lines(self, paths: list[Path], step: int) -> Iterator[Line]:
        """Gives the lines of this id on the first rank, and none on the others."""
        for path in paths if self._ranks.rank == 0 else ():
            yield from (line for line in lines_near(path, step) if line["id"] == self._prefix)


def _checkpoint_in(line: Line) -> Checkpoint:
    trigger, step, time, ends, *rest = line["checkpoint"]
    files = {keyword: FilePosition(*end) for keyword, end in ends.items()}
    return Checkpoint(Trigger(*trigger), step, time, files, *rest)
