"""A hidden file beside the log, from which a job that reads a restart file gets its checkpoint.

Restart files hold nothing of ours. So each line has a checkpoint and a fingerprint of the atoms,
by which a later job knows which line, if any, is from its own past. This is a stored format, which
`resume_lines.py` describes.
"""

import math
import os
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from crgw_lammps.frame import Frame
from crgw_lammps.parallel.ranks import Ranks
from crgw_lammps.recording.atom_sample import Fingerprint, fingerprint_of, typical_shift
from crgw_lammps.recording.checkpoint import Checkpoint
from crgw_lammps.recording.file_position import FilePosition
from crgw_lammps.recording.resume_lines import FORMAT, Line, LineWriter, lines_near
from crgw_lammps.recording.trigger import Trigger

# On the very step of a line, the atoms match if they have moved less than this many spacings.
_SAME_STEP_SHIFT = 0.01
# They match exactly within this many, which allows for a box that was deformed after the hook.
_EXACT_SHIFT = 2e-4
_ROUNDING = 3e-7  # The sums of a digest have seven decimals.
# On a later step the limit is in box lengths. Two unrelated configurations differ by about 0.5.
_LATER_STEP_SHIFT = 0.25
# This tells the lines of one job from those of others that share the file.
_THIS_JOB = os.urandom(4).hex()


class ResumeFile:
    """All ranks must call every method. Several jobs may share a file.

    Args:
        prefix: the `id` keyword of the run.
        every: the number of steps between two logged ones.
        setup: describes the keywords. It tells apart two analyses of the very same trajectory.

    Attributes:
        run: names the run that the lines belong to. A resumed job takes over the name, so that a
            chain of jobs counts as one.
    """

    def __init__(self, ranks: Ranks, log: Path, prefix: str, every: int, setup: str) -> None:
        self._ranks, self._prefix, self._every, self.run = ranks, prefix, every, _THIS_JOB
        self._path = log.with_name(f".{log.name}.resume")
        self._setup = zlib.crc32(setup.encode())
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
        fingerprint = fingerprint_of(frame, self._ranks)
        line = {
            "from": frame.step,
            "to": frame.step - frame.step % self._every + self._every - 1,
            "format": FORMAT,
            "id": self._prefix,
            "run": self.run,
            **({"after_run": True} if self._is_after_run else {}),
            "setup": self._setup,
            "checkpoint": checkpoint,
            "atoms": fingerprint.sample,
            "digest": [fingerprint.types, *fingerprint.sums],
        }
        self._is_after_run = False
        if self._ranks.rank == 0:
            self._writer.append(line)

    def close(self) -> None:
        self._writer.close()

    def find(self, frame: Frame) -> tuple[Checkpoint | None, list[str]]:
        """Returns the checkpoint of the line for this step that fits the frame best, and notes.

        It searches every resume file in the folder, and returns None if no line fits.
        """
        here, step = fingerprint_of(frame, self._ranks), frame.step or 0
        spacing = max(int(self._ranks.sum(len(frame))), 1) ** (-1 / frame.dimension)
        others = sorted(set(self._path.parent.glob(".*.resume")) - {self._path})
        matches, dropped_from = [], set()
        for path in (*others, self._path):
            for line in self._own_lines(path, step):
                if step > line["to"]:
                    dropped_from.add(path)
                elif match := self._match_of(line, path, here, step, spacing):
                    matches.append(match)
        if self._path in dropped_from:  # That run is likelier than a loose fit to another log.
            matches = [x for x in matches if x.is_exact or not x.is_of_another_log]
        best, notes = self._ranks.broadcast(_best_of(matches, step, bool(dropped_from)))
        if best is None:
            return None, notes
        self.run = best.get("run", self.run)
        return _checkpoint_in(best), notes

    def before_dropped(self, step: int) -> list[Checkpoint]:
        """For each run whose line for this step was dropped, returns its last checkpoint before."""
        lines = self._own_lines(self._path, step)
        return self._ranks.broadcast([_checkpoint_in(line) for line in lines if step > line["to"]])

    def _own_lines(self, path: Path, step: int) -> Iterator[Line]:
        """Gives the lines of this id on the first rank, and none on the others."""
        if self._ranks.rank == 0:
            yield from (line for line in lines_near(path, step) if line["id"] == self._prefix)

    def _match_of(
        self, line: Line, path: Path, here: Fingerprint, step: int, spacing: float
    ) -> "_Match | None":
        """Returns None unless the line can be from the frame's past. `spacing` is fractional."""
        is_earlier, shift = line["from"] != step, typical_shift(here.sample, line["atoms"])
        if not shift < (_LATER_STEP_SHIFT if is_earlier else _SAME_STEP_SHIFT * spacing):
            return None
        types, *sums = line.get("digest") or (here.types, *here.sums)  # Format 1 has no digest.
        has_moved = math.dist(sums, here.sums) > _EXACT_SHIFT * spacing + _ROUNDING
        return _Match(
            line,
            is_exact=not (is_earlier or has_moved or types != here.types),
            is_of_another_log=path != self._path,
            has_other_setup=line.get("setup", self._setup) != self._setup,
            is_earlier=is_earlier,
            has_other_types=types != here.types,
            shift=shift,
        )


class _Match(NamedTuple):
    """How well a line fits a frame. Of two lines, the one with the lesser `flaws` is better."""

    line: Line
    is_exact: bool
    is_of_another_log: bool
    has_other_setup: bool
    is_earlier: bool
    has_other_types: bool
    shift: float

    @property
    def flaws(self) -> tuple[bool, bool, bool, bool, bool, float]:
        # Atoms that match exactly prove more than the keywords or the name of the log do.
        first = not self.is_exact, self.has_other_setup, self.is_of_another_log
        return *first, self.is_earlier, self.has_other_types, self.shift


def _best_of(
    matches: list[_Match], step: int, is_any_dropped: bool
) -> tuple[Line | None, list[str]]:
    """Returns the best line, or the latest of equal ones, with a note if it may be wrong.

    Args:
        is_any_dropped: whether some run passed this step, but no longer has its line.
    """
    if not matches:
        return None, []
    best = min(reversed(matches), key=lambda match: match.flaws)
    chosen = _checkpoint_in(best.line)
    if best.is_exact:
        # These had the same atoms and keywords, but what they remember may still differ.
        twins = [_checkpoint_in(x.line) for x in matches if x.flaws[:3] == best.flaws[:3]]
        has_rival = any(x.memory != chosen.memory for x in twins)
    else:
        has_rival = is_any_dropped or any(_checkpoint_in(x.line) != chosen for x in matches)
    if not (best.is_exact or best.is_earlier):
        doubt = f"the atoms are not exactly those that were analysed on step {step}"
    elif has_rival:
        doubt = f"several runs in this folder could have written a restart file on step {step}"
    elif best.is_of_another_log and not best.is_exact:
        doubt = f"only a run with another log fits step {step}, which was not analysed"
    else:
        return best.line, []
    return best.line, [
        f"{doubt}; check that the log and the state that go on are those of this run"
    ]


def _checkpoint_in(line: Line) -> Checkpoint:
    trigger, step, time, ends, *rest = line["checkpoint"]
    files = {keyword: FilePosition(*end) for keyword, end in ends.items()}
    return Checkpoint(Trigger(*trigger), step, time, files, *rest)
