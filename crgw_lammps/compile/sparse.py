"""Reads and writes files in blocks, and skips the blocks that are all zeros.

Half of a large table can be zeros. A file system keeps them as holes, which take no room.
"""

import os
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

BLOCK = 1 << 16

Blocks = Iterator[tuple[int, bytes]]  # Each comes with its place in the file.

_ZEROS = bytes(BLOCK)


def blocks_of(pieces: Iterable[bytes | memoryview]) -> Blocks:
    """Cuts the joined pieces into blocks, of which the last may be short."""
    start, block = 0, b""
    for piece in pieces:
        rest = memoryview(piece)
        while len(block) + len(rest) >= BLOCK:
            room = BLOCK - len(block)
            yield start, block + rest[:room]
            start, block, rest = start + BLOCK, b"", rest[room:]
        block += rest
    yield start, block


def blocks_in(descriptor: int, length: int) -> Blocks:
    """Reads the first `length` bytes of a file, and may leave out blocks of zeros."""
    start = 0
    while start < length:
        block = os.pread(descriptor, min(BLOCK, length - start), start)
        yield start, block
        start += BLOCK
        if block == _ZEROS:
            with suppress(OSError):  # Not every file system knows its holes.
                start = max(start, os.lseek(descriptor, start, os.SEEK_DATA) // BLOCK * BLOCK)


def without_zeros(blocks: Blocks) -> Blocks:
    return ((start, block) for start, block in blocks if not _ZEROS.startswith(block))


def checksum_of(blocks: Blocks) -> int:
    """A CRC-32 that is the same whether zeros were stored or left as holes."""
    checksum = 0
    for start, block in without_zeros(blocks):
        checksum = zlib.crc32(block, zlib.crc32(start.to_bytes(8), checksum))
    return checksum


def are_holes_safe(folder: Path) -> bool:
    """Whether files in this folder may have holes.

    On a tmpfs, reading a hole of a mapped file takes room, and is fatal if there is none.
    """
    device = folder.stat().st_dev
    wanted = f"{os.major(device)}:{os.minor(device)}".encode()
    with suppress(OSError):
        for words in map(bytes.split, Path("/proc/self/mountinfo").read_bytes().splitlines()):
            if words[2] == wanted:  # An overlay may lie on a tmpfs.
                return words[words.index(b"-") + 1] not in (b"tmpfs", b"overlay")
    return True
