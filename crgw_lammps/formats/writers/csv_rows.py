"""Rows of CSV files."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

# A spreadsheet takes a field that starts with one of these signs for a formula. The pattern leaves
# out plain negative numbers.
_FORMULA = re.compile(r"'*(?!-(\d+\.?\d*(e[+-]\d+)?|inf)\Z)[=+\-@\t\r]")


def csv_text(rows: Iterable[Sequence[object]]) -> bytes:
    """Writes rows as CSV. An apostrophe keeps a spreadsheet from running a label such as =1+1."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_as_text, row) for row in rows)
    return text.getvalue().encode()


def label_in(field: str) -> str:
    """The label that `csv_text` wrote as this field."""
    return field.removeprefix("'") if _FORMULA.match(field) else field


def _as_text(field: object) -> object:
    return f"'{field}" if isinstance(field, str) and _FORMULA.match(field) else field


def probe_text(
    index: int, points: NDArray[np.float64], distances: NDArray[np.floating]
) -> Iterator[bytes]:
    """A row for each point: the frame, the position and the distance to each reference."""
    from crgw_lammps.formats.text.rows import row_text  # Reading a log should not load Numba.

    spatial = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    columns = [np.full(len(points), index), *spatial.T, *distances.astype(np.float32).T]
    return row_text(columns, separator=",")
