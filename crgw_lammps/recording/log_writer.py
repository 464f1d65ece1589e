"""A CSV file that grows with a run, can be resumed, and never costs another run its rows."""

import os
import shutil
from collections.abc import Iterable
from itertools import count
from pathlib import Path

from crgw_lammps.errors import CrgwError
from crgw_lammps.formats.writers.output_file import writing
from crgw_lammps.recording.file_position import FilePosition
from crgw_lammps.recording.log_growth import columns_to_go_on, header_of, place_of, widened
from crgw_lammps.recording.log_header import is_same_header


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
    kept, note = place_aside(path)
    return path.rename(kept), note


class LogWriter:
    """Appends to `path`, unbuffered.

    A file that is there is continued from `resume` if it has these columns and matches that mark.
    Its header may have been respelt since. Before any of its rows would be lost, it is kept whole
    under another name.

    Args:
        may_grow: whether it is a log, which goes on even if its columns differ. A list goes on
            only if it has gained columns at its end.

    Attributes:
        columns: those of the file, in its order. A log may have some that are no longer written.
        mark: the end of the file.
        resumed: whether an earlier file is being continued.
        is_set_aside: whether an earlier file was given another name instead.
        notes: what became of the earlier file, for the user.
    """

    def __init__(
        self, path: Path, columns: list[str], resume: FilePosition, may_grow: bool = False
    ) -> None:
        require_writable(path)
        self.columns, self.notes, self.is_set_aside = columns, list[str](), False
        self.resumed = bool(resume.size) and path.exists() and self._go_on(path, resume, may_grow)
        header = f"{','.join(columns)}\n".encode()
        if not self.resumed:
            self.mark = FilePosition().after(header)
            size = path.stat().st_size if path.exists() else 0
            if size and not (size == len(header) and path.read_bytes() == header):
                self.notes.append(set_aside(path)[1])
                self.is_set_aside = True
        self._file = path.open("ab", buffering=0)
        if not self._file.tell():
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

    def _go_on(self, path: Path, resume: FilePosition, may_grow: bool) -> bool:
        """Makes the file end at the mark and have all columns, or says that it cannot go on."""
        header, wanted = header_of(path), self.columns
        if is_same_header(header, wanted):
            columns: list[str] | None = wanted
        elif may_grow or is_same_header(header, wanted[: header.count(b",") + 1]):
            columns = columns_to_go_on(header, wanted)
        else:
            columns = None
        if columns is None or (mark := place_of(path, resume, columns)) is None:
            return False
        self.columns, self.mark = columns, mark
        new, has_later_rows = columns[header.count(b",") + 1 :], path.stat().st_size > mark.size
        if new or has_later_rows:
            with writing(path):
                self._replace(path, widened(path, mark.size, new), keeps_earlier=has_later_rows)
        self.notes.append(f"continuing {path.name}")
        if new:
            self.notes.append(f"{path.name} gains {', '.join(new)}, left empty in its earlier rows")
        if idle := [name for name in columns if name not in wanted]:
            self.notes.append(f"{path.name} keeps {', '.join(idle)}, left empty in its new rows")
        return True

    def _replace(self, path: Path, lines: Iterable[bytes], keeps_earlier: bool) -> None:
        """A whole draft takes the place of the file, so a job that is killed loses nothing."""
        draft, self.mark = path.with_name(f".{path.name}.{os.urandom(4).hex()}"), FilePosition()
        try:
            with draft.open("wb") as file:
                for line in lines:
                    file.write(line)
                    self.mark = self.mark.after(line)
                file.flush()
                os.fsync(file.fileno())
            shutil.copymode(path, draft)
            if keeps_earlier:
                self.notes.append(_keep_copy(path))
            with path.open("ab") as earlier:
                draft.replace(path)
                # A job that still wrote to a file with no name would lose its rows. This stops it.
                if not os.fstat(earlier.fileno()).st_nlink:
                    earlier.write(b"\n")
        finally:
            draft.unlink(missing_ok=True)

    def _write(self, text: bytes) -> None:
        try:
            while text:
                text = text[self._file.write(text) :]
        except OSError as error:
            raise CrgwError(f"cannot write {self._file.name}: {error.strerror}") from None


def place_aside(path: Path) -> tuple[Path, str]:
    names = (path.with_name(f"{path.name}.{number}") for number in count(1))
    kept = next(name for name in names if not os.path.lexists(name))
    return kept, f"the earlier {path.name} is kept as {kept.name}"


def _keep_copy(path: Path) -> str:
    """Does what `set_aside` does, but leaves the file under its own name too."""
    kept, note = place_aside(path)
    try:
        kept.hardlink_to(path)
    except OSError:  # Some file systems have no hard links.
        shutil.copy2(path, kept)
    return note
