"""XYZ files, plain and extended."""

import re
from collections.abc import Callable, Iterator
from copy import deepcopy
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.formats.dimension import dimension_of
from crgw_lammps.formats.identity import given_molecules, identify, is_molecule_column, repeated_id
from crgw_lammps.formats.readers.xyz_trailer import EDGE, Trailer, read_trailer
from crgw_lammps.formats.text.source import Source, is_numbers
from crgw_lammps.formats.text.table import Column, Table, UnparsedFrame
from crgw_lammps.frame import Frame

_PAIR = re.compile(r"""(\w+)\s*=\s*("(?:\\.|[^"\\])*"|'[^']*'|\[[^=]*\]|\{[^}]*\}|\S+)""")
_PROPERTY = re.compile(r"([^:]+):[SRILsril]:(\d{1,4})(?::|$)")
_HEADINGS = {"species": "element", "masses": "mass", "z": "number", "numbers": "number"}
_HEADINGS |= {name: name for name in ("id", "type", "mass", "element", "number")}
FRAME_START = re.compile(rb"^[ \t]*\d+[ \t\r]*\n", re.MULTILINE)
_POSITIONS = ("pos", "positions")
_MAX_COLUMNS = 100_000
_FEW_EDGES = "fewer than three cell edges follow the atoms, so the other sides are not periodic"


def is_xyz(lines: list[str]) -> bool:
    """Whether a file that starts with these lines is an XYZ file."""
    if not lines[0].isdecimal():
        return False
    rows = [_is_atom(line) or "properties" in line.lower() for line in lines[1:3]]
    return any(rows) or len(lines) <= 3 or float(lines[0]) == 0


def xyz_frames(source: Source) -> Iterator[UnparsedFrame]:
    """Reads the header of each frame in turn."""
    previous = (0, 0)
    while line := source.line():
        if len(line.split()) > 1:
            raise source.unexpected(line, "the number of atoms")
        count = source.atom_count(line)
        comment = _read_comment(source, count)
        info = {key.lower(): value.strip("\"'") for key, value in _PAIR.findall(comment)}
        if not (
            is_numbers(_plain(info.get("lattice", "")), 2) or ":" in info.get("properties", "")
        ):
            # A comment such as "lattice = 3.6 A" is prose.
            info = {key: info[key] for key in ("step", "timestep", "time") if key in info}
        elif not is_numbers(_plain(info.get("lattice", "0 0")), 2):
            del info["lattice"]
        if step := re.search(r"Timestep:\s*(\d+)", comment):  # As LAMMPS's `dump xyz` has it.
            info["step"] = step[1]
        table = Table(source, count, _headings(source, info))
        trailer = cache(partial(_trailer_after, source, count, previous))
        yield UnparsedFrame(partial(_frame, info, table, trailer), table)
        # A frame that was skipped has its trailer read here.
        previous = count, len(trailer().edges)


def _trailer_after(source: Source, count: int, previous: tuple[int, int]) -> Trailer:
    """Reads the lines after a frame's atoms.

    Args:
        previous: the numbers of atoms and of edges in the frame before. A last frame with the
            same atoms and fewer edges is cut short.
    """
    trailer = read_trailer(source)
    if count == previous[0] and len(trailer.edges) < previous[1] and not source.peek():
        raise source.cut_short(f"{previous[1]} cell edges after the atoms", f"{len(trailer.edges)}")
    return trailer


def _is_atom(line: str) -> bool:
    return "=" not in line and is_numbers(" ".join(line.split()[1:]), 3)


def _read_comment(source: Source, count: int) -> str:
    """Reads the comment line, which may itself be blank, or come after blank lines."""
    before = source.line_number
    line = source.peek()
    if source.line_number > before and (_is_atom(line) if count else line.isdecimal() or not line):
        return ""
    expected = f"a comment line and {count} atoms"
    line = source.line(expected)
    if count and source.unterminated_lines():
        raise source.cut_short(expected)
    return line


def _headings(source: Source, info: dict[str, str]) -> list[str]:
    properties = info.get("properties", "species:S:1:pos:R:3")
    headings: list[str] = []
    for given, width in _PROPERTY.findall(properties):
        name = given.lower()
        if name in _POSITIONS and width in "23":
            headings += "xyz"[: int(width)]
        elif width == "1":
            headings.append(_HEADINGS.get(name, given + "_" * (name in "xy")))
        elif len(headings) < _MAX_COLUMNS:
            headings += [f"{given}[{index + 1}]" for index in range(int(width))]
    if "x" not in headings or _PROPERTY.sub("", properties):
        raise source.unexpected(properties, "Properties such as species:S:1:pos:R:3")
    return headings


