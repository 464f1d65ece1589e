"""A file as a stream of whole lines, whatever its compression, encoding and line ends."""

import bz2
import codecs
import gzip
import lzma
import math
import os
import re
import sys
from dataclasses import dataclass, field
from io import BufferedReader
from typing import Any

from crgw_lammps.errors import CrgwError, optional_module
from crgw_lammps.formats.numbering import TypeNumbers

MAX_ATOMS = 2**31 - 1
_CHUNK_BYTES = 1 << 20
_MAX_LINE_BYTES = 1 << 24
_TAIL_BYTES = 1 << 13
_COMPRESSIONS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda file: _zstd().open(file),
}
_TOUCHING_NUMBERS = re.compile(r"(?<=\d)(?=-[\d.])")


@dataclass(frozen=True)
class Reading:
    """What the files of one trajectory share.

    Attributes:
        keep_columns: keep the per-atom columns that classifying does not need.
        numbering: gives type numbers to the species that have none.
    """

    keep_columns: bool = False
    numbering: TypeNumbers = field(default_factory=TypeNumbers)


class Source:
    """A file being read. It holds about a megabyte at a time and never seeks, so pipes work too.

    Attributes:
        text: whole lines, each with its line end.
        at: the offset in `text` of the next line.
        line_number: how many lines have been consumed.
        frame: the index of the frame being read, for messages.
        damage: why decompression stopped early, if it did.
        done: the share of the file that has been consumed, if a library reads it.
        cure: what to add to the message about a damaged frame.
    """

    def __init__(self, file: BufferedReader, name: str, reading: Reading | None = None) -> None:
        self.name = name
        self.reading = reading or Reading()
        self.cure = ""
        self.done: float | None = None
        self._last_line = 0
        self._unread = b""
        self.text = b""
        self.at = 0
        self.line_number = 0
        self.frame = 0
        self.damage = ""
        self._file = file
        magic = file.peek(6)
        openers = (opener for start, opener in _COMPRESSIONS.items() if magic.startswith(start))
        self._stream = next(openers, lambda plain: plain)(file)
        self._decoder: codecs.IncrementalDecoder | None = None
        self._line_end = b""
        self._partial_line = b""
        self._tail = b""
        self._unterminated = False

    @property
    def progress(self) -> float:
        """The share of the file that has been consumed; 0 for a pipe."""
        if self.done is not None or not self._file.seekable():
            return self.done or 0.0
        size = max(os.fstat(self._file.fileno()).st_size, 1)
        consumed = 1 - (len(self.text) - self.at + len(self._unread)) / max(self._stream.tell(), 1)
        return min(max(consumed, 0) * self._file.tell() / size, 1.0)

    def fill(self) -> bool:
        """Makes sure that `text` holds an unread line; False at the end of the file."""
        while self.at == len(self.text):
            chunk = self._read_chunk()
            if not chunk:
                if not self._partial_line.strip():
                    return False
                self._unterminated, chunk = True, b"\n"
            text = self._partial_line + chunk
            end = text.rfind(b"\n") + 1
            self.text, self._partial_line, self.at, self._last_line = text[:end], text[end:], 0, 0
            self._tail = (self._tail + self.text[-_TAIL_BYTES:])[-_TAIL_BYTES:]
            if len(self._partial_line) > _MAX_LINE_BYTES:
                raise self.error(f"a line is longer than the limit of {_MAX_LINE_BYTES} bytes")
        return True

    def peek(self) -> str:
        """The next line that is not blank, stripped and left unread; "" at the end."""
        while self.fill():
            line = self.text[self.at : self.text.index(b"\n", self.at)].decode(errors="replace")
            # A byte-order mark can turn up anywhere in files that were joined with `cat`.
            if line := line.lstrip("\ufeff").strip():
                return line
            self._advance()
        return ""

    def line(self, expected: str = "") -> str:
        """Consumes what `peek` shows. The end of the file is an error if something is expected."""
        line = self.peek()
        if line:
            self._advance()
        elif expected:
            raise self.cut_short(expected)
        return line

    def raw_line(self) -> str:
        """Consumes the next line as it is, blank or not, with its line end; "" at the end."""
        if not self.fill():
            return ""
        self._advance()
        return self.text[self._last_line : self.at].decode(errors="replace").rstrip("\r\n") + "\n"

    def skip_to(self, start: re.Pattern[bytes]) -> bool:
        """Goes to the next match, which may be in the line just consumed. False at the end."""
        self.line_number -= self.text.count(b"\n", self._last_line, self.at)
        self.at = self._last_line
        while self.fill():
            match = start.search(self.text, self.at)
            stop = match.start() if match else len(self.text)
            self.line_number += self.text.count(b"\n", self.at, stop)
            self.at = self._last_line = stop
            if match:
                return True
        return False

    def first_bytes(self) -> bytes:
        """The start of the file, decompressed and left unread. It tells binary formats apart."""
        self._unread = self._read_bytes()
        return self._unread

    def take_bytes(self, count: int) -> bytes:
        """Consumes so many bytes of a binary file, or fewer at its end."""
        pieces, size = [self._unread], len(self._unread)
        while size < count and (piece := self._read_more()):
            pieces.append(piece)
            size += len(piece)
        joined = b"".join(pieces)
        self._unread = joined[count:]
        return joined[:count]

    def unterminated_lines(self) -> list[str]:
        """The file's last lines, if all is consumed and the very last has no line end."""
        if not self._unterminated or self.at < len(self.text):
            return []
        return self._tail.decode(errors="replace").splitlines()

    def numbers(self, line: str, count: int, expected: str) -> list[float]:
        """Returns the first `count` words of a line that was just consumed, as finite numbers."""
        try:
            numbers = [to_float(word) for word in split_numbers(line)[:count]]
        except ValueError:
            numbers = []
        if len(numbers) < count or not all(map(math.isfinite, numbers)):
            raise self.unexpected(line, expected)
        return numbers

    def atom_count(self, line: str) -> int:
        """The number of atoms that a line announces."""
        word = line.split()[0]
        if not word.isdecimal():
            raise self.unexpected(line, "the number of atoms")
        if float(word) > MAX_ATOMS:
            raise self.error(f"{word[:30]} atoms are announced; the limit is {MAX_ATOMS} a frame")
        return int(word)

    def error(self, problem: str) -> CrgwError:
        """The error for a problem at the line that was just consumed."""
        return CrgwError(f"{self.name}: frame {self.frame}, line {self.line_number}: {problem}")

    def unexpected(self, line: str, expected: str) -> CrgwError:
        """The error for a line that was just consumed and is not what the format needs."""
        if self.unterminated_lines():
            return self.cut_short(expected, f"only {line[:80]!r}")
        return self.error(f"expected {expected}, found {line[:80]!r}{self.cure}")

    def cut_short(self, expected: str, found: str = "the end of the file") -> CrgwError:
        """The error for a frame that ends early."""
        cause = f" ({self.damage})" if self.damage else ""
        return CrgwError(
            f"{self.name}: frame {self.frame} is cut short at line {self.line_number}{cause}: "
            f"expected {expected}, found {found}{self.cure}"
        )

    def _advance(self) -> None:
        self._last_line = self.at
        self.at = self.text.index(b"\n", self.at) + 1
        self.line_number += 1

    def _read_chunk(self) -> bytes:
        chunk = self._read_bytes()
        if not self._line_end:
            if chunk.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
                self._decoder = codecs.getincrementaldecoder("utf-16")(errors="replace")
            chunk = chunk.removeprefix(codecs.BOM_UTF8)
            self._line_end = b"\r" if chunk.count(b"\r") > 1 and b"\n" not in chunk else b"\n"
        if self._decoder:
            chunk = self._decoder.decode(chunk).encode()
        return chunk.replace(b"\r", b"\n") if self._line_end == b"\r" else chunk

    def _read_bytes(self) -> bytes:
        unread, self._unread = self._unread, b""
        return unread or self._read_more()

    def _read_more(self) -> bytes:
        """Reads a chunk in small pieces, since a read that fails loses all it had decompressed."""
        pieces, size = [], 0
        try:
            while size < _CHUNK_BYTES and not self.damage:
                pieces.append(self._stream.read1(_CHUNK_BYTES - size))
                if not pieces[-1]:
                    break
                size += len(pieces[-1])
        except EOFError:
            self.damage = "the compressed stream ends early"
        except Exception as error:  # Each decompressor has errors of its own.
            self.damage = f"the rest cannot be read: {error}"
        return b"".join(pieces)


def _zstd() -> Any:
    name = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
    return optional_module(name, "reading a zstd file")


def split_numbers(line: str) -> list[str]:
    """Splits a line into words, and at a minus sign that touches a number, as Fortran's can."""
    return _TOUCHING_NUMBERS.sub(" ", line).split()


def to_float(word: str) -> float:
    """Works like `float`, but accepts Fortran's exponent letter D and refuses underscores."""
    if "_" in word:
        raise ValueError(word)
    return float(word.lower().replace("d", "e"))


def is_numbers(line: str, count: int) -> bool:
    """Whether a line starts with this many numbers."""
    try:
        return len([to_float(word) for word in split_numbers(line)[:count]]) == count
    except ValueError:
        return False
