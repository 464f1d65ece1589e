"""The lines that some programs put after the atoms of an XYZ frame, to give its cell."""

import re
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.formats.readers.cell_parameters import cell_of
from crgw_lammps.formats.text.source import Source, is_numbers, split_numbers

# ASE and ADF write VEC1, Gaussian and MOPAC Tv, Open Babel Vector1, and FHI-aims lattice_vector.
EDGE = re.compile(r"tv|(?:vec|vector|(?:lattice|cell)_?vector)_?([123])?", re.IGNORECASE)
_WHOLE_CELL = re.compile(r"(super|unit_?)?cell|(cell|lattice)_?vectors|lattice|box|conventional")
_WORD = re.compile(r"([A-Za-z]\w*(?: vectors)?)?[\s:=]*(.*)")
_HAND_TYPED_DECIMALS = 3


@dataclass
class Trailer:
    """What the lines after the atoms say. It is empty for a plain frame.

    Attributes:
        edges: the cell's edges, by their index from 0. A slab or a wire has fewer than three.
        is_reduced: whether the atoms' coordinates are fractions of the edges.
    """

    edges: dict[int, list[float]] = field(default_factory=dict)
    scale: float = 1.0
    origin: list[float] | None = None
    is_reduced: bool = False

    @property
    def cell(self) -> NDArray[np.float64]:
        return self.scale * np.array([self.edges.get(axis, [0.0] * 3) for axis in range(3)])

    def add_edge(self, source: Source, word: str, edge: list[float]) -> None:
        """Adds the edge that the word numbers, as VEC2 does, or else the next one."""
        axis = int(word[-1]) - 1 if word[-1:].isdigit() else len(self.edges)
        if axis in self.edges or axis > 2:
            raise source.error("this frame has a cell edge too many; give each of three once")
        self.edges[axis] = edge


def read_trailer(source: Source) -> Trailer:
    """Consumes lines up to the first that is not of a trailer."""
    trailer = Trailer()
    while parts := _WORD.fullmatch(line := source.peek()):
        word, rest = (parts[1] or "").lower().replace(" ", "_"), parts[2]
        if EDGE.fullmatch(word) and rest:
            trailer.add_edge(source, word, _numbers(source, rest, 3, f"3 numbers for {parts[1]}"))
        elif _WHOLE_CELL.fullmatch(word) or EDGE.fullmatch(word) or _is_bare_cell(line):
            for edge in _whole_cell(source, word, rest).tolist():
                trailer.add_edge(source, "", edge)
        elif word == "alat":
            (trailer.scale,) = _numbers(source, rest, 1, "a number for alat")
        elif word in ("offset", "origin"):
            trailer.origin = _numbers(source, rest, 3, f"3 numbers for {parts[1]}")
        elif word in ("cartesian", "reduced", "fractional"):
            trailer.is_reduced = word != "cartesian"
            source.line()
        elif word in ("mass", "property"):  # Atomsk lists these, and the cell does not need them.
            source.line()
        else:
            break
    if trailer.is_reduced and len(trailer.edges) < 3:
        raise source.error("reduced coordinates need three cell edges; add them after the atoms")
    if np.linalg.matrix_rank(trailer.cell) < trailer.cell.any(axis=1).sum():
        raise source.error("the cell edges after the atoms are not independent; correct them")
    return trailer


def _is_bare_cell(line: str) -> bool:
    """Whether a line is three or nine numbers alone. An atom would have a species too."""
    count = len(split_numbers(line))
    return count in (3, 9) and is_numbers(line, count) and (count == 3 or "." in line.split()[0])


def _whole_cell(source: Source, word: str, rest: str) -> NDArray[np.float64]:
    """Reads a cell. The line of `word` holds lengths, lengths and angles, or the first edges."""
    given = len(split_numbers(rest))
    if word == "conventional" or (word and given == 6):
        return cell_of(source, _numbers(source, rest, 6, "3 lengths and 3 angles for the cell"))
    if word and given == 3:
        first = _numbers(source, rest, 3, "3 numbers for the cell")
        if all(first) and not _is_bare_cell(source.peek()):
            return np.diag(first)
        return np.reshape(first + _numbers(source, source.peek(), 6, "a whole cell"), (3, 3))
    return np.reshape(_numbers(source, rest, 9, "9 numbers for the cell"), (3, 3))


def _numbers(source: Source, rest: str, count: int, expected: str) -> list[float]:
    """Consumes the present line, which ends in `rest`, and as many more as the numbers take."""
    source.line()
    words = split_numbers(rest.partition("#")[0])
    while len(words) < count and len(words) % 3 == 0:
        words += split_numbers(source.line(expected).partition("#")[0])
    if len(words) != count:
        raise source.unexpected(" ".join(words), expected)
    *others, last = (len(word.partition(".")[2]) for word in words)
    if source.unterminated_lines() and min(others, default=0) > max(last, _HAND_TYPED_DECIMALS):
        raise source.cut_short(expected, f"a line that stops at {words[-1]!r}")
    return source.numbers(" ".join(words), count, expected)
