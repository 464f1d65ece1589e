"""Which frames of a trajectory are wanted, and which of those are one rank's."""

import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from crgw_lammps.errors import CrgwError
from crgw_lammps.formats.trajectory import Trajectory
from crgw_lammps.frame import Frame

_NAMED = {"first": "0", "last": "-1", "all": ":"}
_INDEX = r"(-?\d{1,15})"


class Selected(NamedTuple):
    """A frame, its place in the file from 0, and the share of the file that has been read."""

    number: int
    frame: Frame
    progress: float


def parse_selection(text: str) -> list[slice]:
    """Parses indices and slices as Python writes them, joined by commas: "0,10:20,-1"."""
    slices = []
    for part in text.split(","):
        part = _NAMED.get(part.strip(), part.strip())
        if re.fullmatch(_INDEX, part):
            slices.append(slice(int(part), int(part) + 1 or None))
        elif match := re.fullmatch(rf"{_INDEX}?:{_INDEX}?(?::([1-9]\d{{0,14}})?)?", part):
            slices.append(slice(*(int(bound) if bound else None for bound in match.groups())))
        else:
            raise CrgwError(
                f"--frames takes an index from 0, 'last', START:STOP or START:STOP:STEP, or "
                f"several joined by commas, not {part!r}"
            )
    return slices


def selected_frames(
    files: Trajectory | Path, selection: Sequence[slice], rank: int = 0, ranks: int = 1
) -> Iterator[Selected]:
    """Yields this rank's share of the wanted frames, which are dealt out in turn."""
    trajectory = files if isinstance(files, Trajectory) else Trajectory(files)
    from_end = any((bound or 0) < 0 for part in selection for bound in (part.start, part.stop))
    for path in trajectory.paths:
        if (from_end or ranks > 1) and path.exists() and not (path.is_file() or path.is_dir()):
            raise CrgwError(f"{path} can be read only once: use one rank, and count frames from 0")
    count = _count_frames(trajectory) if from_end else sys.maxsize
    ranges = [range(count)[part] for part in selection]
    # Reading on to the end is what shows that the last frame of a file is cut short.
    last = sys.maxsize if from_end else max(wanted.stop for wanted in ranges) - 1
    dealt, index = 0, -1
    for index, parse in enumerate(trajectory.parsers()):
        if any(index in wanted for wanted in ranges):
            if dealt % ranks == rank:
                yield Selected(index, parse(), trajectory.progress)
            dealt += 1
        if index >= last and dealt:
            return
    if index < 0:
        raise CrgwError("; ".join([f"{trajectory.name} has no whole frame", *trajectory.notes[:1]]))
    if not dealt:
        raise CrgwError(f"--frames selects none of the frames of {trajectory.name}, 0 to {index}")


def _count_frames(trajectory: Trajectory) -> int:
    """The number of complete frames."""
    with suppress(CrgwError):
        for _ in trajectory.parsers():
            pass
    return trajectory.frames_read
