"""What can be read from a restart file without LAMMPS."""

import os
import struct
from contextlib import suppress
from pathlib import Path

_LAST_BYTES = b"LammpS RestartT\0"
_HEADER_BYTES = 400
# These are the tag of the dimension in the header, its value, and the next tag.
_TWO_DIMENSIONS = struct.pack("=3i", 6, 2, 7)


def is_whole(path: Path) -> bool:
    """Returns whether the file ends as LAMMPS ends each restart file."""
    with path.open("rb") as file:
        size = file.seek(0, os.SEEK_END)
        file.seek(max(size - len(_LAST_BYTES), 0))
        return size > len(_LAST_BYTES) and file.read() == _LAST_BYTES


def dimension_of(path: Path) -> int:
    """Returns the dimension of the simulation, or 3 if the file is gone."""
    with suppress(OSError), path.open("rb") as file:
        return 2 if _TWO_DIMENSIONS in file.read(_HEADER_BYTES) else 3
    return 3
