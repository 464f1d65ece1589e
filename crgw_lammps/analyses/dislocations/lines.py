"""The dislocations of a frame, as users get them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

_SCREW, _EDGE = 30, 60  # A line is a screw below the first angle, and an edge above the second.
# Each kind has a total, and a colour. Those of fcc are near the ones that OVITO's users know.
KIND_COLOURS = {
    "perfect1": "#0047d6",
    "perfect2": "#e6550d",
    "perfect3": "#6a3d9a",
    "superpartial": "#8c564b",
    "shockley": "#00a000",
    "stair_rod": "#e000e0",
    "hirth": "#c9a800",
    "frank": "#00b5c9",
    "other_line": "#d62728",
}
LINE_COLUMNS = (
    *("line", "phase", "family", "burgers", "bx", "by", "bz"),
    *("length", "angle", "character", "start", "end", "x", "y", "z"),
)


@dataclass(frozen=True, eq=False)
class Line:
    """One dislocation between two junctions, or a loop. In 2D it is a point, of length 1.

    Attributes:
        phase: the crystal that it runs through.
        burgers, family: its Burgers vector in lattice indices, as 1/6[1-21], and 1/6<112>.
        kind: the total that it adds to, such as "shockley".
        vector: (3,) the Burgers vector in the box, for a line that runs as `points` do.
        points: (m, 3) the curve. It starts in the box, and goes on across periodic faces.
        angle: the mean between the line and its Burgers vector: 0 for a screw, 90 for an edge.
        start, end: the numbers of its junctions, from 1; or 0 for a free end. A loop has one.
        cell: (3, 3) the edges that the indices refer to, in the box.
    """

    phase: str
    burgers: str
    family: str
    kind: str
    vector: NDArray[np.float64]
    points: NDArray[np.float64]
    length: float
    angle: float
    start: int
    end: int
    cell: NDArray[np.float64]

    @property
    def character(self) -> str:
        return "screw" if self.angle < _SCREW else "edge" if self.angle > _EDGE else "mixed"


class Family(NamedTuple):
    """The lines of one phase whose Burgers vectors are alike by symmetry. Lengths are distances."""

    burgers: str
    magnitude: float
    length: float
    phase: str
    kind: str
    lines: int


@dataclass(frozen=True, eq=False)
class Lines(Sequence[Line]):
    """All lines, longest first, and the phases and the box that they are in."""

    lines: tuple[Line, ...]
    phases: tuple[str, ...]
    origin: NDArray[np.float64]
    cell: NDArray[np.float64]
    periodic: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, index: Any) -> Any:
        return self.lines[index]

    def rows(self) -> Iterator[tuple[Any, ...]]:
        """Gives the values of LINE_COLUMNS for each line."""
        for number, line in enumerate(self.lines, start=1):
            names, vector = (line.phase, line.family, line.burgers), line.vector.round(6) + 0.0
            shape = line.length, round(line.angle, 1), line.character, line.start, line.end
            yield number, *names, *vector, *shape, *line.points[0].round(5) + 0.0


def families_of(lines: Sequence[Line]) -> tuple[Family, ...]:
    """Returns the families, longest first."""
    groups: dict[tuple[str, str, str], list[Line]] = {}
    for line in lines:
        groups.setdefault((line.family, line.phase, line.kind), []).append(line)
    families = []
    for (name, phase, kind), members in groups.items():
        length = sum(line.length for line in members)
        magnitude = sum(line.length * float(line.vector @ line.vector) ** 0.5 for line in members)
        families.append(Family(name, magnitude / length, length, phase, kind, len(members)))
    return tuple(sorted(families, key=lambda family: -round(family.length, 6)))
