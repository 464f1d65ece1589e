"""The files of a list that is no CSV, of which each holds one frame."""

import re
from pathlib import Path

from crgw_lammps.analyses import Listing
from crgw_lammps.errors import CrgwError
from crgw_lammps.formats.writers.output_file import writing
from crgw_lammps.recording.log_writer import place_aside, require_writable, set_aside


def is_folder(listing: Listing, path: Path) -> bool:
    """A name with the format's suffix is one file for the latest frame, and any other a folder."""
    return bool(listing.file_format and path.suffix.lower() != f".{listing.file_format.suffix}")


def require_folder(path: Path) -> None:
    """Raises unless `path` is, or can become, a folder that we may write in."""
    if path.is_file():
        raise CrgwError(f"cannot make the folder {path}, as that is a file; choose another name")
    require_writable(path / "frame" if path.is_dir() else path)


class FrameFiles:
    """Writes STEP.SUFFIX into a folder for each frame, or replaces one file.

    Args:
        last_step: the frames of an earlier run that are later than this are kept in another folder.

    Attributes:
        notes: what became of earlier files, for the user.
    """

    def __init__(self, listing: Listing, path: Path, last_step: float) -> None:
        assert listing.file_format
        self._path, self._suffix = path, listing.file_format.suffix
        self._is_folder, self.notes = is_folder(listing, path), list[str]()
        self._written: list[tuple[int, Path]] = []
        (require_folder if self._is_folder else require_writable)(path)
        pattern = re.compile(rf"\d+\.{self._suffix}")
        frames = [x for x in path.iterdir() if pattern.fullmatch(x.name)] if path.is_dir() else []
        if later := [file for file in frames if int(file.stem) > last_step]:
            with writing(path):
                kept, _ = place_aside(path.resolve())
                kept.mkdir()
                for file in later:
                    file.rename(kept / file.name)
            self.notes.append(f"{len(later)} earlier frames of {path.name} are kept in {kept.name}")

    def write(self, step: int, text: bytes, is_new: bool = True) -> None:
        """A step that is not new is written only if it has no file yet."""
        path = self._path / f"{step}.{self._suffix}" if self._is_folder else self._path
        with writing(path):
            if self._is_folder:
                self._path.mkdir(exist_ok=True)
                if path.exists() and not is_new:
                    return
                if path.exists():  # The steps have started over.
                    set_aside(path)
                self._written.append((step, path))
            # A reader never sees half a frame.
            draft = path.with_name(f".{path.name}.draft")
            draft.write_bytes(text)
            draft.replace(path)

    def rewind(self, last_step: int) -> None:
        """Takes back the frames after this step."""
        while self._written and self._written[-1][0] > last_step:
            self._written.pop()[1].unlink(missing_ok=True)
