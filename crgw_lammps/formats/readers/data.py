"""LAMMPS data files."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from crgw_lammps.errors import unknown
from crgw_lammps.formats.identity import identify, molecules_in
from crgw_lammps.formats.text.source import Source, is_numbers
from crgw_lammps.formats.text.table import Column, Table, UnparsedFrame
from crgw_lammps.frame import Frame

_STYLES = {
    "atomic": "id type x y z",
    "charge": "id type q x y z",
    "full": "id molecule type q x y z",
    "molecular": "id molecule type x y z",
    "bond": "id molecule type x y z",
    "angle": "id molecule type x y z",
    "sphere": "id type diameter density x y z",
    "ellipsoid": "id type flag density x y z",
    "dipole": "id type q x y z mux muy muz",
    "spin": "id type x y z spx spy spz sp",
    "hybrid": "id type x y z",
}
# The styles that a row of so many words can have, with or without three image flags.
_STYLES_OF_WIDTH = {5: ["atomic"], 6: ["charge", "molecular"], 7: ["full", "sphere"]}
_COUNTED_SECTIONS = {"Velocities": "atoms"} | {
    name.title(): name for name in ("bonds", "angles", "dihedrals", "impropers")
}
_HEADER_LINE = re.compile(r"((?:[-+.\d]\S*\s+)+)([a-z][a-z ]*)")
_ATOM_COUNT = re.compile(r"\S+\s+atoms\s*(#.*)?")


def is_data(lines: list[str]) -> bool:
    """Whether a file that starts with these lines is a data file."""
    counts = any(_ATOM_COUNT.fullmatch(line) for line in lines)
    return counts and any(re.search(r"\s(atom\s+types|xlo\s+xhi|avec)\b", x) for x in lines)


def data_frames(source: Source) -> Iterator[UnparsedFrame]:
    """The one frame of a data file. It does not say which sides are periodic, so all are."""
    header = _read_header(source)
    count = int(header.get("atoms", [0])[0])
    type_count = int(header.get("atom types", [1])[0])
    labels: dict[str, int] = {}
    masses: list[tuple[str, float, str]] = []
    table, columns = Table(source, 0, []), None
    while line := source.line():
        section, comment = _split_comment(line)
        if section == "Atoms":
            table, columns = _read_atoms(source, count, type_count, comment)
            if is_numbers(_peek_content(source), 1):
                raise source.unexpected(source.line(), f"a section after {count} atoms")
        elif section == "Masses":
            for words, note in _rows(source, type_count, "masses"):
                masses.append((words[0], source.numbers(words[1], 1, "a mass")[0], note))
        elif section == "Atom Type Labels":
            for words, _ in _rows(source, type_count, "type labels"):
                labels[words[1]] = int(source.numbers(words[0], 1, "an atom type")[0])
        elif section in _COUNTED_SECTIONS:
            rows = int(header.get(_COUNTED_SECTIONS[section], [0])[0])
            Table(source, rows, [], section.lower()).skip()
    if columns is None:
        if count:
            raise source.cut_short(f"an Atoms section with {count} atoms")
        columns = {axis: np.empty(0) for axis in "xyz"}
    frame = _frame(header, table, columns, labels)
    yield UnparsedFrame(lambda: _with_masses(frame, masses, labels))


def _split_comment(line: str) -> tuple[str, str]:
    content, _, comment = line.partition("#")
    return " ".join(content.split()), comment.strip("# \t")


def _peek_content(source: Source) -> str:
    while source.peek().startswith("#"):
        source.line()
    return _split_comment(source.peek())[0]


def _read_header(source: Source) -> dict[str, list[float]]:
    if not _ATOM_COUNT.fullmatch(source.peek()):
        source.line()  # The title.
    header = {}
    while (line := _peek_content(source)) and not line[0].isupper():
        source.line()
        match = _HEADER_LINE.fullmatch(line)
        if not match:
            raise source.unexpected(line, "a header line such as '0 10 xlo xhi', or a section")
        if match[2] == "atoms":
            source.atom_count(line)
        width = 3 if match[2].endswith(("vec", "origin", "yz")) else 2 if "lo " in line else 1
        header[match[2]] = source.numbers(line, width, f"{width} numbers before '{match[2]}'")
    return header


def _rows(source: Source, count: int, what: str) -> Iterator[tuple[list[str], str]]:
    """Yields the words and the comment of each row, in a section that has a row for each type."""
    for _ in range(count):
        content = _peek_content(source)
        if content and len(content.split()) < 2 and not is_numbers(content, 1):
            return  # A new section starts early, as some programs leave out unused types.
        line = source.line(f"{count} {what}")
        if len(content.split()) != 2:
            raise source.unexpected(line, f"one of {count} {what}")
        yield content.split(), _split_comment(line)[1]


def _read_atoms(
    source: Source, count: int, type_count: int, comment: str
) -> tuple[Table, dict[str, Column]]:
    first = _peek_content(source).split()
    style = re.split(r"[\s/]", comment)[0].lower()
    width = len(first) - 3 * (len(first) > 7)
    styles = [style] if style in _STYLES else _STYLES_OF_WIDTH.get(width, [])
    if not styles and (len(first) < 5 or not count):
        styles = ["atomic"]
    if not styles:
        raise source.error(f"{unknown('atom style', style, _STYLES)}; name it as 'Atoms # style'")
    if len(styles) > 1:  # A type is never spelled with a sign or a point.
        spelled = [s for s in styles if re.fullmatch(r"[^-+.0][^.]*", first[_type_column(s)])]
        styles = spelled or styles
    headings = _STYLES[styles[0]].split()
    if style != "hybrid" and len(first) > len(headings) and len(first) != len(headings) + 3:
        expected = f"'{' '.join(headings)}' and perhaps 3 image flags, as the style is {styles[0]}"
        raise source.unexpected(source.line(), expected)
    if len(styles) == 1:
        table = Table(source, count, headings)
        return table, table.read(["id", "molecule", "x", "y", "z"], ["type"])
    headings[1:3] = "second", "third"
    table = Table(source, count, headings)
    labelled = [name for name in headings[1:3] if not is_numbers(first[headings.index(name)], 1)]
    columns = table.read(["id", "second", "third", "x", "y", "z"], labelled)
    possible = [columns[name] for name in labelled] or [
        column
        for column in (columns["second"], columns["third"])
        if ((column >= 1) & (column <= type_count) & (column % 1 == 0)).all()
    ]
    if not possible or not np.array_equal(possible[0], possible[-1]):
        cures = " or ".join(f"'Atoms # {style}'" for style in styles)
        raise source.error(f"cannot tell which column holds the type; write {cures}")
    if possible[0] is columns["third"]:
        columns["molecule"] = columns["second"]
    return table, columns | {"type": possible[0]}


def _type_column(style: str) -> int:
    return _STYLES[style].split().index("type")


def _frame(
    header: dict[str, list[float]], table: Table, columns: dict[str, Column], labels: dict[str, int]
) -> Frame:
    if "avec" in header:
        edges = zip(("avec", "bvec", "cvec"), np.eye(3).tolist(), strict=True)
        cell = np.array([header.get(name, unit) for name, unit in edges])
        origin = np.array(header.get("abc origin", [0.0, 0.0, 0.0]))
    else:
        origin, high = np.array([header.get(f"{x}lo {x}hi", [-0.5, 0.5]) for x in "xyz"]).T.copy()
        cell = np.diag(high - origin)
        cell[1, 0], cell[2, 0], cell[2, 1] = header.get("xy xz yz", [0, 0, 0])
    if labels:
        for code, name in enumerate(table.names):
            if name not in labels:
                raise table.source.error(str(unknown("type label", name, labels)))
            columns["type"][columns["type"] == -1 - code] = labels[name]
    return Frame(
        positions=np.column_stack([columns[axis] for axis in "xyz"]),
        cell=cell,
        periodic=(True, True, True),
        origin=origin,
        molecules=molecules_in(columns.get("molecule"), len(columns["x"])),
        **identify(table, columns, table.source.reading.numbering),
    )


def _with_masses(
    frame: Frame, masses: list[tuple[str, float, str]], labels: dict[str, int]
) -> Frame:
    names = dict(frame.type_names) | {kind: label for label, kind in labels.items()}
    kinds = {name: kind for kind, name in names.items()}
    type_masses = {}
    for word, mass, comment in masses:
        if kind := int(word) if word.isdecimal() else kinds.get(word):
            type_masses[kind] = mass
            # A comment is a name if it is one word, or if it starts like "Zr (core)".
            if named := re.match(r"[A-Za-z]\S*$|[A-Z][a-z]?\b", comment):
                names.setdefault(kind, named[0])
    return replace(frame, type_names=names, type_masses=type_masses)
