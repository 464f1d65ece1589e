"""Reads the two lists of `nuclei yes`, which may have been through a spreadsheet."""

import codecs
import csv
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from crgw_lammps.errors import CrgwError
from crgw_lammps.recording.log_header import our_spelling
from crgw_lammps.recording.log_numbers import decimal_mark, number_in

_TITLE_LINES, _HEAD_BYTES = 10, 1 << 14
_WORDS = {
    "event": ("", "born", "split", "merged", "dissolved"),
    "shape": ("", "compact", "rod", "slab", "bulk"),
}
_WHOLE = ("step", "nucleus", "count")


class Kind(NamedTuple):
    """One of the two lists.

    Attributes:
        word: its part of the file's name.
        flag: the option that names its files.
        columns: those that the report needs. The second tells the rows of one step apart.
    """

    word: str
    flag: str
    columns: tuple[str, ...]


SIZES = Kind("sizes", "--sizes-file", ("step", "size", "count"))
NUCLEI = Kind(
    "nuclei",
    "--nuclei-file",
    (
        *("step", "nucleus", "event", "partner", "size", "x", "y", "z"),
        *("gyration", "shape", "radius", "contact"),
    ),
)


class Table(NamedTuple):
    """The columns of a list by name, and whether its last row was cut short and left out."""

    columns: dict[str, np.ndarray]
    is_cut: bool


def kind_of(path: Path) -> Kind | None:
    """Says by its header which list a file is. Returns None for a log or any other file."""
    try:
        with path.open("rb") as file:
            _, _, names = _header(_decoded(file.read(_HEAD_BYTES)).splitlines())
    except OSError:
        return None
    if "largest" in names:
        return None
    return next((kind for kind in (NUCLEI, SIZES) if set(kind.columns[:3]) <= set(names)), None)


def read_table(path: Path, kind: Kind) -> Table:
    """Returns the columns that the report needs. An empty measure becomes NaN."""
    try:
        text = _decoded(path.read_bytes())
    except OSError as error:
        raise CrgwError(f"cannot read {path}: {error.strerror}") from None
    lines = text.splitlines()
    start, delimiter, names = _header(lines)
    wanted = [*kind.columns, *(name for name in names if name.startswith("count_"))]
    for name in wanted:
        if names.count(name) != 1:
            raise CrgwError(
                f"{path} must have one column '{name}'; give the ID.{kind.word}.csv that crgw wrote"
            )
    try:
        reader = csv.reader(lines[start + 1 :], delimiter=delimiter)
        rows = [row for row in reader if "".join(row).strip()]
    except csv.Error as error:
        raise CrgwError(f"{path} is not a list that crgw wrote: {error}") from None
    places = {name: names.index(name) for name in wanted}
    is_cut = bool(rows) and not text.endswith(("\n", "\r")) and _is_cut(rows[-1], places)
    fields = {
        name: [row[place].strip() if place < len(row) else "" for row in rows[: len(rows) - is_cut]]
        for name, place in places.items()
    }
    numbers = {name: column for name, column in fields.items() if name not in _WORDS}
    mark = "."
    if delimiter != "," or '"' in text:
        pairs = ((name, field) for name, column in numbers.items() for field in set(column))
        mark = decimal_mark(pairs, delimiter, str(path))
    columns = {name: _numbers(path, name, column, mark) for name, column in numbers.items()}
    columns |= {name: _words(path, name, fields[name]) for name in _WORDS if name in fields}
    return Table(columns, is_cut)


def _decoded(data: bytes) -> str:
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return data.decode("utf-16" if is_utf16 else "utf-8-sig", errors="replace")


def _header(lines: list[str]) -> tuple[int, str, list[str]]:
    """Returns the header's line, its separator, and the names as we spell them."""
    for number, line in enumerate(lines[:_TITLE_LINES]):
        delimiter = max(",;\t", key=line.count)
        spelt = our_spelling(re.sub(r"^\s*\"|\"\s*$", "", x) for x in line.split(delimiter))
        names = [name if name.startswith("count_") else name.lower() for name in spelt]
        if "step" in names:
            return number, delimiter, names
    return 0, ",", []


def _is_cut(row: list[str], places: dict[str, int]) -> bool:
    """A row is whole if it has its last field, or is a last row and so has no measures."""
    field = {name: row[place].strip() if place < len(row) else "" for name, place in places.items()}
    if field.get("event", "").lower() in ("merged", "dissolved"):
        return not field["size"]
    return not field[max(places, key=places.__getitem__)]


def _numbers(path: Path, name: str, fields: list[str], mark: str) -> np.ndarray:
    # Most fields repeat, so each spelling is parsed once.
    values = {field: number_in(field or "nan", mark, name) for field in set(fields)}
    for field, value in values.items():
        is_needed = name in (*_WHOLE, "size")
        if (
            value is None
            or (is_needed and not 0 <= value < np.inf)
            or (name in _WHOLE and value % 1)
        ):
            raise CrgwError(
                f"{path}: '{field}' is no value of '{name}'; give the list as crgw wrote it"
            )
    column = np.array([values[field] for field in fields], dtype=np.float64)
    return column.astype(np.int64) if name in _WHOLE else column


def _words(path: Path, name: str, fields: list[str]) -> np.ndarray:
    words = [field.lower().strip('"') for field in fields]
    if strange := set(words) - set(_WORDS[name]):
        raise CrgwError(
            f"{path}: '{min(strange)}' is no value of '{name}'; give the list as crgw wrote it"
        )
    return np.array(words, dtype=str)
