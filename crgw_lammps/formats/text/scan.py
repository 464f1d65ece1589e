"""The kernel that turns ordinary rows of text into numbers. Any other row is left to Python."""

import math

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.compile.decorators import inlined, nonallocating_kernel
from crgw_lammps.formats.text.decimals import Text, read_number

IGNORED, NUMBER, NUMBER_OR_NAME = range(3)
MAX_NAME_BYTES = 64
_NEWLINE, _SPACE, _HASH, _LARGE_I, _LARGE_T = b"\n #IT"


@nonallocating_kernel
def scan_rows(
    text: Text,
    at: int,
    row_count: int,
    kinds: NDArray[np.int64],
    extra_allowed: bool,
    names: Text,
    values: NDArray[np.float64],
) -> tuple[int, int, int]:
    """Reads rows until it has `row_count`, the text ends or one is not ordinary.

    Args:
        text: whole lines.
        at: where to start.
        row_count: the most rows to read.
        kinds: what each column holds. With no columns, rows are only counted.
        extra_allowed: whether a row may have more words than there are columns.
        names: (names, MAX_NAME_BYTES) the names known so far, padded with zeros. Name k is
            stored in `values` as -1 - k.
        values: (rows, columns that are not ignored) is filled.

    Returns:
        The offset of the first unread line, and the numbers of rows and of lines that were read.
    """
    rows, lines = 0, 0
    while rows < row_count and at < len(text):
        cursor = _skip_blanks(text, at)
        if not _ends_row(text[cursor]):
            if text[cursor] == _LARGE_I and text[cursor + 1] == _LARGE_T:  # It may be "ITEM:".
                break
            cursor = _scan_row(text, cursor, kinds, names, values[rows if len(kinds) else 0])
            if cursor < 0 or not (extra_allowed or _ends_row(text[cursor])):
                break
            rows += 1
        while text[cursor] != _NEWLINE:
            cursor += 1
        at = cursor + 1
        lines += 1
    return at, rows, lines


@inlined
def _scan_row(
    text: Text, at: int, kinds: NDArray[np.int64], names: Text, row: NDArray[np.float64]
) -> int:
    """Reads one row, and returns the offset after its last column, or -1 if it is unusual."""
    filled = 0
    for kind in kinds:
        if _ends_row(text[at]):
            return -1
        if kind == IGNORED:
            while text[at] > _SPACE:
                at += 1
        else:
            value, end = read_number(text, at)
            is_number = text[end] <= _SPACE and not math.isnan(value)
            if kind == NUMBER_OR_NAME and not (is_number and value >= 0):
                value, end = _read_name(text, at, names)
            if text[end] > _SPACE or math.isnan(value):
                return -1
            row[filled] = value
            filled += 1
            at = end
        at = _skip_blanks(text, at)
    return at


@inlined
def _read_name(text: Text, at: int, names: Text) -> tuple[float, int]:
    for index in range(len(names)):
        length = 0
        while names[index, length] != 0 and names[index, length] == text[at + length]:
            length += 1
        if names[index, length] == 0 and text[at + length] <= _SPACE:
            return -1.0 - index, at + length
    return math.nan, at


@inlined
def _skip_blanks(text: Text, at: int) -> int:
    while text[at] <= _SPACE and text[at] != _NEWLINE:
        at += 1
    return at


@inlined
def _ends_row(letter: int) -> bool:
    return letter in (_NEWLINE, _HASH)
