"""The files of the cache, which are written whole or not at all, and checked before each use.

A file is its content and then a seal: a digest of the file's name and of the content's length and
CRC-32. The seal shows up accidents. Against other users, the guard is `privacy.py`.
"""

import errno
import hashlib
import mmap
import os
import shutil
import stat
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import TypeVar

from crgw_lammps.compile import sparse
from crgw_lammps.compile.cache_folders import (
    CURE_IF_FULL,
    choose_folder,
    folder_to_write,
    folders_to_read,
)
from crgw_lammps.compile.cache_notes import note_once
from crgw_lammps.compile.privacy import NotPrivateError, private_folder, require_private

Content = TypeVar("Content")

# A pipe in place of a file must not block us, and a link must not lead us elsewhere.
OPEN_WARILY = os.O_NONBLOCK | os.O_NOFOLLOW

_SEAL_BYTES = 32
_ABANDONED_SECONDS = 3600


class _DamagedError(Exception):
    pass


def read_entry(part: str, name: str) -> bytes | None:
    """Returns the content of a file in one part of the cache, or None unless it is intact."""
    return _load_first_intact(part, name, _read)


def map_entry(part: str, name: str) -> memoryview | None:
    """Works like `read_entry`, but the ranks of a node share the memory until one writes to it."""
    return _load_first_intact(part, name, _map)


def write_entry(part: str, name: str, pieces: Sequence[bytes | memoryview]) -> Path | None:
    """Stores a file and returns its path. On failure it gives a note, and leaves nothing behind."""
    try:
        if folder := folder_to_write(part):
            remove_abandoned_drafts(part)
            _write(folder / name, pieces)
            return folder / name
    except OSError as error:
        note_once(
            "store",
            f"cannot store in the cache {choose_folder().folder} ({error.strerror or error}), so "
            f"later jobs will start slowly too; {CURE_IF_FULL}",
        )
    return None


def remove(path: Path) -> None:
    """Removes a file or folder that has the name of one of ours, if it can."""
    with suppress(OSError):
        if stat.S_ISDIR(path.lstat().st_mode):
            shutil.rmtree(path)
        else:
            path.unlink()


def remove_abandoned_drafts(part: str) -> None:
    """Removes the old, half-written files that killed jobs have left behind."""
    with suppress(OSError):
        cache = choose_folder().folder
        for draft in private_folder(cache / part).glob(".*.draft") if cache else ():
            with suppress(OSError):  # Another job may have just finished this one.
                if time.time() - draft.lstat().st_mtime > _ABANDONED_SECONDS:
                    remove(draft)


def _load_first_intact(
    part: str, name: str, load: Callable[[int, str, int], Content]
) -> Content | None:
    for folder in folders_to_read():
        try:
            return _load_checked(private_folder(folder / part) / name, load)
        except NotPrivateError as error:
            note_once("private", f"{error}, so it is built again; let only yourself write there")
        except _DamagedError:
            note_once("damage", f"{folder / part / name} is damaged, so it is built again")
        except OSError:
            pass
    return None


def _load_checked(path: Path, load: Callable[[int, str, int], Content]) -> Content:
    descriptor = os.open(path, os.O_RDONLY | OPEN_WARILY)
    try:
        status = os.fstat(descriptor)
        require_private(path, status)
        if not stat.S_ISREG(status.st_mode) or status.st_size <= _SEAL_BYTES:
            raise _DamagedError
        return load(descriptor, path.name, status.st_size - _SEAL_BYTES)
    finally:
        os.close(descriptor)


def _read(descriptor: int, name: str, length: int) -> bytes:
    content = os.pread(descriptor, length, 0)
    _require_seal(descriptor, name, length, sparse.checksum_of(sparse.blocks_of([content])))
    return content


def _map(descriptor: int, name: str, length: int) -> memoryview:
    # The check reads the file and not the map, where a disk's error would be a fatal signal.
    checksum = sparse.checksum_of(sparse.blocks_in(descriptor, length))
    _require_seal(descriptor, name, length, checksum)
    with suppress(OSError):  # The time of last use decides which large files make room.
        os.utime(descriptor)
    return memoryview(mmap.mmap(descriptor, length, access=mmap.ACCESS_COPY))


def _require_seal(descriptor: int, name: str, length: int, checksum: int) -> None:
    if os.pread(descriptor, _SEAL_BYTES, length) != _seal(name, length, checksum):
        raise _DamagedError


def _seal(name: str, length: int, checksum: int) -> bytes:
    return hashlib.sha256(repr((name, length, checksum)).encode()).digest()


def _require_room(folder: Path, size: int) -> None:
    """Raises unless the file fits. Filling the disk even briefly could fail the job's output."""
    room = os.statvfs(folder)
    if room.f_blocks and room.f_bavail * room.f_frsize < size:  # Some file systems give no sizes.
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def _write(path: Path, pieces: Sequence[bytes | memoryview]) -> None:
    length, has_holes = sum(map(len, pieces)), sparse.are_holes_safe(path.parent)

    def stored() -> sparse.Blocks:
        blocks = sparse.blocks_of(pieces)
        return sparse.without_zeros(blocks) if has_holes else blocks

    _require_room(path.parent, sum(len(block) for _, block in stored()))
    seal = _seal(path.name, length, sparse.checksum_of(stored()))
    draft = path.with_name(f".{path.name}.{os.urandom(6).hex()}.draft")
    try:
        with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
            for start, block in chain(stored(), [(length, seal)]):
                file.seek(start)
                file.write(block)
        if path.is_dir():
            remove(path)
        draft.replace(path)
    finally:
        remove(draft)
