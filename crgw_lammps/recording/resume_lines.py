"""The lines of a resume file on disk: adding one, reading them, and thinning them out.

Each is a JSON object that starts with the steps that it covers. Format 2 added the keys "run",
"digest", "after_run", "ends_run" and "dropped_to", the memory in "checkpoint", and a first line
with the size of the file after its last thinning. Lines of format 1 are read, and never dropped.
"""

import json
import os
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any, BinaryIO

from crgw_lammps.recording.thinning import steps_to_keep

Line = dict[str, Any]

FORMAT = 2
KEPT_LINES = 200  # Thinning leaves this many of each run. The file then grows to twice its size.

_as_json = json.JSONEncoder(separators=(",", ":"), default=int).encode
_STEPS = re.compile(rb'\{"from":(\d+),"to":(\d+),(?:"dropped_to":(\d+),)?')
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
        self._thinned_size = 0

    def append(self, line: Line) -> None:
        """A failure is passed over, because with `log none` the folder need not be writable."""
        text = _text_of(line)
        with suppress(OSError):
            file = self._open_file()
            file.write(text)
            if file.tell() > 2 * max(self._thinned_size, KEPT_LINES * len(text)):
                self._thinned_size = (
                    file.tell()
                )  # If thinning fails, it is not tried at once again.
                self._thin()

    def close(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            with suppress(OSError):
                file.close()

    def _open_file(self) -> BinaryIO:
        """Thinning replaces the file, so the one that is open may no longer be the one in use."""
        with suppress(OSError):
            if self._file and os.path.samestat(os.fstat(self._file.fileno()), self._path.stat()):
                return self._file
        self.close()
        self._file = self._path.open("a+b", buffering=0)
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
    """The steps come first, so that a reader can pass over a line without parsing it."""
    steps = {key: line[key] for key in ("from", "to", "dropped_to") if key in line}
    return f"{_as_json(steps | line)}\n".encode()


def _thinned(texts: list[bytes]) -> list[bytes]:
    """Returns the lines to keep, in their order. Each run is thinned on its own."""
    kept: dict[int, bytes] = {}
    runs: dict[tuple[str, str], dict[int, Line]] = defaultdict(dict)
    for number, text in enumerate(texts):
        with suppress(ValueError, KeyError):
            if _STEPS.match(text) and (line := json.loads(text))["format"] == FORMAT:
                runs[line["id"], line["run"]][number] = line
            elif _STEPS.match(text):
                kept[number] = text + b"\n"
    for numbered in runs.values():
        kept |= {number: _text_of(line) for number, line in _thinned_run(numbered).items()}
    return [kept[number] for number in sorted(kept)]


def _last_step(line: Line) -> int:
    return int(line.get("dropped_to") or line["to"])


def _thinned_run(numbered: dict[int, Line]) -> dict[int, Line]:
    """Each kept line says up to which step the lines after it were dropped."""
    lines = list(numbered.values())
    for line, following in pairwise(lines):
        if following.pop("after_run", False):
            line["ends_run"] = True
    spans = [(line["from"], line["to"]) for line in lines]
    is_kept = steps_to_keep(spans, [line.get("ends_run", False) for line in lines], KEPT_LINES)
    latest = lines[0]
    for line, keeps in zip(lines, is_kept, strict=True):
        if keeps:
            latest = line
        elif _last_step(line) > _last_step(latest):
            latest["dropped_to"] = _last_step(line)
    return {
        number: numbered[number] for number, keeps in zip(numbered, is_kept, strict=True) if keeps
    }
