"""The prototypes of `catalogue.tsv`, which are given by space group and Wyckoff positions."""

import csv
import re
import warnings
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.references.builtin import PROTOTYPES, Prototype

_ANY = "X"
_SAME_POSITION = 1e-3  # This is a fractional distance. The table has five digits.
_HALL_NUMBERS = 530
_UNCONFIRMED = "unconfirmed"
# One element may fill two sites of a garnet, and people then name it once, as in garnet:Y,Al,O.
_WITH_FEWER_SPECIES = {"garnet": "YAG"}
# These are the other names of the prototypes in builtin.py.
_ALIASES = {
    "fcc": ("A1",),
    "bcc": ("A2", "ice_VII"),
    "hcp": ("A3",),
    "diamond": ("A4", "ice_Ic"),
    "hex_diamond": ("lonsdaleite", "ice_Ih"),
    "sc": ("A_h",),
    "rocksalt": ("B1",),
    "B2": ("CsCl",),
    "zincblende": ("B3", "3C"),
    "wurtzite": ("B4", "2H"),
    "fluorite": ("C1", "cubic_zirconia"),
    "perovskite": ("E2_1",),
}


@dataclass(frozen=True)
class Entry:
    """One row of the catalogue.

    Attributes:
        sites: each is a species, a Wyckoff position and three coordinates.
        source: where the numbers come from.
        second_source: an independent structure that agrees with them, or "unconfirmed" and why.
    """

    name: str
    aliases: tuple[str, ...]
    description: str
    group: int
    cell: tuple[float, ...]
    sites: tuple[tuple[str, ...], ...]
    source: str
    second_source: str

    @property
    def species(self) -> list[str]:
        return list(dict.fromkeys(site[0] for site in self.sites))

    @property
    def example(self) -> str:
        return "" if self.species == [_ANY] else ",".join(self.species)

    @property
    def notes(self) -> tuple[str, ...]:
        if not self.second_source.startswith(_UNCONFIRMED):
            return ()
        return (
            f"the built-in {self.name} is {self.second_source}; compare it with a structure that "
            "you trust, or give that one as NAME=FILE",
        )

    @cached_property
    def prototype(self) -> Prototype:
        from ase.geometry import cellpar_to_cell

        sublattices = [
            np.concatenate([_orbit(self.group, site[2:]) for site in self.sites if site[0] == one])
            for one in self.species
        ]
        simpler = _WITH_FEWER_SPECIES.get(self.name)
        return Prototype(
            description=self.description,
            lattice=cellpar_to_cell(self.cell).tolist(),
            sublattices=[positions.tolist() for positions in sublattices],
            example=self.example,
            notes=self.notes,
            with_fewer_species=prototype_of(simpler) if simpler else None,
        )


@cache
def entries() -> dict[str, Entry]:
    return read_entries(Path(__file__).with_suffix(".tsv"))


def read_entries(table: Path) -> dict[str, Entry]:
    lines = table.read_text().splitlines()
    rows = csv.DictReader((line for line in lines if line[0] != "#"), delimiter="\t")
    return {
        row["name"]: Entry(
            name=row["name"],
            aliases=tuple(alias for alias in row["aliases"].split(",") if alias != "-"),
            description=row["description"],
            group=int(row["group"]),
            cell=tuple(map(float, row["cell"].split())),
            sites=tuple(tuple(site.split()) for site in row["sites"].split(";")),
            source=row["source"],
            second_source=row["second source"],
        )
        for row in rows
    }


def all_names() -> dict[str, tuple[str, ...]]:
    """Every built-in prototype, with its other names."""
    named = {kind: _ALIASES.get(kind, ()) for kind in PROTOTYPES}
    return named | {name: entry.aliases for name, entry in entries().items()}


def kind_of(word: str) -> str | None:
    """The prototype that a word stands for, whatever its letter case, hyphens and underscores."""
    return _kinds().get(_plain(word))


def prototype_of(kind: str) -> Prototype:
    return PROTOTYPES.get(kind) or entries()[kind].prototype


def listing(search: str = "") -> list[tuple[str, str, str]]:
    """Lists the spec, other names and description of each prototype that mentions `search`."""
    rows = []
    for kind, aliases in all_names().items():
        known: Prototype | Entry = PROTOTYPES.get(kind) or entries()[kind]
        spec = f"{kind}:{known.example}" if known.example else kind
        mark = f" ({_UNCONFIRMED})" if known.notes else ""
        rows.append((spec, " ".join(aliases), known.description + mark))
    return [row for row in rows if any(_plain(search) in _plain(text) for text in row)]


def _plain(word: str) -> str:
    return re.sub(r"[-_]", "", word.lower().replace("'", "p"))


@cache
def _kinds() -> dict[str, str]:
    return {_plain(word): kind for kind, more in all_names().items() for word in (kind, *more)}


@cache
def _operations(group: int) -> Any:
    """Returns a space group's operations in its first setting, which is spglib's standard."""
    import spglib

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # spglib warns of its old error style.
        kinds = ((hall, spglib.get_spacegroup_type(hall)) for hall in range(1, _HALL_NUMBERS + 1))
        hall = next(hall for hall, kind in kinds if kind and kind.number == group)
        return spglib.get_symmetry_from_database(hall)


def _orbit(group: int, coordinates: tuple[str, ...]) -> NDArray[np.float64]:
    """Returns the distinct fractional positions that a space group makes of one."""
    operations = _operations(group)
    images = operations["rotations"] @ np.array(coordinates, float) + operations["translations"]
    gaps = images[:, None] - images
    is_same = (np.abs(gaps - gaps.round()) < _SAME_POSITION).all(axis=2)
    return images[np.unique(is_same.argmax(axis=1))] % 1
