"""Places in a growing file, by which a later job knows the file for its own."""

import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple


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
