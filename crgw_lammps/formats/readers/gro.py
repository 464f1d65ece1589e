"""GROMACS's gro files, frame by frame. ASE reads only the first frame, and only three decimals."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.errors import CrgwError
from crgw_lammps.formats.atom_names import (
    AtomName,
    frame_of_named_atoms,
    molecules_of_residues,
    name_columns,
    species_of_names,
)
from crgw_lammps.formats.text.source import Source, is_numbers, split_numbers
from crgw_lammps.formats.text.table import UnparsedFrame
from crgw_lammps.frame import Frame

_ANGSTROMS_IN_NM = 10
_NAMES_END = 20
_VECTORS = r"(?:(?:\s*-?\d*\.\d+){3}){1,2}"
# This is a stripped line, whose columns are lost. A residue or an atom has a letter in its name.
_FIRST_ATOM = re.compile(rf"[-\d*]+.{{0,9}}[A-Za-z].{{0,13}}[\d*]{_VECTORS}")
_ATOM = re.compile(rf".{{15}}[ \d*]{{4}}[\d*]{_VECTORS}\s*")
# The box lists the diagonal first, and these are the places of its numbers in the cell.
_BOX_ORDER = (0, 4, 8, 1, 2, 3, 5, 6, 7)


def is_gro(lines: list[str]) -> bool:
    """Whether these lines start a gro file. A blank title is not among them."""
    return any(
        count.isdecimal() and _FIRST_ATOM.fullmatch(atom) and not after[:1].isalpha()
        for count, atom, after in zip(lines[:2], lines[1:3], [*lines[2:4], ""], strict=False)
    )


def gro_frames(source: Source) -> Iterator[UnparsedFrame]:
    while title := source.raw_line():
        if not (title.strip() or source.peek()):
            return
        count = source.atom_count(source.line("the number of atoms"))
        rows: list[str] = []
        while len(rows) < count:
            row = source.raw_line()
            if _ATOM.fullmatch(row):
                rows.append(row)
            elif not row or is_numbers(row, 3) or source.unterminated_lines():
                raise source.cut_short(f"{count} atoms", f"{len(rows)}")
            elif row.strip():
                raise source.unexpected(row.rstrip(), "an atom whose x starts in column 21")
        box = source.line("the box, on the line after the atoms")
        words = split_numbers(box)
        if len(words) not in (3, 9) or not is_numbers(box, len(words)):
            raise source.cut_short("3 or 9 numbers for the box", repr(box))
        if source.unterminated_lines() and len({len(x.partition(".")[2]) for x in words}) > 1:
            raise source.cut_short("the whole box", repr(box))
        cell = np.zeros((3, 3))
        cell.flat[list(_BOX_ORDER[: len(words)])] = source.numbers(box, len(words), "a finite box")
        yield UnparsedFrame(partial(_frame_of, source, title, rows, cell * _ANGSTROMS_IN_NM))


def _frame_of(source: Source, title: str, rows: list[str], cell: NDArray[np.float64]) -> Frame:
    vectors = [_numbers(source, row[_NAMES_END:].rstrip()) for row in rows]
    positions = np.reshape([row[:3] for row in vectors], (-1, 3)) * _ANGSTROMS_IN_NM
    names = [AtomName(row[10:15].strip(), row[5:10].strip()) for row in rows]
    columns: dict[str, NDArray[Any]] = {}
    if source.reading.keep_columns and rows:
        if all(len(row) == 6 for row in vectors):
            velocities = np.array(vectors)[:, 3:] * _ANGSTROMS_IN_NM
            columns = dict(zip(("vx", "vy", "vz"), velocities.T, strict=True))
        columns |= name_columns(names, [row[:5] for row in rows])
    time, step = re.search(r"\bt=\s*(-?[\d.]+)", title), re.search(r"\bstep=\s*(\d+)", title)
    species = species_of_names(names, source.reading.numbering)
    molecules = molecules_of_residues([row[:10] for row in rows])
    return replace(
        frame_of_named_atoms(positions, cell, species, columns, molecules),
        time=float(time[1]) if time and is_numbers(time[1], 1) else None,
        step=int(step[1]) if step else None,
    )


def _numbers(source: Source, text: str) -> list[float]:
    """Reads the coordinates and any velocities of one atom.

    Wide numbers touch. Their fields are then as wide as the decimal points are apart.
    """
    words = text.split()
    if len(words) != text.count("."):
        first = text.index(".")
        width = text.index(".", first + 1) - first
        words = [text[start : start + width] for start in range(0, len(text), width)]
    try:
        if len(words) == text.count("."):
            return [float(word) for word in words]
    except ValueError:
        pass
    raise CrgwError(
        f"{source.name}: frame {source.frame}: expected coordinates in fields of one width, found "
        f"{text[:80]!r}"
    )
