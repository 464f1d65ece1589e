"""The frames of one or several files, completed with what the user knows and the files lack."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property, partial
from itertools import islice, zip_longest

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.errors import CrgwError
from crgw_lammps.formats.file_series import expand, in_order, joined
from crgw_lammps.formats.read import (
    frame_parsers,
    open_source,
    parsed,
    read_frames,
    undamaged_frames,
)
from crgw_lammps.formats.text.source import Reading, Source
from crgw_lammps.frame import Frame

FileName = str | os.PathLike[str]

# A box has 48% of its volume outside its inscribed ellipsoid, and a square 21%. A ball has none.
_SHARE_IN_CORNERS = {3: 0.3, 2: 0.15}
_FEWEST_TO_FILL_A_BOX = 16
_NO_CELL = (
    "the file has no cell, so no side is periodic, yet its atoms fill a box; if the system is "
    "periodic, give --cell A B C, or the atoms near its faces are labelled other"
)


class Trajectory:
    """The frames of one or more files. Iterate over it; only one frame is held in memory.

    Args:
        files: names or patterns, in which * stands for the step and % for the rank.
        cell: three lengths, and perhaps three angles in degrees. It replaces that of the files.
        structure: a file that has the species of the same atoms, for DCD and XTC.
        skip_damaged: go on after a damaged frame.
        keep_columns: fill each frame's `other_columns`.

    Attributes:
        paths: all the files.
        notes: what the user should know so far, such as frames that were skipped.
        frames_read: how many whole frames the last pass over the files met.
    """

    def __init__(
        self,
        files: FileName | Sequence[FileName],
        *,
        cell: Sequence[float] | None = None,
        structure: FileName | None = None,
        skip_damaged: bool = False,
        keep_columns: bool = False,
    ) -> None:
        names = [files] if isinstance(files, str | os.PathLike) else files
        groups = [group for name in names for group in expand(os.fspath(name))]
        self.name = os.fspath(names[0]) + (f" and {len(names) - 1} more" if names[1:] else "")
        self.paths = [path for group in groups for path in group]
        self._groups, self.notes = in_order(groups, skip_damaged)
        self._cell = _cell_of(cell) if cell else None
        self._structure_file = structure
        self._skip_damaged, self._keep_columns = skip_damaged, keep_columns
        self.frames_read = 0
        self._current: tuple[int, Source] | None = None

    def __iter__(self) -> Iterator[Frame]:
        return (parse() for parse in self.parsers())

    @property
    def progress(self) -> float:
        """The share of all the files that has been read."""
        if self._current is None:
            return 0.0
        return (self._current[0] + self._current[1].progress) / len(self._groups)

    def parsers(self) -> Iterator[Callable[[], Frame]]:
        """Yields a function for each frame that parses it. `frame_parsers` has the rules of use."""
        reading, self.frames_read = Reading(self._keep_columns), 0
        for index, group in enumerate(self._groups):
            with ExitStack() as stack:
                sources = [stack.enter_context(open_source(path, reading)) for path in group]
                self._current = index, sources[0]
                if self._skip_damaged:
                    for frame in self._whole_frames(sources):
                        yield partial(self._complete, [parsed(frame)])
                        self.frames_read += 1
                else:
                    yield from self._all_frames(sources, is_first_file=index == 0)

    def _all_frames(
        self, sources: list[Source], is_first_file: bool
    ) -> Iterator[Callable[[], Frame]]:
        try:
            for pieces in zip_longest(*(frame_parsers(one, is_first_file) for one in sources)):
                if None in pieces:
                    raise sources[pieces.index(None)].cut_short(
                        "as many frames as the other pieces"
                    )
                yield partial(self._complete, pieces)
        finally:
            self.frames_read += min(source.frame for source in sources)

    def _whole_frames(self, sources: list[Source]) -> Iterator[Frame]:
        """Yields the undamaged frames. A step that one piece lacks is dropped from all pieces."""
        streams = [self._undamaged(source) for source in sources]
        while all(pieces := [_next(stream) for stream in streams]):
            frames = [piece[0] for piece in pieces]
            while len({frame.step for frame in frames}) > 1:
                behind = min(range(len(frames)), key=lambda k: frames[k].step or 0)
                if not (later := _next(streams[behind])):
                    return
                frames[behind] = later[0]
            yield joined(frames, self.name) if len(frames) > 1 else frames[0]

    def _undamaged(self, source: Source) -> Iterator[Frame]:
        try:
            yield from undamaged_frames(source, self.notes)
        except CrgwError as error:
            if len(self.paths) == 1:
                raise
            self.notes.append(f"skipped: {error}")

    def _complete(self, parsers: Sequence[Callable[[], Frame]]) -> Frame:
        pieces = [parse() for parse in parsers]
        frame = joined(pieces, self.name) if len(pieces) > 1 else pieces[0]
        if self._structure_file:
            frame = self._with_species(frame)
        if self._cell is not None:
            return replace(frame, cell=self._cell, periodic=(True, True, frame.dimension == 3))
        if not frame.cell.any() and _fills_a_box(frame.positions):
            return replace(frame, notes=(*frame.notes, _NO_CELL))
        return frame

    @cached_property
    def _structure(self) -> Frame:
        assert self._structure_file
        return next(read_frames(self._structure_file))

    def _with_species(self, frame: Frame) -> Frame:
        """Gives a frame the species, ids and molecules of the structure file.

        The atoms of the two are paired in order of id, in which LAMMPS writes DCD and XTC files.
        """
        known = self._structure
        if len(known) != len(frame):
            raise CrgwError(
                f"--structure {self._structure_file} has {len(known)} atoms and {self.name} has "
                f"{len(frame)}; give a file of the same atoms"
            )
        same = np.empty(len(frame), np.intp)
        same[np.argsort(frame.ids, kind="stable")] = np.argsort(known.ids, kind="stable")
        names = ("type_names", "type_masses", "is_numbered_by_mass", "non_elements")
        by_type = {name: getattr(known, name) for name in names}
        notes = (*frame.notes, *known.notes)
        if known.molecules is not None and (frame.molecules is None or not frame.molecules.any()):
            frame = replace(frame, molecules=known.molecules[same])
        return replace(frame, types=known.types[same], ids=known.ids[same], notes=notes, **by_type)


def _next(frames: Iterator[Frame]) -> list[Frame]:
    """Returns the next frame in a list, which is empty at the end.

    A bare frame would not do in a condition, since one with no atoms counts as false.
    """
    return list(islice(frames, 1))


def _cell_of(numbers: Sequence[float]) -> NDArray[np.float64]:
    from ase.geometry.cell import cellpar_to_cell

    lengths, angles = list(numbers[:3]), list(numbers[3:]) or [90.0] * 3
    has_lengths = len(numbers) in (3, 6) and all(0 < length < np.inf for length in lengths)
    if not (has_lengths and 2 * max(angles) < sum(angles) < 360):
        raise CrgwError(
            "--cell takes the lengths A B C of a cell, and perhaps its angles ALPHA BETA GAMMA in "
            f"degrees, not {' '.join(f'{number:g}' for number in numbers)}"
        )
    return cellpar_to_cell(lengths + angles)


def _fills_a_box(positions: NDArray[np.float64]) -> bool:
    if len(positions) < _FEWEST_TO_FILL_A_BOX:
        return False
    low, extent = positions.min(axis=0), np.ptp(positions, axis=0)
    spans = extent > 1e-6 * extent.max()
    sample = positions[:: len(positions) // 4099 + 1]
    squares = ((2 * (sample - low)[:, spans] / extent[spans] - 1) ** 2).sum(axis=1)
    return bool(np.mean(squares > 1) > _SHARE_IN_CORNERS.get(int(spans.sum()), 1))
