"""The CSV log of a run: its columns, and reading it back.

This is a stored format. Later releases may add columns, and never rename or remove one.
"""

import codecs
import csv
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from crgw_lammps.analyses import Analysis
from crgw_lammps.analyses.built_in import BUILT_IN, totals_of
from crgw_lammps.errors import CrgwError
from crgw_lammps.recording.log_header import is_ours, our_spelling
from crgw_lammps.recording.log_numbers import decimal_mark, number_in
from crgw_lammps.result import Result

_REAL_COLUMNS = ("time", "volume", "fraction_", "centre_", "gyration")
_HEADER = re.compile(r"""(^|[,;\t])\s*"?\s*step\s*"?\s*($|[,;\t])""", re.IGNORECASE)
_TITLE_LINES = 10


def result_columns(result: Result) -> dict[str, float]:
    """Returns the columns that follow from one classification alone."""
    largest = result.largest
    return {
        "atoms": result.atom_count,
        **{f"count_{name}": count for name, count in result.counts.items()},
        **{f"fraction_{name}": share for name, share in result.fractions.items()},
        "clusters": result.cluster_count,
        "largest": largest.size,
        **{f"centre_{axis}": at for axis, at in zip("xyz", largest.centre, strict=True)},
        "gyration": largest.gyration,
        **{f"largest_{name}": largest.counts.get(name, 0) for name in result.phases},
        **result.totals(),
    }


def log_row(values: Mapping[str, float], columns: Sequence[str]) -> bytes:
    """Returns one line of a log. A column that has no value is left empty."""
    fields = [values.get(name, "") for name in columns]
    texts = [f"{field:.12g}" if isinstance(field, float) else str(field) for field in fields]
    return f"{','.join(texts)}\n".encode()


def read_log(path: str | Path, added: Sequence[Analysis] = ()) -> dict[str, np.ndarray]:
    """Returns the columns of a log by name: steps and counts as integers, the rest as floats.

    A last row that a killed job left incomplete is dropped. The file may have been through a
    spreadsheet, and columns of text that were added there are left out. Our columns get their own
    names back, whatever letter case and spaces the header has.

    The total of an analysis is empty in the rows of a job that did not run it. It is NaN there, and
    its whole column is then of floats.

    Args:
        added: the user's own analyses, whose totals are then treated as ours are.
    """
    analyses = (*BUILT_IN, *added)
    text = _decoded(path)
    lines = text.splitlines()
    start = next((k for k, line in enumerate(lines[:_TITLE_LINES]) if _HEADER.search(line)), None)
    if start is None:
        raise CrgwError(f"{path} is not a crgw log: its first line names no column 'step'")
    delimiter = max(",;\t", key=lines[start].count)
    try:
        reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=delimiter != "\t")
        (_, header), *rows = [
            (start + reader.line_num, row) for row in reader if "".join(row).strip()
        ]
    except csv.Error as error:
        raise CrgwError(f"{path} is not a crgw log: {error}") from None
    names = our_spelling(header, analyses)
    ours = [index for index, name in enumerate(names) if is_ours(name, analyses)]
    for name in (names[index] for index in ours):
        if names.count(name) > 1:
            raise CrgwError(f"{path} has two columns named '{name}'; rename or remove one")
    totals = totals_of(analyses)
    for index, name in enumerate(names):
        is_unknown = index not in ours and any(
            "".join(x[index : index + 1]).strip() for _, x in rows
        )
        if name in totals or is_unknown:
            _fill_gaps(rows, index)
    if rows and not text.endswith(("\n", "\r")) and _is_cut(rows[-1][1], names, ours):
        rows.pop()
    for number, row in rows:
        if any(field.strip() for field in row[len(names) :]):
            raise CrgwError(f"{path}, line {number}: expected {len(names)} numbers")
    pairs = ((names[index], row[index]) for _, row in rows for index in ours if index < len(row))
    is_as_written = delimiter == "," and '"' not in text
    mark = "." if is_as_written else decimal_mark(pairs, delimiter, str(path))
    real_totals = [name for name, total in totals.items() if total.kind is float]
    columns = {}
    for index, name in enumerate(names):
        fields = (row[index] if index < len(row) else "" for _, row in rows)
        values = [number_in(field, mark, name) for field in fields]
        if None not in values and name:
            is_real = name.startswith(_REAL_COLUMNS) or name in real_totals
            columns[name] = _typed(np.array(values, dtype=np.float64), is_real)
        elif index in ours:
            number = rows[values.index(None)][0]
            raise CrgwError(f"{path}, line {number}: expected {len(names)} numbers; see '{name}'")
    return columns


def _decoded(path: str | Path) -> str:
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise CrgwError(f"cannot read the log {path}: {error.strerror}") from None
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return data.decode("utf-16" if is_utf16 else "utf-8-sig", errors="replace")


def _fill_gaps(rows: list[tuple[int, list[str]]], index: int) -> None:
    for _, row in rows:
        if index < len(row) and not row[index].strip():
            row[index] = "nan"


def _is_cut(row: list[str], names: list[str], ours: list[int]) -> bool:
    """Says whether the row lacks a number in one of our columns."""
    fields = [*row, *[""] * len(names)]
    return any(
        all(number_in(fields[index], mark, names[index]) is None for mark in ".,") for index in ours
    )


def _typed(column: np.ndarray, is_real: bool) -> np.ndarray:
    whole = np.isfinite(column).all() and (column == np.round(column)).all()
    return column.astype(np.int64 if whole and not is_real else np.float64)
