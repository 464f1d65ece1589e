"""How a log gains columns, and how a mark from before that is still found in it.

New columns go at the end of the header, the earlier rows get an empty field for each, and no column
ever leaves. So every earlier form of the file follows from the present one, by cutting fields off
the ends of its lines, and no record of the changes is needed. This is part of a stored format.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

from crgw_lammps.recording.file_position import FilePosition
from crgw_lammps.recording.log_header import names_in

_BLOCK = 1 << 20


def header_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.readline(_BLOCK)


def columns_to_go_on(header: bytes, wanted: Sequence[str]) -> list[str] | None:
    """Returns the columns of a log once it has the wanted ones, or None if it cannot go on.

    With other phases, such columns as count_other and largest would change their meaning.
    """
    names = names_in(header, wanted)
    is_log = header.endswith(b"\n") and "step" in names and len(set(names)) == len(names)
    if not (is_log and _phase_columns(names) == _phase_columns(wanted)):
        return None
    return [*names, *(name for name in wanted if name not in names)]


def widened(path: Path, end: int, new_names: Sequence[str]) -> Iterator[bytes]:
    """Gives the lines of a file up to the byte `end`, with these columns added."""
    ending = "".join(f",{name}" for name in new_names).encode()
    with path.open("rb") as file:
        while file.tell() < end and (line := file.readline()):
            text = line.rstrip(b"\r\n")
            yield text + ending + line[len(text) :] if text else line
            ending = b"," * len(new_names)


def place_of(path: Path, mark: FilePosition, known: Sequence[str] = ()) -> FilePosition | None:
    """Returns where a mark is now, or None if it is not of this file.

    The mark may date from before the header was respelt or columns were added.

    Args:
        known: our spelling of the columns that the file may have.
    """
    with path.open("rb") as file:
        present = file.readline(_BLOCK)
        first_row = file.readline(_BLOCK).rstrip(b"\r\n")
        ours = f"{','.join(names_in(present, known))}\n".encode()
        # The columns that were added since any mark are empty in the first row.
        for added in range(len(first_row) - len(first_row.rstrip(b",")) + 1):
            for header in dict.fromkeys([present, ours]):
                file.seek(len(present))
                then, now = FilePosition().after(_cut(header, added)), FilePosition().after(present)
                for text, earlier_text in _pieces(file, added, mark.size - then.size):
                    then, now = then.after(earlier_text), now.after(text)
                if then == mark:
                    return now
    return None


def _pieces(file: BinaryIO, added: int, size: int) -> Iterator[tuple[bytes, bytes]]:
    """Gives the rows as they are and as they were, until the latter fill `size` bytes."""
    while size > 0 and (text := file.readline() if added else file.read(min(_BLOCK, size))):
        earlier_text = _cut(text, added)
        size -= len(earlier_text)
        yield text, earlier_text


def _cut(line: bytes, fields: int) -> bytes:
    """Returns a line without so many fields at its end."""
    text = line.rstrip(b"\r\n")
    return text.rsplit(b",", fields)[0] + line[len(text) :]


def _phase_columns(names: Sequence[str]) -> set[str]:
    return {name for name in names if name.startswith("count_")}
