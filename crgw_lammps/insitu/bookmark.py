"""How far a run has come, kept where LAMMPS copies it into every restart file.

The C API can put nothing but per-atom numbers there. So the bookmark is cut into numbered pieces,
and each atom carries one of them.
"""

import struct
import zlib
from typing import NamedTuple

import numpy as np

from crgw_lammps.files.log_writer import Mark
from crgw_lammps.insitu.binding import Lammps
from crgw_lammps.insitu.partition import Partition
from crgw_lammps.insitu.trigger import NEVER, Trigger
from crgw_lammps.insitu.variables import define_store

# A stored format: another layout needs another name for the fix.
_LAYOUT = struct.Struct("<qd iiiq qI qI")
_PIECE_BYTES = 6  # With its number, a piece fits the 53 bits of a double.
_PIECES = 11
_PIECE_RANGE = 256**_PIECE_BYTES


class Bookmark(NamedTuple):
    """The state after the last logged analysis."""

    trigger: Trigger
    step: int = NEVER
    time: float = 0.0
    log: Mark = Mark()
    vacancies: Mark = Mark()


class BookmarkStore:
    def __init__(self, lammps: Lammps, ranks: Partition, prefix: str) -> None:
        self._lammps, self._ranks = lammps, ranks
        self._fix = f"{prefix}_bookmark"
        define_store(lammps, self._fix)

    def save(self, mark: Bookmark) -> None:
        packed = _LAYOUT.pack(mark.step, mark.time, *mark.trigger, *mark.log, *mark.vacancies)
        whole = int.from_bytes(packed + _checksum(packed), "little")
        pieces = [
            (index + 1) * _PIECE_RANGE + whole // _PIECE_RANGE**index % _PIECE_RANGE
            for index in range(_PIECES)
        ]
        carried = np.array(pieces, np.float64)[self._lammps.ids() % _PIECES]
        self._lammps.fix_vector(self._fix)[:] = carried

    def load(self) -> Bookmark | None:
        """None if the atoms carry no complete bookmark. Collective."""
        found = self._ranks.combine(self._own_pieces(), lambda a, b: list(map(min, a, b)))
        whole = sum(piece * _PIECE_RANGE**index for index, (_, piece) in enumerate(found))
        stored = whole.to_bytes(_PIECES * _PIECE_BYTES, "little")
        packed = stored[: _LAYOUT.size]
        if not stored[_LAYOUT.size :].startswith(_checksum(packed)):
            return None
        step, time, *rest = _LAYOUT.unpack(packed)
        return Bookmark(Trigger(*rest[:4]), step, time, Mark(*rest[4:6]), Mark(*rest[6:]))

    def _own_pieces(self) -> list[tuple[float, int]]:
        """Each piece with the id of its oldest carrier: atoms added since may carry anything."""
        ids, carried = self._lammps.ids(), self._lammps.fix_vector(self._fix)
        found = [(np.inf, 0)] * _PIECES
        for index in range(_PIECES):
            start = (index + 1) * _PIECE_RANGE
            carriers = np.flatnonzero((carried >= start) & (carried < start + _PIECE_RANGE))
            if len(carriers):
                oldest = carriers[ids[carriers].argmin()]
                found[index] = (int(ids[oldest]), int(carried[oldest]) - start)
        return found


def _checksum(packed: bytes) -> bytes:
    return zlib.crc32(packed).to_bytes(4, "little")
