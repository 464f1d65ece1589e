"""A known number of rows of words, one atom a row: the bulk of every format."""

import math
import re
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from statistics import median_low
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.errors import CrgwError
from crgw_lammps.formats.text.scan import IGNORED, MAX_NAME_BYTES, NUMBER, NUMBER_OR_NAME, scan_rows
from crgw_lammps.formats.text.source import Source, is_numbers, split_numbers, to_float
from crgw_lammps.frame import Frame

Column = NDArray[np.float64]

MAX_NAMES = 1000
_FIRST_ALLOCATION = 1 << 20  # Room starts at this many rows, in case the atom count is absurd.
_DECIMAL = re.compile(r"[+-]?(\d*)\.?(\d*)((?:[eE][+-]?\d*)?)")
_HAND_TYPED_DIGITS = 3


class Table:
    """The rows that come next in a source. They are read or skipped, once.

    Args:
        source: where the rows are.
        count: how many there are.
        headings: the name of each column.
        what: what a row is, in the plural.
        strict: whether a program wrote the rows, so each has its line end and no further words.

    Attributes:
        names: the words that were met in columns of names.
    """

    def __init__(
        self,
        source: Source,
        count: int,
        headings: Sequence[str],
        what: str = "atoms",
        strict: bool = False,
    ) -> None:
        self.source = source
        self.headings = headings
        self.names: list[str] = []
        self.count = count
        self._what = what
        self._strict = strict
        self._done = 0
        self._text: list[bytes] | None = None
        self._name_bytes = np.zeros((0, MAX_NAME_BYTES), np.uint8)

    def read(self, numbers: Sequence[str], names: Sequence[str] = ()) -> dict[str, Column]:
        """Reads the rows, and returns each of the columns asked for that the table has.

        Args:
            numbers: the headings of columns that hold numbers.
            names: the headings of columns that may also hold words. The word `self.names[k]` is
                returned as the number -1 - k.
        """
        kinds = np.full(len(self.headings), IGNORED, np.int64)
        for kind, headings in ((NUMBER, numbers), (NUMBER_OR_NAME, names)):
            kinds[[self.headings.index(name) for name in headings if name in self.headings]] = kind
        kept = [heading for heading, kind in zip(self.headings, kinds, strict=True) if kind]
        values = np.empty((min(self.count, _FIRST_ALLOCATION), len(kept)))
        self._scan(kinds, values, len(values))
        while self._done < self.count:
            values.resize((min(self.count, 2 * len(values)), len(kept)), refcheck=False)
            self._scan(kinds, values[self._done :], len(values))
        return dict(zip(kept, values.T, strict=True))

    def read_with_rest(
        self, numbers: Sequence[str], names: Sequence[str], dropped: Collection[str]
    ) -> tuple[dict[str, Column], dict[str, NDArray[Any]]]:
        """Returns what `read` does, and also the columns that are not in `dropped`.

        The latter come as floats or as words, and only if the source keeps columns.
        """
        rest = [k for k, heading in enumerate(self.headings) if heading not in dropped]
        if not (rest and self.source.reading.keep_columns):
            return self.read(numbers, names), {}
        self._text = []
        columns, text, width = self.read(numbers, names), b"".join(self._text), len(self.headings)
        words = text.split()
        if len(words) != self.count * width or b"#" in text:
            rows = (line.partition(b"#")[0].split() for line in text.splitlines())
            words = [word for row in rows for word in row[:width]]
        return columns, {self.headings[k]: _numbers_or_words(words[k::width]) for k in rest}

    def skip(self) -> None:
        """Passes over the rows, unless they were read."""
        self._scan(np.empty(0, np.int64), np.empty((1, 0)), self.count)

    def _scan(self, kinds: NDArray[np.int64], values: NDArray[np.float64], stop: int) -> None:
        source, first = self.source, self._done
        while self._done < stop:
            if not source.fill():
                raise self._cut_short(f"{self._done}")
            room = values[self._done - first :] if len(kinds) else values
            start = source.at
            source.at, rows, lines = scan_rows(
                np.frombuffer(source.text, np.uint8),
                source.at,
                stop - self._done,
                kinds,
                not (self._strict and len(kinds)),
                self._name_bytes,
                room,
            )
            if self._text is not None:
                self._text.append(source.text[start : source.at])
            self._done += rows
            source.line_number += lines
            if self._done < stop and source.at < len(source.text):
                row = self._read_unusual_row(kinds)
                if len(kinds):
                    room[rows] = row
                self._done += 1
        if first < self._done == self.count:
            self._check_last_word()

    def _read_unusual_row(self, kinds: NDArray[np.int64]) -> list[float]:
        line = self.source.line()
        if not line or "ITEM:" in line:
            raise self._cut_short(f"{self._done}")
        words = line.partition("#")[0].split()
        width = len(self.headings)
        if len(words) < width and not self._strict:
            words = split_numbers(line.partition("#")[0])
        if len(words) < width or (self._strict and len(words) > width):
            raise self._bad_row(line, f"{width} values ({' '.join(self.headings)})")
        if self._text is not None:
            self._text.append(" ".join([*words, "\n"]).encode())
        columns = zip(words, kinds, self.headings, strict=False)
        return [self._value(word, kind, heading) for word, kind, heading in columns if kind]

    def _value(self, word: str, kind: int, heading: str) -> float:
        value = math.nan
        with suppress(ValueError):
            value = to_float(word)
        if math.isfinite(value) and (kind == NUMBER or value >= 0):
            return value
        if kind == NUMBER:
            raise self._bad_row(word, f"a finite number for {heading}")
        if math.isfinite(value):
            raise self._bad_row(word, f"a name or a positive number for {heading}")
        if word not in self.names:
            spelling = word.encode()
            if len(spelling) >= MAX_NAME_BYTES or len(self.names) == MAX_NAMES:
                limit = f"one of at most {MAX_NAMES} names of under {MAX_NAME_BYTES} letters"
                raise self._bad_row(word, f"{limit} for {heading}")
            padded = np.frombuffer(spelling.ljust(MAX_NAME_BYTES, b"\0"), np.uint8)
            self._name_bytes = np.vstack([self._name_bytes, padded])
            self.names.append(word)
        return -1 - self.names.index(word)

    def _bad_row(self, found: str, expected: str) -> CrgwError:
        if self.source.unterminated_lines():
            return self._cut_short(f"{self._done} and part of a line")
        row = f"row {self._done + 1} of {self.count} {self._what}"
        return self.source.unexpected(found, f"{expected} in {row}")

    def _cut_short(self, found: str) -> CrgwError:
        return self.source.cut_short(f"{self.count} {self._what}", found)

    def _check_last_word(self) -> None:
        """Refuses a last row with no line end if its last word seems to be cut short."""
        lines = self.source.unterminated_lines()
        if not lines or "#" in lines[-1]:
            return
        *above, last = [line.split() for line in lines if line.strip()][-self.count :]
        words = [row[-1] for row in above if len(row) == len(last)]
        complete = len(last) >= len(self.headings) and not self.source.damage
        whole = lines[-1][-1].isspace() or looks_whole(last[-1], words, self._strict)
        if not (complete and whole):
            raise self._cut_short(
                f"{self.count - 1} and a line that stops at {last[-1]!r} "
                "(if that line is whole, add a line end after it)"
            )


