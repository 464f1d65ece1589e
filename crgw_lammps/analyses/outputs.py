"""The three kinds of output that an analysis declares: per atom, global, and a list.

Each has an `attribute`. That is its key in what `compute` returns, and its name on the `Result`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from numpy.typing import NDArray


@dataclass(frozen=True)
class Column:
    """A number for each atom: a column of dumps, a LAMMPS variable and a property in OVITO.

    Attributes:
        kind: int or float.
        attribute: by default, the name.
        parts: for several numbers an atom, the names of their columns. The array is (n, parts).
        split: makes that (n, parts) array, if the attribute has another shape.
        coloured_by: the part that `--colour NAME` shows.
        is_quaternion: whether the parts are w, x, y and z, which OVITO wants as one property.
        is_crystal_only: whether atoms that are labelled other have no value, and so no colour.
        legend: what the values 0, 1, 2 and so on mean, for pictures.
    """

    name: str
    kind: type
    _: KW_ONLY
    attribute: str = ""
    parts: tuple[str, ...] = ()
    split: Callable[[NDArray[Any]], NDArray[Any]] | None = None
    coloured_by: str = ""
    is_quaternion: bool = False
    is_crystal_only: bool = False
    legend: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "attribute", self.attribute or self.name)

    @property
    def names(self) -> tuple[str, ...]:
        """The names that it has in a dump."""
        return tuple(self.parts) or (self.name,)

    def by_name(self, values: NDArray[Any]) -> dict[str, NDArray[Any]]:
        """Returns the (n,) array of each of `names`."""
        if not self.parts:
            return {self.name: values}
        table = self.split(values) if self.split else values
        return dict(zip(self.parts, table.T, strict=True))


@dataclass(frozen=True)
class Total:
    """One number for the whole system: a LAMMPS variable, a column of the log and a key of --json.

    Attributes:
        kind: int or float.
        attribute: by default, the name.
        unit: the words that follow the number, where people read it.
        is_plotted: whether `crgw report` draws it against time.
        is_detail: whether `crgw classify` leaves it out of its table, and of --json without
            --details.
        panel: the title of a panel of the report that it shares with other totals. There it is
            left out if it is always 0, unless it is the first.
        is_drawn_per_volume: whether the report divides it by the volume.
    """

    name: str
    kind: type
    _: KW_ONLY
    attribute: str = ""
    unit: str = ""
    is_plotted: bool = True
    is_detail: bool = False
    panel: str = ""
    is_drawn_per_volume: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "attribute", self.attribute or self.name)


class FileFormat(NamedTuple):
    """A format with a file for each frame. `text` makes one from a value and a step."""

    suffix: str
    description: str
    text: Callable[[Any, int], bytes]


@dataclass(frozen=True)
class Listing:
    """A CSV file with any number of rows a frame. The step is put in front of each.

    The rows of all ranks are sorted by their values, so their order never depends on the ranks.

    Attributes:
        name: the NAME in the file ID.NAME.csv. By default it is that of the analysis.
        keyword: names the file. By default it is NAME_file.
        per_phase: prefixes such as "count". Each adds a column count_PHASE for every phase, in
            the order of the labels, after `columns`.
        is_on_every_rank: whether every rank has all rows. Otherwise each row is on one rank.
        digits: the significant digits of real numbers.
        sort_key: gives what a row is sorted by. By default that is the row itself.
        is_in_json: whether `--json` has the rows too.
        file_format: one other than CSV. The list must then be on every rank, and has no columns.
    """

    attribute: str
    columns: tuple[str, ...]
    _: KW_ONLY
    name: str = ""
    keyword: str = ""
    per_phase: tuple[str, ...] = ()
    is_on_every_rank: bool = False
    digits: int = 7
    sort_key: Callable[[tuple[Any, ...]], Any] | None = None
    is_in_json: bool = False
    file_format: FileFormat | None = None

    @property
    def ending(self) -> str:
        """What follows the id in the default name of its file or folder, such as grains.csv."""
        return self.name if self.file_format else f"{self.name}.csv"

    def all_columns(self, phases: Sequence[str]) -> tuple[str, ...]:
        """Returns the names of the fields of a row, given the phases of the classifier."""
        of_phases = (f"{prefix}_{phase}" for prefix in self.per_phase for phase in phases)
        return (*self.columns, *of_phases)


class Curves(NamedTuple):
    """Lines in a picture, each of (m, 3) points, with their colour and their word in the legend."""

    word: str
    colour: str
    points: Sequence[NDArray[Any]]


class ColourKey(NamedTuple):
    """A chart that explains colours: (m, 2) points with (m, 3) colours. The first have names."""

    title: str
    points: NDArray[Any]
    colours: NDArray[Any]
    names: tuple[str, ...]


class Palette(NamedTuple):
    """The (n, 3) red, green and blue of each atom in a picture, or NaN for none, and their keys."""

    colours: NDArray[Any]
    keys: Sequence[ColourKey]
