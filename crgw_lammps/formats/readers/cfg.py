"""AtomEye's cfg files, standard and extended. ASE parses the atoms, but not the cell.

The cell is A H0 Transform sqrt(1 + 2 eta), with its edges as rows.
"""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.errors import CrgwError
from crgw_lammps.formats.readers.through_ase import parsed_by_ase
from crgw_lammps.formats.text.source import Source, is_numbers, split_numbers, to_float
from crgw_lammps.formats.text.table import UnparsedFrame, looks_whole

_CELL_ENTRY = re.compile(
    r"^[ \t]*(A|H0|Transform|eta)[ \t]*(?:\([ \t]*(\d)[ \t]*,[ \t]*(\d)[ \t]*\))?[ \t]*=(.*)\n",
    re.MULTILINE | re.IGNORECASE,
)
_UNWRAPPED_HEADER = re.compile(
    r"A = 10 Angstrom \(basic length-scale\)\nH0\(1,1\).*\nH0\(1,2\) = 0 A ?\n(H0.*\n){7}\.NO_VELO"
)
_UNWRAPPED_SHRINK = 10


def is_cfg(lines: list[str]) -> bool:
    first = next((line for line in lines if not line.startswith("#")), "")
    return first.startswith("Number of particles")


def cfg_frames(source: Source) -> Iterator[UnparsedFrame]:
    text = re.sub(r"#.*", "", "".join(iter(source.raw_line, "")))
    if source.damage or not _ends_whole(source.unterminated_lines()):
        raise source.cut_short("a line end after the last atom")
    cell = _cell(source, text)

    def mend(atoms: Any) -> None:
        fractions = atoms.positions
        if _UNWRAPPED_HEADER.search(text) and not _fill_the_cell(fractions):
            # LAMMPS shrinks unwrapped coordinates about the middle, and H0 is its true box.
            atoms.cell = cell / _UNWRAPPED_SHRINK
            fractions = (fractions - 0.5) * _UNWRAPPED_SHRINK + 0.5
        else:
            atoms.cell = cell
        atoms.positions = fractions @ atoms.cell.array

    # With a unit cube for a cell, ASE's positions are the file's reduced coordinates.
    cube = "".join(f"H0({axis},{axis}) = 1\n" for axis in "123")
    yield UnparsedFrame(
        partial(parsed_by_ase, source, "cfg", cube + _CELL_ENTRY.sub("", text), mend)
    )


def _ends_whole(unterminated: list[str]) -> bool:
    """Whether the last line is whole. With no line end, it needs the digits of those above."""
    if not unterminated:
        return True
    *above, last = (line.split() for line in unterminated if line.strip())
    words = [row[-1] for row in above if len(row) == len(last) >= 3 and "=" not in row]
    return bool(words) and looks_whole(last[-1], words, strict=False)


def _cell(source: Source, text: str) -> NDArray[np.float64]:
    scale = 1.0
    matrices = {"h0": np.zeros((3, 3)), "transform": np.eye(3), "eta": np.zeros((3, 3))}
    for key, row, column, words in _CELL_ENTRY.findall(text):
        value = to_float(split_numbers(words)[0]) if is_numbers(words, 1) else np.nan
        if not np.isfinite(value):
            raise CrgwError(f"{source.name}: expected a number for {key}, found {words[:80]!r}")
        name = key.lower()
        if name == "a":
            scale = value
        elif not {row, column} <= set("123"):
            raise CrgwError(f"{source.name}: the indices of {key} must be 1, 2 or 3; correct them")
        else:
            matrices[name][int(row) - 1, int(column) - 1] = value
            if name == "eta":  # A strain is symmetric, so files give only one triangle.
                matrices[name][int(column) - 1, int(row) - 1] = value
    squares, axes = np.linalg.eigh(np.eye(3) + 2 * matrices["eta"])
    stretch = axes * np.sqrt(np.maximum(squares, 0)) @ axes.T
    cell = scale * matrices["h0"] @ matrices["transform"] @ stretch
    if scale <= 0 or np.linalg.matrix_rank(cell) < 3:
        raise CrgwError(
            f"{source.name}: A, H0, Transform and eta give a cell with no volume; correct them"
        )
    return cell


def _fill_the_cell(fractions: NDArray[np.float64]) -> bool:
    """Whether the atoms spread evenly from side to side along two edges or more."""
    if not len(fractions):
        return False
    is_even = (fractions.std(axis=0) > 0.2) & (np.ptp(fractions, axis=0) < 1.1)
    return bool(is_even.sum() >= 2)