class UnparsedFrame(NamedTuple):
    """What a reader yields for each frame: how to get it, and the rows to skip otherwise.

    `step` is there if the header tells it.
    """

    parse: Callable[[], Frame]
    rows: Table | None = None
    step: int | None = None


def _numbers_or_words(words: list[bytes]) -> NDArray[Any]:
    try:
        return np.fromiter(map(float, words), np.float64, len(words))
    except ValueError:
        return np.char.decode(words, "utf-8", errors="replace")


def looks_whole(word: str, above: Sequence[str], strict: bool) -> bool:
    """Whether a word is spelled as fully as those above it in its column."""
    shape = _DECIMAL.fullmatch(word)
    if not shape or not is_numbers(word, 1):
        return not any(other.startswith(word) and other != word for other in above)
    shapes = [match for match in map(_DECIMAL.fullmatch, above) if match]
    if not shapes or len(shape[3]) == len("e-0"):
        return not strict
    endings = {(len(other[2]), len(other[3])) for other in shapes}
    if len(endings) == 1 and len(shapes) > 1 and len(shapes[0][2]) > _HAND_TYPED_DIGITS:
        return (len(shape[2]), len(shape[3])) >= endings.pop()
    digits, *usual = (len((match[1] + match[2]).lstrip("0")) for match in (shape, *shapes))
    if strict:
        return digits >= max(usual) or (word in above and not any(s[2] for s in shapes))
    return digits >= median_low(usual) - 1 or median_low(usual) <= _HAND_TYPED_DIGITS + 1
