"""Preparing frames for `identify`: leaving species out, and averaging over time."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from crgw_lammps.classify.selection import left_by_only
from crgw_lammps.classify.settings import LabelSettings
from crgw_lammps.domain.box import Box
from crgw_lammps.errors import CrgwError
from crgw_lammps.frame import Frame


def with_only(frame: Frame, only: Sequence[str], types: Sequence[str]) -> Frame:
    """Returns the frame without the atoms that the `only` setting hides."""
    seen = left_by_only(frame, LabelSettings(types=types, only=only))
    return frame if seen is None else frame.of_atoms(seen)


def averaged(frames: Iterable[tuple[int, Frame]]) -> tuple[int, Frame]:
    """Returns the first frame's number, and that frame with each atom at its mean position."""
    first_number, first, count = 0, None, 0
    for number, frame in frames:
        order, box = np.argsort(frame.ids, kind="stable"), Box.of(frame)
        if first is None:
            first_number, first_box = number, box
            first = replace(frame, ids=frame.ids[order], types=frame.types[order])
            if frame.molecules is not None:
                first = replace(first, molecules=frame.molecules[order])
            start = box.fractional(frame.positions[order])
            total = np.zeros_like(start)
        elif not np.array_equal(frame.ids[order], first.ids):
            raise CrgwError(
                f"frame {number} has other atoms than frame {first_number}; leave out --average"
            )
        moves = box.fractional(frame.positions[order]) - start
        # Rounding removes the jumps of atoms that have crossed a periodic side.
        total, count = total + moves - np.rint(moves) * box.periodic, count + 1
    if first is None:
        raise CrgwError("no frame was selected; check --frames")
    positions = first_box.origin + (start + total / count) @ first_box.edges
    return first_number, replace(first, positions=positions)
