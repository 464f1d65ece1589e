"""A frame and its per-atom results as text, in formats that OVITO and ASE open."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.errors import CrgwError
from crgw_lammps.formats.identity import UNNAMED
from crgw_lammps.formats.readers.dump import bounds_beyond_cell
from crgw_lammps.formats.text.rows import Names, row_text
from crgw_lammps.frame import Frame

Columns = Mapping[str, NDArray[Any]]
FrameText = Callable[[Frame, Columns], Iterator[bytes]]


def format_of(path: Path) -> FrameText:
    """Returns the function that writes frames in the format that this file name asks for."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix in (".extxyz", ".xyz"):
        return extxyz_text
    if suffix in (".dump", ".lammpstrj") or path.name.startswith("dump."):
        return dump_text
    raise CrgwError(
        f"cannot tell which format to write to {path}; end its name with .dump, .lammpstrj, "
        ".extxyz or .xyz, and add .gz to compress it"
    )


def dump_text(frame: Frame, columns: Columns) -> Iterator[bytes]:
    """One frame of a LAMMPS dump."""
    yield dump_header(frame, columns, len(frame))
    yield from dump_rows(frame, columns)


def dump_header(frame: Frame, columns: Columns, atom_count: int, type_count: int = 0) -> bytes:
    """Returns the lines before the atoms. For one rank's share, give the counts of all ranks."""
    headings = " ".join(_dump_table(frame, columns, type_count))
    lines = [] if frame.time is None else ["ITEM: TIME", str(frame.time)]
    lines += ["ITEM: TIMESTEP", str(frame.step or 0), "ITEM: NUMBER OF ATOMS", str(atom_count)]
    return "\n".join([*lines, *_box_lines(frame), f"ITEM: ATOMS {headings}", ""]).encode()


def dump_rows(frame: Frame, columns: Columns, type_count: int = 0) -> Iterator[bytes]:
    """The rows that follow `dump_header`."""
    return row_text(list(_dump_table(frame, columns, type_count).values()))


def _dump_table(frame: Frame, columns: Columns, type_count: int) -> dict[str, NDArray[Any] | Names]:
    table: dict[str, NDArray[Any] | Names] = {"id": frame.ids, "type": frame.types}
    kinds = range(1, type_count + 1) or _types_present(frame)
    if elements := _elements(frame, kinds):
        table["element"] = elements
    elif (masses := _masses(frame, kinds)) is not None:
        table["mass"] = masses
    table |= {**dict(zip("xyz", frame.positions.T, strict=True)), **columns}
    return table | _other_columns(frame, table)


def extxyz_text(frame: Frame, columns: Columns) -> Iterator[bytes]:
    """One frame of an extended XYZ file."""
    kinds = _types_present(frame)
    elements = _elements(frame, kinds)
    table: dict[str, NDArray[Any] | Names] = {"id": frame.ids, "type": frame.types}
    if not elements and (masses := _masses(frame, kinds)) is not None:
        table["masses"] = masses
    table |= columns
    table |= _other_columns(frame, [*table, "mass" if "masses" in table else "", "species", "pos"])
    periodic = (*frame.periodic[:2], frame.periodic[2] and frame.dimension == 3)
    info = {
        "Lattice": f'"{_words(frame.cell.flat)}"' if frame.cell.any() else None,
        "Origin": f'"{_words(frame.origin)}"' if frame.origin.any() else None,
        "Properties": ":".join(["species:S:1:pos:R:3", *_properties(table)]),
        "pbc": '"{} {} {}"'.format(*("T" if side else "F" for side in periodic)),
        "Timestep": frame.step,
        "Time": frame.time,
    }
    comment = " ".join(f"{key}={value}" for key, value in info.items() if value is not None)
    yield f"{len(frame)}\n{comment}\n".encode()
    species = elements or Names(np.zeros(len(frame), int), [UNNAMED])
    yield from row_text([species, *frame.positions.T, *table.values()])


