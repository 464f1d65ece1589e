"""What the atom names of a force field stand for: elements, virtual sites or beads."""

import re
from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, TypedDict

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.formats.dimension import dimension_of
from crgw_lammps.formats.elements import element_in
from crgw_lammps.formats.numbering import TypeNumbers
from crgw_lammps.frame import Frame

_AMINO_ACID = re.compile(
    "ALA|ARG|ASN|ASP|CY[SX]|GLN|GLU|GLY|HI[SDEP]|HS[DEP]|ILE|LEU|LYS|MET|PHE|PRO|SER|THR|TRP|TYR|VAL"
)
_WATER = re.compile(r"SOL|WAT|HOH|H2O|ICE|TIP.*|T[345]P.*|SWM.*|OPC.*|SPC.*")
_CHARMM_IONS = {"SOD": "Na", "POT": "K", "CLA": "Cl", "CAL": "Ca", "CES": "Cs", "LIT": "Li"}
_CHARMM_IONS |= {"RUB": "Rb", "BAR": "Ba"}
_VIRTUAL_SITE = re.compile(r"(MW?|EPW?|LP[A-Z]?|VS|DUM?|DUMMY|BEAD)\d*")
# These would be elements anywhere else: CHARMM's M site and Drude particle, and GROMACS's masses.
_VIRTUAL_IN_WATER = re.compile(r"OM|DOH2|DW|DO|DP")
_VIRTUAL_IN_PROTEIN = re.compile(r"M[A-Z]*\d*")
# Only coarse-grained models such as Martini have these, so their whole residue is of beads.
_BEAD = re.compile(r"BB\d?|GL[12]|ROH")
_BEAD_IN_PROTEIN = re.compile(r"SC\d")
_BEAD_WATER = re.compile(r"W[FNPM]?|[STP]W")
_NAMES_SHOWN = 8
GUESS_NOTE = "elements are guessed from the atom names"


class AtomName(NamedTuple):
    """What a file says of an atom. `element` is empty unless it has a column for that."""

    name: str
    residue: str
    element: str = ""


class Species(TypedDict):
    """The fields of a `Frame` that follow from the names."""

    types: NDArray[np.int32]
    type_names: dict[int, str]
    non_elements: frozenset[str]
    notes: tuple[str, ...]


def species_of_names(atoms: Sequence[AtomName], numbering: TypeNumbers) -> Species:
    """Gives each element a type. A virtual site or a bead keeps its name, and has its own type."""
    distinct = list(dict.fromkeys(atoms))
    coarse = {atom.residue for atom in distinct if _is_bead(atom)}
    if coarse:
        coarse |= {atom.residue for atom in distinct if _BEAD_WATER.fullmatch(atom.residue)}
    elements = {atom: None if atom.residue in coarse else _element(atom) for atom in distinct}
    labels = [element or atom.name or "X" for atom, element in elements.items()]
    numbers = dict(zip(distinct, numbering(labels), strict=True))
    others = [atom.name for atom, element in elements.items() if not element and atom.name]
    return Species(
        types=np.array([numbers[atom] for atom in atoms], np.int32),
        type_names=dict(zip(numbers.values(), labels, strict=True)),
        non_elements=frozenset(others) - set(elements.values()),
        notes=_notes(elements, others),
    )


def frame_of_named_atoms(
    positions: NDArray[np.float64],
    cell: NDArray[np.float64],
    species: Species,
    columns: dict[str, NDArray[Any]],
    molecules: NDArray[np.int64] | None,
) -> Frame:
    """Makes a frame whose ids follow the file's order. A side is periodic if it has an edge."""
    x, y, z = (bool(edge.any()) for edge in cell)
    return Frame(
        positions=positions,
        cell=cell,
        periodic=(x, y, z),
        ids=np.arange(1, len(positions) + 1),
        dimension=dimension_of(positions, cell, (x, y, z)),
        other_columns=columns,
        molecules=molecules,
        **species,
    )


