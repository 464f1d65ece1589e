"""LAMMPS's binary dumps.

ASE has a reader, but it drops the step and the names of the columns, and takes a file that is cut
short for a whole one.
"""

import struct
from collections.abc import Collection, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.errors import CrgwError
from crgw_lammps.formats.readers.dump import DumpHeader, cell_and_origin, dump_frame
from crgw_lammps.formats.text.source import Source
from crgw_lammps.formats.text.table import Column, Table, UnparsedFrame

_NUMBERS_IN_BOX = {0: 6, 1: 9, 2: 12}  # A box is orthogonal, tilted or general.


class _Rows(Table):
    """Rows that are numbers already."""

    def __init__(
        self, source: Source, headings: Sequence[str], values: NDArray[np.float64]
    ) -> None:
        super().__init__(source, len(values), headings)
        self._columns = dict(zip(headings, values.T, strict=True))

    def read_with_rest(
        self, numbers: Sequence[str], names: Sequence[str], dropped: Collection[str]
    ) -> tuple[dict[str, Column], dict[str, NDArray[Any]]]:
        # An element or a type label is written as the type's number.
        known = {k: v for k, v in self._columns.items() if k not in ("element", "typelabel")}
        if named := self._columns.keys() - known.keys():
            known.setdefault("type", self._columns[named.pop()])
        rest = {k: v for k, v in known.items() if k not in dropped}
        return known, rest if self.source.reading.keep_columns else {}


def is_binary_dump(start: bytes) -> bool:
    """Whether a file starts with minus the length of a word such as DUMPCUSTOM, and that word."""
    return start[8:12] == b"DUMP" and start[1:8] == b"\xff" * 7


def binary_dump_frames(source: Source) -> Iterator[UnparsedFrame]:
    while start := source.take_bytes(8):
        _take(source, -_unpack(source, "q", start)[0])
        _, revision, step, count, tilt, *boundaries = _unpack(source, "iiqqi6i")
        if revision < 2 or tilt not in _NUMBERS_IN_BOX:
            raise CrgwError(
                f"{source.name}: frame {source.frame} is damaged, or of a LAMMPS before 2020; "
                "convert the file with LAMMPS's binary2txt"
            )
        box = np.array(_unpack(source, f"{_NUMBERS_IN_BOX[tilt]}d"))
        rows = box[: 9 if tilt == 2 else 6].reshape(3, -1)
        cell, origin = cell_and_origin(np.column_stack([rows, box[-3:]]) if tilt else rows)
        (width,) = _unpack(source, "i")
        _counted_bytes(source)  # The units.
        time = _unpack(source, "d")[0] if _unpack(source, "?")[0] else None
        headings = _counted_bytes(source).decode(errors="replace").split()
        chunks = [_counted_bytes(source, 8) for _ in range(_unpack(source, "i")[0])]
        values = np.frombuffer(b"".join(chunks), np.float64)
        if len(headings) != width or len(values) != count * width:
            raise source.cut_short(f"{count} atoms", f"{len(values) // max(width, 1)}")
        x, y, z = (kind == 0 for kind in boundaries[::2])
        header = DumpHeader(count, cell, origin, (x, y, z), step, time)
        table = _Rows(source, headings, values.reshape(count, width))
        yield UnparsedFrame(partial(dump_frame, header, table), step=step)


def _take(source: Source, count: int) -> bytes:
    data = source.take_bytes(count) if count >= 0 else b""
    if len(data) != count:
        raise CrgwError(f"{source.name}: frame {source.frame} is cut short or damaged")
    return data


def _unpack(source: Source, layout: str, start: bytes = b"") -> tuple[Any, ...]:
    rest = _take(source, struct.calcsize(f"={layout}") - len(start))
    return struct.unpack(f"={layout}", start + rest)


def _counted_bytes(source: Source, size: int = 1) -> bytes:
    """Reads a count, and then that many items of `size` bytes."""
    return _take(source, size * _unpack(source, "i")[0])