def _other_columns(frame: Frame, taken: Collection[str]) -> dict[str, NDArray[Any] | Names]:
    """Returns the input's own columns, less those whose names new results have `taken`."""
    kept: dict[str, NDArray[Any] | Names] = {}
    for name, values in frame.other_columns.items():
        if name not in taken and values.dtype.kind in "fiu":
            kept[_one_word(name)] = values
        elif name not in taken:
            words, indices = np.unique(values, return_inverse=True)
            spelt = ["FT"[int(w)] if values.dtype == bool else _one_word(str(w)) for w in words]
            kept[_one_word(name)] = Names(indices, spelt)
    return kept


def _one_word(text: str) -> str:
    return re.sub(r"[\s:\"'=#]", "_", text.strip()) or "_"


def _properties(table: Mapping[str, NDArray[Any] | Names]) -> Iterator[str]:
    """Describes the columns for extended XYZ. force[1] to force[3] become one of width 3."""

    def name_and_kind(heading: str) -> tuple[str, str]:
        column = table[heading]
        if isinstance(column, Names):
            kind = "L" if set(column.words) <= {"T", "F"} else "S"
        else:
            kind = "R" if column.dtype.kind == "f" else "I"
        return heading.partition("[")[0], kind

    used: Counter[str] = Counter()
    for (name, kind), headings in groupby(table, name_and_kind):
        used[name] += 1
        yield f"{name}{'_' * (used[name] - 1)}:{kind}:{len(list(headings))}"


def _words(numbers: Iterable[float]) -> str:
    return " ".join(str(float(number)) for number in numbers)


def _types_present(frame: Frame) -> list[int]:
    return np.flatnonzero(np.bincount(frame.types)).tolist()


def _elements(frame: Frame, kinds: Iterable[int]) -> Names | None:
    """Returns the column of elements, or None unless all types have one. ASE takes no others."""
    from ase.data import atomic_numbers

    names = frame.type_names
    if not names or not all(names.get(kind) in atomic_numbers for kind in kinds):
        return None
    return Names(frame.types, [names.get(kind, UNNAMED) for kind in range(max(names) + 1)])


def _masses(frame: Frame, kinds: Iterable[int]) -> NDArray[np.float64] | None:
    masses = frame.type_masses
    if not masses or not set(kinds) <= set(masses):
        return None
    return np.array([masses.get(kind, 0.0) for kind in range(max(masses) + 1)])[frame.types]


def _box_lines(frame: Frame) -> list[str]:
    cell, origin = _enclosing_cell(frame)
    sides = " ".join("pp" if side else "ff" for side in frame.periodic)
    if np.triu(cell, 1).any() or (cell.diagonal() <= 0).any():
        kind, rows = "abc origin ", np.column_stack([cell, origin])
    else:
        bounds = np.column_stack([origin, origin + cell.diagonal()]) + bounds_beyond_cell(cell)
        tilts = [cell[1, 0], cell[2, 0], cell[2, 1]]
        kind, rows = ("xy xz yz ", np.column_stack([bounds, tilts])) if any(tilts) else ("", bounds)
    return [f"ITEM: BOX BOUNDS {kind}{sides}", *map(_words, rows)]


def _enclosing_cell(frame: Frame) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Returns three edges and an origin for a dump. Missing edges are made to span the atoms."""
    cell, origin = frame.cell.copy(), frame.origin.copy()
    missing = ~cell.any(axis=1)
    if missing.any():
        directions = np.eye(3)[missing]
        if np.abs(cell @ directions.T).max() > 0:
            directions = np.linalg.svd(cell)[2][-missing.sum() :]
        heights = (frame.positions - origin) @ directions.T if len(frame) else np.zeros((1, 1))
        origin += (heights.min(axis=0) - np.full(len(directions), 0.5)) @ directions
        cell[missing] = (np.ptp(heights, axis=0) + 1)[:, None] * directions
    return cell, origin