def name_columns(atoms: Sequence[AtomName], numbers: Sequence[str]) -> dict[str, NDArray[Any]]:
    """The names and the residue numbers, as columns of an output.

    Hexadecimal and hybrid-36 cannot always be told apart, so such numbers stay as they are written.
    """
    words = np.array([number.strip() or "1" for number in numbers])
    is_decimal = all(re.fullmatch(r"-?\d+", word) for word in set(words.tolist()))
    return {
        "residuenumbers": words.astype(np.int64) if is_decimal else words,
        "residuenames": np.array([atom.residue or "X" for atom in atoms]),
        "atomtypes": np.array([atom.name or "X" for atom in atoms]),
    }


def element_in_residue(name: str, residue: str) -> str:
    """Guesses the element from an atom's name. In a protein, CA is carbon and HG is hydrogen."""
    name = name.strip().lstrip("0123456789")
    if name in _CHARMM_IONS:
        return _CHARMM_IONS[name]
    is_organic = _AMINO_ACID.fullmatch(residue.strip()) and name.isupper()
    return element_in(name, "HCNOS" if is_organic else ())


def is_virtual_site(name: str) -> bool:
    """Says whether a type of this name is a massless site, wherever it occurs."""
    name = name.upper()
    patterns = _VIRTUAL_SITE, _VIRTUAL_IN_WATER
    return name == "X" or (not name.startswith("BEAD") and any(x.fullmatch(name) for x in patterns))


def molecules_of_residues(residues: Sequence[str]) -> NDArray[np.int64] | None:
    """Numbers each run of atoms that have the same residue, as its own number may wrap around.

    A single residue says nothing: many programs write that for atoms that have none.
    """
    numbers = np.cumsum(
        [one != before for one, before in pairwise(["", *residues])], dtype=np.int64
    )
    return numbers if len(numbers) and numbers[-1] > 1 else None


def _is_bead(atom: AtomName) -> bool:
    if _AMINO_ACID.fullmatch(atom.residue) and _BEAD_IN_PROTEIN.fullmatch(atom.name):
        return True
    return bool(_BEAD.fullmatch(atom.name))


def _element(atom: AtomName) -> str | None:
    """Returns an atom's element, or None for a virtual site or an unknown name.

    Programs fill the element column by guessing too, so a virtual site's name outranks it.
    """
    name, residue = atom.name.upper(), atom.residue.upper()
    if (
        _VIRTUAL_SITE.fullmatch(name)
        or (_WATER.fullmatch(residue) and _VIRTUAL_IN_WATER.fullmatch(name))
        or (_AMINO_ACID.fullmatch(residue) and _VIRTUAL_IN_PROTEIN.fullmatch(name))
    ):
        return None
    if _is_symbol(atom.element.title()):
        return atom.element.title()
    if atom.element.upper() in ("EP", "LP", "VS"):
        return None
    guess = element_in_residue(atom.name, atom.residue)
    return guess if _is_symbol(guess) else None


def _is_symbol(word: str) -> bool:
    from ase.data import atomic_numbers

    return bool(atomic_numbers.get(word))


def _notes(elements: dict[AtomName, str | None], others: Sequence[str]) -> tuple[str, ...]:
    """Tells the user which elements were guessed, and which names were taken for no element.

    A name that is simply its element's symbol needs no note, except for Martini's water, W.
    """
    guesses = [
        f"{atom.name} as {element}"
        for atom, element in elements.items()
        if element
        and not _is_symbol(atom.element.title())
        and (not _spells(atom.name, element) or atom.name == atom.residue == "W")
    ]
    notes = []
    if guesses:
        notes.append(
            f"{GUESS_NOTE}: {_some(guesses)}; if these are beads or the guess is wrong, "
            "give `types`"
        )
    if others:
        notes.append(f"taken for virtual sites or beads, and not for elements: {_some(others)}")
    return tuple(notes)


def _spells(name: str, element: str) -> bool:
    """Whether a name plainly is the element's symbol.

    In capitals and with a number, as in SC1 or PO4, a symbol of two letters may be chance.
    """
    return name.title() == element or name.rstrip("0123456789+-") == element


def _some(words: Collection[str]) -> str:
    distinct = list(dict.fromkeys(words))
    more = len(distinct) - _NAMES_SHOWN
    return ", ".join(distinct[:_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")
