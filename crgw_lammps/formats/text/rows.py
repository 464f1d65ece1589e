"""Columns of numbers and names as text, at about the speed of reading them."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.compile.decorators import inlined, nonallocating_kernel
from crgw_lammps.formats.text.decimals import Text, to_digits, to_double

_NAME, _INTEGER, _SINGLE, _DOUBLE = range(4)
_ROWS_AT_ONCE = 1 << 14
_NUMBER_BYTES = 26
_PLAIN_DECIMALS = 20
_SMALLEST, _LARGEST = 1e-60, 1e60
_ZERO, _POINT, _MINUS, _SMALL_E, _NEWLINE = b"0.-e\n"


class Names(NamedTuple):
    """A column whose row i reads `words[indices[i]]`."""

    indices: NDArray[np.integer]
    words: Sequence[str]


def row_text(columns: Sequence[NDArray[Any] | Names], separator: str = " ") -> Iterator[bytes]:
    """Yields the rows as text, some thousands at a time.

    Doubles read back exactly, and single-precision numbers get seven digits.
    """
    arrays = [column.indices if isinstance(column, Names) else column for column in columns]
    kinds = np.array([_kind(column) for column in columns])
    named = [column.words if isinstance(column, Names) else () for column in columns]
    first_words = np.cumsum([0, *map(len, named)])[:-1] * (kinds == _NAME)
    words = [word.encode() for some in named for word in some] + [b"nan", b"inf", b"-inf"]
    width = max(map(len, words)) + 1
    spellings = np.array(words, f"S{width}").view(np.uint8).reshape(-1, width)
    for start in range(0, len(arrays[0]), _ROWS_AT_ONCE):
        block = np.column_stack([array[start : start + _ROWS_AT_ONCE] for array in arrays])
        values = np.ascontiguousarray(block, np.float64) + first_words
        text = np.empty(values.size * max(width, _NUMBER_BYTES), np.uint8)
        yield text[: _write_rows(values, kinds, spellings, ord(separator), text)].tobytes()


def _kind(column: NDArray[Any] | Names) -> int:
    if isinstance(column, Names):
        return _NAME
    return _INTEGER if column.dtype.kind != "f" else _DOUBLE if column.itemsize > 4 else _SINGLE


@nonallocating_kernel
def _write_rows(
    values: NDArray[np.float64], kinds: NDArray[np.int64], words: Text, separator: int, text: Text
) -> int:
    at = 0
    for row in range(len(values)):
        for column in range(len(kinds)):
            value, kind = values[row, column], kinds[column]
            if kind == _NAME or not abs(value) < _LARGEST:
                word = int(value) if kind == _NAME else -3 + (value > 0) + 2 * (value < 0)
                for letter in words[word]:
                    text[at] = letter
                    at += letter != 0
            else:
                text[at] = _MINUS
                at = _write_magnitude(abs(value), kind, text, at + (value < 0))
            text[at] = separator
            at += 1
        text[at - 1] = _NEWLINE
    return at


@inlined
def _write_magnitude(magnitude: float, kind: int, text: Text, at: int) -> int:
    if kind == _INTEGER or magnitude < _SMALLEST:
        return _write_digits(int(magnitude), 0, text, at)
    decimals = (6 if kind == _SINGLE else 14) - math.floor(math.log10(magnitude))
    digits = to_digits(magnitude, decimals)
    if kind == _DOUBLE and to_double(np.uint64(digits), -decimals, False) != magnitude:
        decimals += 2 + (digits <= 10**14)  # log10 can round up to a whole number.
        digits = to_digits(magnitude, decimals)
    while decimals > 0 and digits % 10 == 0:
        digits //= 10
        decimals -= 1
    if 0 <= decimals <= _PLAIN_DECIMALS:
        return _write_digits(digits, decimals, text, at)
    at = _write_digits(digits, 0, text, at)
    text[at], text[at + 1] = _SMALL_E, _MINUS
    return _write_digits(abs(decimals), 0, text, at + 1 + (decimals > 0))


@inlined
def _write_digits(digits: int, decimals: int, text: Text, at: int) -> int:
    length, limit = 1, 10
    while digits >= limit:
        length, limit = length + 1, 10 * limit
    end = at + max(length, decimals + 1) + (decimals > 0)
    rest, ten = np.uint64(digits), np.uint64(10)
    for place in range(end - at):
        if place == decimals > 0:
            text[end - 1 - place] = _POINT
        else:
            text[end - 1 - place] = _ZERO + np.uint8(rest % ten)
            rest //= ten
    return end
