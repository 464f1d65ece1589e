"""A CSV file that grows with a run, can be resumed, and never costs another run its rows."""

import os
import zlib
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import NamedTuple

from crgw_lammps.errors import CrgwError
from crgw_lammps.recording.log_header import is_same_header

_BLOCK = 1 << 20


class FilePosition(NamedTuple):
    """A place in a file, with the checksum of all that comes before it."""

    size: int = 0
    checksum: int = 0

    def after(self, text: bytes) -> "FilePosition":
        return FilePosition(self.size + len(text), zlib.crc32(text, self.checksum))


def whole_lines(path: Path) -> Iterator[tuple[bytes, FilePosition]]:
    """Each complete line of a file, with the position after it; none if there is no file."""
    position = FilePosition()
    if path.is_file():
        with path.open("rb") as file:
            for line in file:
                if line.endswith(b"\n"):
                    position = position.after(line)
                    yield line, position


def end_of(path: Path) -> FilePosition:
    """The position after the last complete line."""
    return max((position for _, position in whole_lines(path)), default=FilePosition())


def require_writable(path: Path) -> None:
    """Raises unless `path` is, or can become, a plain file that we may write and rename."""
    if path.exists() and not path.is_file():
        cause = "it is not a plain file"
    elif not path.parent.is_dir():
        cause = f"there is no folder {path.parent}"
    elif not all(os.access(place, os.W_OK) for place in (path.parent, path) if place.exists()):
        cause = "permission denied"
    else:
        return
    raise CrgwError(f"cannot write {path}: {cause}; choose another path")


def set_aside(path: Path) -> tuple[Path, str]:
    """Renames a file to the first free one of NAME.1, NAME.2, ..., and returns that and a note."""
    names = (path.with_name(f"{path.name}.{number}") for number in count(1))
    kept = path.rename(next(name for name in names if not os.path.lexists(name)))
    return kept, f"the earlier {path.name} is kept as {kept.name}"


class LogWriter:
    """Appends to `path`, unbuffered.

    A file that is there is continued from `resume` if it has these columns and matches that mark.
    Its header may have been respelt since. Before any of its rows would be lost, it is set aside
    whole.

    Attributes:
        mark: the end of the file.
        resumed: whether an earlier file is being continued.
        notes: what became of the earlier file, for the user.
    """

    def __init__(self, path: Path, columns: list[str], resume: FilePosition) -> None:
        require_writable(path)
        self.notes: list[str] = []
        header = f"{','.join(columns)}\n".encode()
        size = path.stat().st_size if path.exists() else 0
        found = _place_of(path, columns, header, resume) if size and resume.size else None
        self.resumed = found is not None
        self.mark = found or FilePosition().after(header)
        earlier = None
        if size and not (size == self.mark.size and (found or path.read_bytes() == header)):
            earlier, note = set_aside(path)
            self.notes.append(note)
        self._file = path.open("ab", buffering=0)
        if self.resumed:
            self.notes.append(f"continuing {path.name}")
            if earlier:
                self._copy_start(earlier)
        elif earlier or not size:
            self._write(header)

    def append(self, rows: bytes) -> None:
        if os.fstat(self._file.fileno()).st_size != self.mark.size:
            raise CrgwError(f"another job is writing {self._file.name}; give each its own file")
        self._write(rows)
        self.mark = self.mark.after(rows)

    def rewind(self, mark: FilePosition) -> None:
        """Takes back what was appended after `mark`."""
        self._file.truncate(mark.size)
        self.mark = mark

    def close(self) -> None:
        self._file.close()

    def _copy_start(self, source: Path) -> None:
        with source.open("rb") as file:
            for start in range(0, self.mark.size, _BLOCK):
                self._write(file.read(min(_BLOCK, self.mark.size - start)))

    def _write(self, text: bytes) -> None:
        try:
            while text:
                text = text[self._file.write(text) :]
        except OSError as error:
            raise CrgwError(f"cannot write {self._file.name}: {error.strerror}") from None


def _place_of(
    path: Path, columns: list[str], header: bytes, mark: FilePosition
) -> FilePosition | None:
    """Returns where the mark is now, or None if it is not of this file.

    The mark may date from before the header was respelt, which has moved the rows.
    """
    with path.open("rb") as file:
        present = file.readline(_BLOCK)
        if not is_same_header(present, columns):
            return None
        for marked in dict.fromkeys([present, header]):
            file.seek(len(present))
            then, now = FilePosition().after(marked), FilePosition().after(present)
            while block := file.read(max(0, min(_BLOCK, mark.size - then.size))):
                then, now = then.after(block), now.after(block)
            if then == mark:
                return now
    return None
