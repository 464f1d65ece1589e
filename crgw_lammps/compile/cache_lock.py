"""Of the processes that miss an entry of the cache together, one builds it and the others wait."""

import fcntl
import os
import stat
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from crgw_lammps.compile.cache_files import OPEN_WARILY, remove
from crgw_lammps.compile.cache_folders import folder_to_write
from crgw_lammps.compile.cache_notes import note_once

PATIENCE_SECONDS = 120.0

_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.01, 0.25
_has_given_up = False


@contextmanager
def lead_or_wait(part: str, name: str) -> Iterator[bool]:
    """Yields True to the process that takes the entry's lock, and False to others once it is done.

    The others do not take turns. If the first could store nothing, they all build at once, and
    the job waits for two builds and not for one on each rank. Without file locks nobody waits.
    """
    with ExitStack() as held:
        is_leader = False
        with suppress(OSError):
            if folder := folder_to_write(part):
                path = folder / f".{name}.lock"
                descriptor = _open(path)
                held.callback(os.close, descriptor)
                try:
                    is_leader = _lock(descriptor, fcntl.LOCK_EX)
                except OSError:  # The file system has no locks.
                    remove(path)
                    raise
                if is_leader:
                    held.callback(remove, path)
                else:
                    _wait(descriptor, path)
        yield is_leader


def _open(path: Path) -> int:
    with suppress(FileNotFoundError):
        if not (stat.S_ISREG(path.lstat().st_mode) and os.access(path, os.R_OK | os.W_OK)):
            remove(path)
    return os.open(path, os.O_RDWR | os.O_CREAT | OPEN_WARILY, 0o600)


def _lock(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _wait(descriptor: int, path: Path) -> None:
    """Waits for the lock's holder to finish, but not for ever.

    The holder may be a job that is suspended, or a node that has died.
    """
    global _has_given_up
    deadline, pause = time.monotonic() + PATIENCE_SECONDS, _SHORTEST_PAUSE
    while not _lock(descriptor, fcntl.LOCK_SH):
        if _has_given_up or time.monotonic() > deadline:
            _has_given_up = True
            note_once("lock", f"another process holds {path} for too long; going on without it")
            return
        time.sleep(pause)
        pause = min(1.2 * pause, _LONGEST_PAUSE)
    fcntl.flock(descriptor, fcntl.LOCK_UN)
