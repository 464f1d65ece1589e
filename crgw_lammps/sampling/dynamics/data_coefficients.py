"""The coefficients in a data file, as commands.

A restart file lacks those of hybrid and tabulated styles, and a style command wipes the others.
"""

import gzip
from collections.abc import Iterator
from pathlib import Path

from crgw_lammps.sampling.dynamics.script import unquoted

_KINDS = ("pair", "bond", "angle", "dihedral", "improper")  # `read_data offset` has this order.
# Each section of coefficients has the kind of its command, and the word that follows the type.
_SECTIONS = {
    **{kind.capitalize(): (kind, "") for kind in _KINDS},
    "PairIJ": ("pair", ""),
    "BondBond": ("angle", "bb"),
    "BondAngle": ("angle", "ba"),
    "UreyBradley": ("angle", "ub"),
    "MiddleBondTorsion": ("dihedral", "mbt"),
    "EndBondTorsion": ("dihedral", "ebt"),
    "AngleTorsion": ("dihedral", "at"),
    "AngleAngleTorsion": ("dihedral", "aat"),
    "BondBond13": ("dihedral", "bb13"),
    "AngleAngle": ("improper", "aa"),
}


def coefficient_commands(read_data: list[str]) -> Iterator[list[str]]:
    """Yields the words of a command for each line of coefficients that `read_data` has read."""
    path, offsets = Path(unquoted(read_data[1])), dict.fromkeys(_KINDS, 0)
    if "nocoeff" in read_data[2:]:
        return
    if "offset" in read_data[2:]:
        given = read_data[read_data.index("offset", 2) + 1 :][: len(_KINDS)]
        offsets = dict(zip(_KINDS, map(int, given), strict=True))
    for section, words in _lines_of_coefficients(path):
        kind, term = _SECTIONS[section]
        count = 2 if section == "PairIJ" else 1
        types = [str(int(x) + offsets[kind]) if x.isdigit() else x for x in words[:count]]
        types *= 2 if section == "Pair" else 1
        # In a hybrid style, the name of the part comes before the term.
        part = [word for word in words[count : count + 1] if word[0].isalpha()]
        yield [f"{kind}_coeff", *types, *part, *filter(None, [term]), *words[count + len(part) :]]


def _lines_of_coefficients(path: Path) -> Iterator[tuple[str, list[str]]]:
    """Yields nothing for a file that we cannot read. The checks of the shots then judge."""
    section, has_lines = "", False
    try:
        with (gzip.open if path.suffix == ".gz" else open)(path, "rt", errors="replace") as file:
            next(file, None)  # The first line is a title.
            for line in file:
                words = line.partition("#")[0].split()
                if words[1:] == ["Coeffs"]:
                    section, has_lines = words[0], False
                elif words and section in _SECTIONS:
                    has_lines = True
                    yield section, words
                elif has_lines:
                    section = ""
    except OSError:
        return
