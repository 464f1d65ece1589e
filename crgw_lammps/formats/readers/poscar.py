"""VASP's POSCAR, CONTCAR and XDATCAR."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import takewhile

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.formats.text.source import Source, is_numbers
from crgw_lammps.formats.text.table import Table, UnparsedFrame
from crgw_lammps.frame import Frame


@dataclass(frozen=True)
class _Header:
    cell: NDArray[np.float64]
    scale: NDArray[np.float64]
    names: list[str]
    counts: list[int]


def is_poscar(lines: list[str]) -> bool:
    """Whether a file that starts with these lines is a POSCAR."""
    return _starts_with_cell(lines[1:]) or _starts_with_cell(lines)


def poscar_frames(source: Source) -> Iterator[UnparsedFrame]:
    """Reads the header of each frame in turn."""
    header = _read_header(source)
    while True:
        expected = "'Direct' or 'Cartesian'"
        mode = source.line(expected).lower()
        if mode.startswith("s"):  # The line "Selective dynamics" comes first.
            mode = source.line(expected).lower()
        if not mode[0].isalpha():
            raise source.unexpected(mode, expected)
        table = Table(source, sum(header.counts), ["x", "y", "z"])
        yield UnparsedFrame(partial(_frame, header, table, cartesian=mode[0] in "ck"), table)
        # Velocities may follow in a CONTCAR; only an XDATCAR has further frames.
        if "configuration" not in mode or not source.peek():
            return
        if "configuration" not in source.peek():
            header = _read_header(source)


def _starts_with_cell(lines: list[str]) -> bool:
    return len(lines) >= 4 and all(map(is_numbers, lines, (1, 3, 3, 3)))


def _words(line: str) -> list[str]:
    return re.split(r"[!#]", line)[0].split()


def _read_header(source: Source) -> _Header:
    before = source.line_number
    title = "" if is_numbers(source.peek(), 1) and source.line_number > before else source.line()
    line = source.line("the scale factor")
    scale = np.array(source.numbers(line, 3 if is_numbers(line, 3) else 1, "the scale factor"))
    edge = "3 numbers for an edge of the cell"
    cell = np.array([source.numbers(source.line(edge), 3, edge) for _ in range(3)])
    if scale[0] < 0 and np.linalg.det(cell):  # A negative scale gives the volume.
        scale = np.cbrt(np.abs(scale[:1] / np.linalg.det(cell)))
    expected = "the number of atoms of each element"
    line, names = source.line(expected), []
    if not is_numbers(line, 1):
        names = [re.split(r"[_/]", word)[0] for word in _words(line)]
        line = source.line(expected)
    counts = [source.atom_count(word) for word in takewhile(str.isdecimal, _words(line))]
    if not counts or (names and len(names) != len(counts)):
        raise source.unexpected(line, expected)
    source.atom_count(str(sum(counts)))
    return _Header(cell * scale, scale, names or _names_in_title(title, len(counts)), counts)


def _names_in_title(title: str, count: int) -> list[str]:
    """Finds the elements in the title, where files from before VASP 5 often have them."""
    from ase.data import atomic_numbers

    formula = takewhile(re.compile(r"([A-Z][a-z]?\d*)+").fullmatch, title.split())
    names = re.findall(r"[A-Z][a-z]?", "".join(formula))
    return names if len(names) == count and set(names) <= set(atomic_numbers) else []


def _frame(header: _Header, table: Table, cartesian: bool) -> Frame:
    given = np.column_stack(list(table.read(["x", "y", "z"]).values()))
    kinds = table.source.reading.numbering(header.names or range(len(header.counts)))
    return Frame(
        positions=given * header.scale if cartesian else given @ header.cell,
        cell=header.cell,
        periodic=(True, True, True),
        types=np.repeat(np.array(kinds, np.int32), header.counts),
        ids=np.arange(1, table.count + 1),
        type_names=dict(zip(kinds, header.names, strict=False)),
    )
