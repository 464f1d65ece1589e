"""The lines of a resume file on disk: adding one, reading them, and thinning them out.

Each is a JSON object, whose first keys have the fixed order of `_HEAD` below. Format 2 added the
keys "run", "setup", "digest", "after_run", "ends_run" and "dropped_to", the memory and the group in
"checkpoint", and a first line with the size of the file after its last thinning. Lines of format 1
are never dropped.
"""

import json
import os
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import compress, pairwise
from pathlib import Path
from typing import Any, BinaryIO

from crgw_lammps.recording.thinning import steps_to_keep

Line = dict[str, Any]

FORMAT = 2
KEPT_LINES = 200  # Thinning leaves this many of each run. The file then grows to twice its size.

_as_json = json.JSONEncoder(separators=(",", ":"), default=int).encode
_STEPS = re.compile(rb'\{"from":(\d+),"to":(\d+),(?:"dropped_to":(\d+),)?')
_HEAD = re.compile(
    _STEPS.pattern + rb'("format":2,"id":"\w*","run":"\w*",)("after_run":true,)?("ends_run":true,)?'
)
_THINNED = re.compile(rb'\{"thinned_size":(\d+)\}')


def lines_near(path: Path, step: int) -> Iterator[Line]:
    """Gives the lines that cover a step, or that stand for dropped lines that did."""
    with suppress(OSError), path.open("rb") as file:
        for text in file:
            steps = _STEPS.match(text)
            if steps and int(steps[1]) <= step <= int(steps[3] or steps[2]):
                with suppress(ValueError):
                    line = json.loads(text)
                    if line["format"] in (1, FORMAT):
                        yield line


class LineWriter:
    """Appends to a resume file, which other jobs may append to and thin out as well."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file: BinaryIO | None = None
        self._opened: os.stat_result
        self._thinned_size = 0

    def append(self, line: Line) -> None:
        """A failure is passed over, because with `log none` the folder need not be writable."""
        text = _text_of(line)
        with suppress(OSError):
            file = self._open_file()
            file.write(text)
            if file.tell() > 2 * max(self._thinned_size, KEPT_LINES * len(text)):
                # If thinning fails, it is not tried again at once.
                self._thinned_size = file.tell()
                self._thin()

    def close(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            with suppress(OSError):
                file.close()

    def _open_file(self) -> BinaryIO:
        """Thinning replaces the file, so the one that is open may no longer be the one in use."""
        with suppress(OSError):
            if self._file and os.path.samestat(self._opened, self._path.stat()):
                return self._file
        self.close()
        self._file = self._path.open("a+b", buffering=0)
        self._opened = os.fstat(self._file.fileno())
        self._file.seek(0)
        header = _THINNED.match(self._file.read(64))
        self._thinned_size = int(header[1]) if header else 0
        self._file.write(b"\n")  # A job that was killed may have left half a line.
        return self._file

    def _thin(self) -> None:
        """A draft takes the place of the file, so a job that is killed meanwhile loses nothing."""
        draft = self._path.with_name(f"{self._path.name}.{os.urandom(4).hex()}")
        try:
            with self._path.open("rb") as old, draft.open("ab", buffering=0) as new:
                *texts, unfinished = old.read().split(b"\n")
                kept = b"".join(_thinned(texts))
                if new.write(data := _text_of({"thinned_size": len(kept)}) + kept) < len(data):
                    return  # The disk is full.
                draft.chmod(os.fstat(old.fileno()).st_mode)
                draft.replace(self._path)
                new.write(unfinished + old.read())  # Other jobs may have added lines meanwhile.
        finally:
            draft.unlink(missing_ok=True)


def _text_of(line: Line) -> bytes:
    return f"{_as_json(line)}\n".encode()


@dataclass
class _Head:
    """The keys of a line that thinning reads and changes, and the text of all the others.

    Parsing whole lines would take longer than the rest of recording a small system does.
    """

    first: int
    last: int
    dropped_to: int
    run: bytes
    is_after_run: bool
    ends_run: bool
    rest: bytes

    def text(self) -> bytes:
        dropped = b'"dropped_to":%d,' % self.dropped_to if self.dropped_to > self.last else b""
        steps = b'{"from":%d,"to":%d,' % (self.first, self.last)
        return steps + dropped + self.run + b'"ends_run":true,' * self.ends_run + self.rest + b"\n"


def _thinned(texts: list[bytes]) -> list[bytes]:
    """Returns the lines to keep, in their order. Each run is thinned on its own."""
    kept: dict[int, bytes] = {}
    runs: dict[bytes, dict[int, _Head]] = defaultdict(dict)
    for number, text in enumerate(texts):
        if head := _HEAD.match(text):
            first, last, dropped_to, run, after_run, ends_run = head.groups()
            steps = int(first), int(last), int(dropped_to or last)
            runs[run][number] = _Head(
                *steps, run, bool(after_run), bool(ends_run), text[head.end() :]
            )
        elif _STEPS.match(text):
            kept[number] = text + b"\n"
    for heads in runs.values():
        is_kept = _thin_run(list(heads.values()))
        kept |= {number: heads[number].text() for number in compress(heads, is_kept)}
    return [kept[number] for number in sorted(kept)]


def _thin_run(heads: list[_Head]) -> list[bool]:
    """Says which lines to keep. Each of those learns up to which step later lines are dropped."""
    for head, following in pairwise(heads):
        head.ends_run |= following.is_after_run
    spans = [(head.first, head.last) for head in heads]
    is_kept = steps_to_keep(spans, [head.ends_run for head in heads], KEPT_LINES).tolist()
    latest = heads[0]
    for head, keeps in zip(heads, is_kept, strict=True):
        latest = head if keeps else latest
        latest.dropped_to = max(latest.dropped_to, head.dropped_to)
    return list(is_kept)
