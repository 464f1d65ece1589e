"""The checkpoint in a restart file that release 0.1 has written to.

It is cut into numbered pieces, and each atom stores one of them in a `fix store/state`.
"""

import struct
import zlib

import numpy as np

from crgw_lammps.insitu.binding import Lammps
from crgw_lammps.recording.checkpoint import Checkpoint
from crgw_lammps.recording.file_position import FilePosition
from crgw_lammps.recording.trigger import Trigger

_LAYOUT = struct.Struct("<qd iiiq qI qI")
_PIECE_BYTES = 6  # With its number, a piece fits the 53 bits of a double.
_PIECES = 11
_PIECE_RANGE = 256**_PIECE_BYTES


def checkpoint_on_atoms(lammps: Lammps, prefix: str) -> Checkpoint | None:
    """Returns None if the atoms store no complete checkpoint. All ranks must call it."""
    fix = f"{prefix}_bookmark"  # LAMMPS fills a fix that has the name of one in the file.
    lammps.command(f"fix {fix} all store/state 0 id")
    own = _own_pieces(lammps.ids(), lammps.fix_vector(fix))
    lammps.command(f"unfix {fix}")
    found = map(min, zip(*lammps.ranks.gather_objects(own), strict=True))
    whole = sum(piece * _PIECE_RANGE**index for index, (_, piece) in enumerate(found))
    stored = whole.to_bytes(_PIECES * _PIECE_BYTES, "little")
    packed = stored[: _LAYOUT.size]
    if not stored[_LAYOUT.size :].startswith(zlib.crc32(packed).to_bytes(4, "little")):
        return None
    step, time, *rest = _LAYOUT.unpack(packed)
    files = {"log": FilePosition(*rest[4:6]), "vacancy_file": FilePosition(*rest[6:])}
    return Checkpoint(Trigger(*rest[:4]), step, time, files)


def _own_pieces(ids: np.ndarray, stored: np.ndarray) -> list[tuple[float, int]]:
    """Each piece with the lowest id that holds it: atoms added since may hold anything."""
    found = [(np.inf, 0)] * _PIECES
    for index in range(_PIECES):
        start = (index + 1) * _PIECE_RANGE
        holders = np.flatnonzero((stored >= start) & (stored < start + _PIECE_RANGE))
        if len(holders):
            oldest = holders[ids[holders].argmin()]
            found[index] = (int(ids[oldest]), int(stored[oldest]) - start)
    return found
