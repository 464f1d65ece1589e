"""LAMMPS text dumps, of style atom or custom."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.formats.identity import has_placeholder_elements, identify, molecules_in
from crgw_lammps.formats.text.source import Source, is_numbers
from crgw_lammps.formats.text.table import Column, Table, UnparsedFrame
from crgw_lammps.frame import Frame

# The first that a dump has is used, since wrapped and unscaled coordinates lose the fewest digits.
_COORDINATE_SUFFIXES = ("", "u", "s", "su")
# A job that is resumed writes on from wherever the killed one stopped, even in mid-line.
FRAME_START = re.compile(rb"ITEM: (UNITS|TIME|TIMESTEP)\s*\n")


@dataclass
class DumpHeader:
    """What precedes the atoms of a frame."""

    count: int | None = None
    cell: NDArray[np.float64] | None = None
    origin: NDArray[np.float64] | None = None
    periodic: tuple[bool, bool, bool] = (True, True, True)
    step: int | None = None
    time: float | None = None


def is_dump(lines: list[str]) -> bool:
    """Whether a file that starts with these lines is a dump."""
    return next((line for line in lines if line[0] != "#"), "").startswith("ITEM:")


def dump_frames(source: Source) -> Iterator[UnparsedFrame]:
    """Reads the header of each frame in turn."""
    while _skip_comments(source):
        header, table = _read_header(source)
        yield UnparsedFrame(partial(dump_frame, header, table), table, header.step)


def bounds_beyond_cell(cell: NDArray[np.float64]) -> NDArray[np.float64]:
    """(3, 2) how far the bounds in a dump lie from the lo and hi of a tilted box."""
    xy, xz, yz = cell[1, 0], cell[2, 0], cell[2, 1]
    reaches = [(0, xy, xz, xy + xz), (0, yz), (0,)]
    return np.array([(min(reach), max(reach)) for reach in reaches], float)


def cell_and_origin(rows: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Returns the edges and the origin that a dump's three rows of box numbers describe.

    A row holds two bounds, or two bounds and a tilt, or an edge and one coordinate of the origin.
    """
    if rows.shape[1] == 4:
        return rows[:, :3].copy(), rows[:, 3].copy()
    cell = np.zeros((3, 3))
    if rows.shape[1] == 3:
        cell[1, 0], cell[2, 0], cell[2, 1] = rows[:, 2]
    low, high = (rows[:, :2] - bounds_beyond_cell(cell)).T
    return cell + np.diag(high - low), low.copy()


def _skip_comments(source: Source) -> bool:
    while source.peek().startswith("#"):
        source.line()
    return bool(source.peek())


def _read_header(source: Source) -> tuple[DumpHeader, Table]:
    header = DumpHeader()
    expected = "'ITEM: TIMESTEP'"
    while True:
        _skip_comments(source)
        line = source.line(expected)
        if "ITEM:" in line[1:]:
            raise source.cut_short(expected, "the next frame")
        if not line.startswith("ITEM:") or source.unterminated_lines():
            empty_frame = header.count == 0 and line.split()[:2] == ["ITEM:", "ATOMS"]
            if not empty_frame:
                raise source.unexpected(line, expected)
        match line.removeprefix("ITEM:").split():
            case ["TIMESTEP", *_]:
                if header.step is not None:
                    raise source.cut_short(expected, "the next frame")
                header.step = int(_number(source, "the time step"))
                expected = "'ITEM: NUMBER OF ATOMS'"
            case ["TIME"]:
                header.time = _number(source, "the time")
            case ["NUMBER", "OF", "ATOMS"]:
                header.count = source.atom_count(source.line("the number of atoms"))
                expected = "'ITEM: BOX BOUNDS'"
            case ["BOX", "BOUNDS", *words]:
                _read_box(source, words, header)
                expected = "'ITEM: NUMBER OF ATOMS'"
                if header.count is not None:
                    expected = f"'ITEM: ATOMS' and {header.count} atoms"
            case ["ATOMS", *headings]:
                if header.count is None or header.cell is None:
                    raise source.unexpected(line, expected)
                return header, Table(source, header.count, headings, strict=True)
            case ["NUMBER", "OF", "ENTRIES"] | ["GRID", *_]:
                raise source.error("this dump holds no atoms; write one of style atom or custom")
            case _:
                while source.peek() and not source.peek().startswith("ITEM:"):
                    source.line()


def _number(source: Source, what: str) -> float:
    return source.numbers(source.line(what), 1, what)[0]


def _read_box(source: Source, words: list[str], header: DumpHeader) -> None:
    is_tilted = "xy" in words or is_numbers(source.peek(), 3)
    width = 4 if "abc" in words else 3 if is_tilted else 2
    expected = f"{width} numbers for the box"
    rows = np.array([source.numbers(source.line(expected), width, expected) for _ in range(3)])
    header.cell, header.origin = cell_and_origin(rows)
    sides = [word for word in words if set(word) <= set("pfsm")]
    if len(sides) == 3:
        x, y, z = (side[0] == "p" for side in sides)
        header.periodic = (x, y, z)


def dump_frame(header: DumpHeader, table: Table) -> Frame:
    """The frame of a header and its rows, whether the dump was text, binary or YAML."""
    assert header.cell is not None and header.origin is not None
    axes = [
        next((axis + end for end in _COORDINATE_SUFFIXES if axis + end in table.headings), "")
        for axis in "xyz"
    ]
    if not (axes[0] and axes[1]):
        raise table.source.error(
            "expected the columns x y z, xu yu zu, xs ys zs or xsu ysu zsu, "
            f"found {' '.join(table.headings) or 'none'}"
        )
    naming = "element" if "element" in table.headings else "typelabel"
    rewritten = [*axes, "id", "type", "element"]
    columns, rest = table.read_with_rest([*axes, "id", "mol", "mass"], ["type", naming], rewritten)
    if naming in columns:
        columns["element"] = columns[naming]
    identity = identify(table, columns, table.source.reading.numbering)
    if has_placeholder_elements(identity["type_names"], identity["type_masses"]):
        identity["type_names"] = {}
    return Frame(
        positions=_positions(columns, axes, header.cell, header.origin),
        cell=header.cell,
        periodic=header.periodic,
        origin=header.origin,
        dimension=3 if axes[2] else 2,
        step=header.step,
        time=header.time,
        other_columns=rest,
        molecules=molecules_in(columns.get("mol"), table.count),
        **identity,
    )


def _positions(
    columns: Mapping[str, Column],
    axes: list[str],
    cell: NDArray[np.float64],
    origin: NDArray[np.float64],
) -> NDArray[np.float64]:
    given = np.column_stack([columns.get(axis, np.zeros_like(columns[axes[0]])) for axis in axes])
    scaled = np.array(["s" in axis for axis in axes])
    if scaled.all():
        return given @ cell + origin
    if scaled.any():
        to_given = np.where(scaled, np.linalg.pinv(cell), np.eye(3))
        return (given - origin * ~scaled) @ np.linalg.pinv(to_given) + origin
    return given
