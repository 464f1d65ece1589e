"""The crystals that are known by name. Only shapes matter, so lengths are arbitrary."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from crgw_lammps.errors import CrgwError
from crgw_lammps.references.crystal import Crystal

Rows = Sequence[Sequence[float]]


@dataclass(frozen=True)
class Prototype:
    """A structure type.

    Attributes:
        sublattices: the positions of each species, in formula order. They are fractional, or
            Cartesian if there is no lattice.
        example: species to show in messages; empty if the prototype accepts any.
        notes: what a user of it should know.
        with_fewer_species: the form that it takes when one species fills two of its sublattices.
    """

    description: str
    lattice: Rows
    sublattices: Sequence[Rows]
    example: str = ""
    notes: tuple[str, ...] = ()
    with_fewer_species: "Prototype | None" = None

    def spec(self, kind: str) -> str:
        return f"{kind}:{self.example}" if self.example else kind


def _shifted(rows: Rows, *by: float) -> Rows:
    return (np.array(rows) + by).tolist()


_CUBE = ((1, 0, 0), (0, 1, 0), (0, 0, 1))
_TRIANGLE = ((1, 0, 0), (-0.5, 0.75**0.5, 0))
_PRISM = (*_TRIANGLE, (0, 0, (8 / 3) ** 0.5))
_CORNER, _BODY = [(0, 0, 0)], [(0.5, 0.5, 0.5)]
_FACES = [(0.5, 0.5, 0), (0.5, 0, 0.5), (0, 0.5, 0.5)]
_FCC = [*_CORNER, *_FACES]
_TETRAHEDRAL = _shifted(_FCC, 0.25, 0.25, 0.25)
_HCP = [(1 / 3, 2 / 3, 0.25), (2 / 3, 1 / 3, 0.75)]
_ABOVE_HCP = _shifted(_HCP, 0, 0, 3 / 8)
_HONEYCOMB = [(1 / 3, 2 / 3), (2 / 3, 1 / 3)]
_GOLDEN = (1 + 5**0.5) / 2
_ICOSAHEDRON = [
    np.roll((0, short, long), turn).tolist()
    for short in (-1, 1)
    for long in (-_GOLDEN, _GOLDEN)
    for turn in range(3)
]

PROTOTYPES = {
    "fcc": Prototype("face-centred cubic", _CUBE, [_FCC]),
    "hcp": Prototype("hexagonal close-packed", _PRISM, [_HCP]),
    "bcc": Prototype("body-centred cubic", _CUBE, [[*_CORNER, *_BODY]]),
    "sc": Prototype("simple cubic", _CUBE, [_CORNER]),
    "diamond": Prototype("cubic diamond, ice Ic", _CUBE, [[*_FCC, *_TETRAHEDRAL]]),
    "hex_diamond": Prototype("lonsdaleite, ice Ih", _PRISM, [[*_HCP, *_ABOVE_HCP]]),
    "ico": Prototype("the centre of an icosahedron", [], [[*_CORNER, *_ICOSAHEDRON]]),
    "graphene": Prototype("a honeycomb sheet", _TRIANGLE, [_HONEYCOMB]),
    "triangular": Prototype("2D, six neighbours", _TRIANGLE, [[(0, 0)]]),
    "square": Prototype("2D, four neighbours", _CUBE[:2], [[(0, 0)]]),
    "honeycomb": Prototype("2D, three neighbours", _TRIANGLE, [_HONEYCOMB]),
    "rocksalt": Prototype("B1", _CUBE, [_FCC, _shifted(_FCC, 0.5, 0, 0)], "Na,Cl"),
    "B2": Prototype("caesium chloride, on bcc", _CUBE, [_CORNER, _BODY], "Cu,Zr"),
    "L10": Prototype("alternate (001) planes of fcc", _CUBE, [_FCC[:2], _FCC[2:]], "Fe,Pt"),
    "L12": Prototype("A3B, on fcc", _CUBE, [_FACES, _CORNER], "Ni,Al"),
    "fluorite": Prototype(
        "AB2", _CUBE, [_FCC, [*_TETRAHEDRAL, *_shifted(_TETRAHEDRAL, 0.5, 0, 0)]], "Zr,O"
    ),
    "zincblende": Prototype("B3, on diamond", _CUBE, [_FCC, _TETRAHEDRAL], "Si,C"),
    "wurtzite": Prototype("B4, on hex_diamond", _PRISM, [_HCP, _ABOVE_HCP], "Ga,N"),
    "perovskite": Prototype("cubic ABO3", _CUBE, [_CORNER, _BODY, _FACES], "Sr,Ti,O"),
}


def builtin_crystal(
    name: str, kind: str, species: Sequence[str] = (), prototype: Prototype | None = None
) -> Crystal:
    """Makes the phase `name` from the prototype `kind`, with these species.

    A species-blind prototype may be given one species. The word `any` makes a compound blind.
    """
    prototype = prototype or PROTOTYPES[kind]
    if list(species) == ["any"]:
        whole = builtin_crystal(name, kind, ["X"] * len(prototype.sublattices), prototype)
        return whole.with_any_species()
    simpler = prototype.with_fewer_species
    if simpler and len(species) == len(simpler.sublattices):
        prototype = simpler
    if (species or prototype.example) and len(species) != len(prototype.sublattices):
        example = prototype.spec(kind) if prototype.example else f"{kind} or {kind}:Cu"
        example += f" or {simpler.spec(kind)}" if simpler else ""
        raise CrgwError(
            f"{kind} takes {len(prototype.sublattices)} species and was given {len(species)}; "
            f"write it as {example}, with elements or type numbers in formula order"
        )
    lattice = np.array(prototype.lattice, dtype=float).reshape(-1, 3)
    positions = np.concatenate(prototype.sublattices, dtype=float)
    occupants = [frozenset([one]) for one in species] or [frozenset()]
    by_position = zip(occupants, prototype.sublattices, strict=True)
    return Crystal(
        name,
        lattice,
        positions @ lattice if len(lattice) else positions,
        tuple(accepted for accepted, sublattice in by_position for _ in sublattice),
        prototype.notes,
    )
