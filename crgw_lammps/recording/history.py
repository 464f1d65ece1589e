"""The last few analysed frames. Each rank keeps its own atoms, and they are never gathered."""

from collections import deque
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from crgw_lammps.formats.writers.trajectory import dump_header, dump_rows
from crgw_lammps.frame import Frame
from crgw_lammps.parallel.ranks import Ranks
from crgw_lammps.recording.log_writer import set_aside
from crgw_lammps.result import Result


def with_molecule_column(frame: Frame, result: Result) -> Frame:
    """Adds `mol` to the columns that are written, if the result is by molecule."""
    if result.molecule_ids is None or "mol" in frame.other_columns:
        return frame
    numbers = result.molecule_ids if frame.molecules is None else frame.molecules.copy()
    return replace(frame, other_columns={"mol": numbers, **frame.other_columns})


class History:
    """Keeps `length` frames for the dump at `path`; nothing if there is no path."""

    def __init__(self, ranks: Ranks, length: int, path: Path | None, type_count: int) -> None:
        self._ranks, self._path, self._type_count = ranks, path, type_count
        self._frames: deque[tuple[Frame, dict[str, np.ndarray]]] = deque(maxlen=length)

    def keep(self, frame: Frame, result: Result, time: float) -> None:
        if self._path is None:
            return
        while self._frames and (self._frames[-1][0].step or 0) >= (frame.step or 0):
            self._frames.pop()
        copy = replace(
            frame,
            positions=frame.positions.copy(),
            types=frame.types.copy(),
            ids=frame.ids.copy(),
            time=time,
        )
        self._frames.append((with_molecule_column(copy, result), result.columns()))

    def clear(self) -> None:
        self._frames.clear()

    def write(self) -> list[str]:
        """Writes the frames, and returns notes for the user. All ranks must call it."""
        if self._path is None:
            return []
        notes = [f"nucleated; the last {len(self._frames)} frames are in {self._path.name}"]
        file = None
        with self._ranks.together():
            if self._ranks.rank == 0:
                if self._path.exists():
                    notes.append(set_aside(self._path)[1])
                file = self._path.open("wb")
        for frame, columns in self._frames:
            self._write_frame(frame, columns, file)
        if file:
            file.close()
        return notes

    def _write_frame(
        self, frame: Frame, columns: dict[str, np.ndarray], file: BinaryIO | None
    ) -> None:
        total = int(self._ranks.sum(len(frame)))
        if file:
            file.write(dump_header(frame, columns, total, self._type_count))
        rows = b"".join(dump_rows(frame, columns, self._type_count))
        self._ranks.send_to_first(rows, lambda chunk: file and file.write(chunk))
