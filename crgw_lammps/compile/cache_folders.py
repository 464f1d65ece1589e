"""Chooses the folder of the cache, and records why any other was passed over."""

import os
import stat
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from crgw_lammps.compile.cache_notes import note_once
from crgw_lammps.compile.privacy import NotPrivateError, private_folder

KERNELS, LIBRARIES = "kernels", "libraries"
VARIABLES = ("CRGW_CACHE_DIR", "NUMBA_CACHE_DIR")
CURE = "set CRGW_CACHE_DIR to a lasting folder that only you can write to"
CURE_IF_FULL = "make room there, or set CRGW_CACHE_DIR to another folder"


class Refusal(NamedTuple):
    """A folder that was passed over. If it is private, it is still read."""

    folder: Path
    cause: str
    cure: str
    is_private: bool


class Choice(NamedTuple):
    """The folder of the cache, and those that were passed over before it.

    `folder` is None if there is nowhere to store anything.
    """

    folder: Path | None
    refusals: tuple[Refusal, ...]

    @property
    def causes(self) -> str:
        return "; ".join(f"{one.folder} is passed over, as {one.cause}" for one in self.refusals)

    @property
    def cure(self) -> str:
        return self.refusals[0].cure if self.refusals else CURE


@cache
def choose_folder() -> Choice:
    """Chooses the first of the candidates that we can write to and that others cannot."""
    refusals = []
    for folder in _candidates():
        try:
            folder = folder.absolute()
            _prepare(folder)
        except NotPrivateError as error:
            cure = f"run `{error.cure}`, or {CURE}" if error.cure else CURE
            refusals.append(Refusal(folder, str(error), cure, is_private=False))
        except OSError as error:
            cause = f"it cannot be written ({error.strerror})"
            if isinstance(error, NotADirectoryError):
                cause = f"{error.filename} is not a folder"
            refusals.append(Refusal(folder, cause, CURE, is_private=True))
        else:
            return Choice(folder, tuple(refusals))
    return Choice(None, tuple(refusals))


def folders_to_read() -> list[Path]:
    """Lists the folders to look in. A cache that is now read-only or full is still read."""
    choice = _announced_choice()
    unwritable = [refusal.folder for refusal in choice.refusals if refusal.is_private]
    return [*unwritable, *filter(None, [choice.folder])]


def folder_to_write(part: str) -> Path | None:
    """Returns the folder for one part of the cache, and makes it again if it was deleted."""
    folder = _announced_choice().folder
    return folder and private_folder(folder / part, create=True)


def _announced_choice() -> Choice:
    choice = choose_folder()
    if choice.refusals or not choice.folder:
        outcome = f"the cache is in {choice.folder}" if choice.folder else "nothing can be cached"
        note_once("choice", "; ".join(filter(None, [choice.causes, outcome, choice.cure])))
    return choice


def _candidates() -> Iterator[Path]:
    yield from dict.fromkeys(map(Path, filter(None, map(os.environ.get, VARIABLES))))
    with suppress(RuntimeError):  # The user has no home.
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "crgw_lammps")
    with suppress(OSError):  # No temporary directory can be written.
        yield Path(tempfile.gettempdir(), f"crgw_lammps-{os.geteuid()}")


def _prepare(folder: Path) -> None:
    folder = private_folder(folder, create=True)
    # In an old cache, the group may be able to write here. Closing the folder is enough, as its
    # files are checked one by one.
    with suppress(OSError):
        mode = (folder / LIBRARIES).lstat().st_mode
        if stat.S_ISDIR(mode) and mode & (stat.S_IWGRP | stat.S_IWOTH) == stat.S_IWGRP:
            (folder / LIBRARIES).chmod(0o700)
    for part in (KERNELS, LIBRARIES):
        private_folder(folder / part, create=True)
    tempfile.TemporaryFile(dir=folder / KERNELS).close()