def _plain(value: str) -> str:
    return re.sub(r"[][{},]", " ", value)


def _numbers(source: Source, info: dict[str, str], key: str, count: int) -> list[float]:
    words = _plain(info.get(key, "0 " * count))
    return source.numbers(words, count, f"{count} numbers in {key.title()}")


def _periodic(source: Source, info: dict[str, str], edges: list[bool]) -> tuple[bool, bool, bool]:
    flags = [word[0] in "Tt1" for word in re.findall(r"\w+", info.get("pbc", "T"))]
    if len(flags) not in (1, 3):
        raise source.unexpected(info["pbc"], 'three flags in pbc, such as "T T F"')
    x, y, z = (flag and edge for flag, edge in zip(flags * 3, edges, strict=False))
    return x, y, z


def _without_edges(table: Table, columns: dict[str, Column], trailer: Trailer) -> NDArray[np.bool_]:
    """Returns which rows are atoms. Some programs list the edges too; those go to the trailer."""
    codes = [-1 - code for code, name in enumerate(table.names) if EDGE.fullmatch(name)]
    if not codes or "element" not in columns:
        return np.ones(table.count, bool)
    is_atom = ~np.isin(columns["element"], codes)
    for row in np.flatnonzero(~is_atom):
        edge = [columns[axis][row] if axis in columns else 0.0 for axis in "xyz"]
        trailer.add_edge(table.source, table.names[-1 - int(columns["element"][row])], edge)
    return is_atom


def _cell(source: Source, info: dict[str, str], trailer: Trailer) -> NDArray[np.float64]:
    cell = np.reshape(_numbers(source, info, "lattice", 9), (3, 3))
    if trailer.edges and cell.any() and not np.allclose(cell, trailer.cell, atol=1e-3):
        raise source.error("Lattice and the cell after the atoms differ; remove one of them")
    return cell if cell.any() else trailer.cell


def _frame(info: dict[str, str], table: Table, trailer_after: Callable[[], Trailer]) -> Frame:
    source = table.source
    numeric, names = ["x", "y", "z", "id", "number"], ["element", "type"]
    whole = re.findall(r"([^:]+):[Ii]:", info.get("properties", ""))
    kept = ["mass", *filter(is_molecule_column, whole)]
    columns, rest = table.read_with_rest([*numeric, *kept], names, numeric + names)
    trailer = deepcopy(trailer_after())
    if not (is_atom := _without_edges(table, columns, trailer)).all():
        columns = {name: column[is_atom] for name, column in columns.items()}
        rest = {name: column[is_atom] for name, column in rest.items()}
        table.count = int(is_atom.sum())
    cell = _cell(source, info, trailer)
    origin = np.array(trailer.origin or _numbers(source, info, "origin", 3))
    periodic = _periodic(source, info, [bool(edge.any()) for edge in cell])
    for name in whole:
        for key in [key for key in rest if key.partition("[")[0] == name]:
            rest[key] = rest[key].astype(np.int64) if rest[key].dtype.kind == "f" else rest[key]
    if "element" not in columns and "number" in columns:
        from ase.data import chemical_symbols

        numbers = np.clip(columns["number"], 0, len(chemical_symbols) - 1).astype(int)
        present = list(dict.fromkeys(numbers.tolist()))
        codes = np.zeros(len(chemical_symbols))
        codes[present] = -1 - len(table.names) - np.arange(len(present))
        table.names += [chemical_symbols[number] for number in present]
        columns["element"] = codes[numbers]
    # A cell that was repeated in ASE has its ids repeated too, and those of its molecules.
    molecules = given_molecules(columns)
    if "id" in columns and repeated_id(columns["id"].astype(np.int64)) is not None:
        del columns["id"]
        molecules = None
    positions = np.column_stack([columns.get(axis, np.zeros(table.count)) for axis in "xyz"])
    if trailer.is_reduced:
        positions = positions @ cell + origin
    identity = identify(table, columns, source.reading.numbering)
    if 0 < len(trailer.edges) < 3:
        identity["notes"] += (_FEW_EDGES,)
    step = info.get("step", info.get("timestep", ""))
    time = info.get("time", "")
    return Frame(
        positions=positions,
        cell=cell,
        periodic=periodic,
        origin=origin,
        dimension=dimension_of(positions, cell, periodic) if "z" in columns else 2,
        step=int(step) if step.isdecimal() else None,
        time=source.numbers(time, 1, "a finite Time")[0] if is_numbers(time, 1) else None,
        other_columns=rest,
        molecules=molecules,
        **identity,
    )
