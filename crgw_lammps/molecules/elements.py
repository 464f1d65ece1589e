"""What each atom type is to a molecule: a heavy atom, a hydrogen or a massless site."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from crgw_lammps.formats.atom_names import is_virtual_site
from crgw_lammps.formats.elements import element_in
from crgw_lammps.frame import Frame
from crgw_lammps.references.masses import element_masses
from crgw_lammps.references.species import species_of_type, stated_species

HEAVY, HYDROGEN, MASSLESS = "heavy", "hydrogen", "massless"

# These are in atomic mass units. Some models move mass onto their hydrogens, up to three units.
_HEAVIEST_SITE, _HEAVIEST_HYDROGEN = 0.5, 3.5
_LIGHTEST_HEAVY_ATOM = 10.0  # If no type weighs this much, the masses may be in reduced units.
_UNITED_ATOM = re.compile(r"([CNOS])H\d?(?:[^A-Za-z].*|[a-z_]*)")
_UNITED_TOLERANCE = 0.001


class Element(NamedTuple):
    """An atom type.

    Attributes:
        name: its element, which for a united atom is the heavy one; else its label or its number.
        is_known: whether that name is more than a number.
        is_guessed: whether it comes from a mass or a spelling, and was not stated.
    """

    name: str
    role: str
    is_known: bool = True
    is_guessed: bool = False


def elements_of_types(
    frame: Frame, numbers: Sequence[int], types: Sequence[str], expected: Collection[str] = ()
) -> dict[int, Element]:
    """Returns what each of these types is. `expected` are the elements of the references."""
    has_real_masses = max(frame.type_masses.values(), default=0) >= _LIGHTEST_HEAVY_ATOM
    masses = frame.type_masses if has_real_masses else {}
    return {number: _element(frame, number, types, masses, expected) for number in numbers}


def by_number(elements: Mapping[int, Element]) -> dict[int, Element]:
    """Returns the same types, named by their numbers."""
    return {number: one._replace(name=str(number)) for number, one in elements.items()}


def _element(
    frame: Frame,
    number: int,
    types: Sequence[str],
    masses: Mapping[int, float],
    expected: Collection[str],
) -> Element:
    label, mass = frame.type_names.get(number, ""), masses.get(number)
    species = species_of_type(frame, number, types, expected)
    if species and (types or stated_species(frame, number, expected)):
        return _named(species)
    if mass is not None and mass < _HEAVIEST_HYDROGEN:
        is_site = mass < _HEAVIEST_SITE
        return Element("M" if is_site else "H", MASSLESS if is_site else HYDROGEN, is_guessed=True)
    # Writers leave out the element of a site, or call it X. A mass of 0 is left out too.
    is_only_blank = not label and mass is None and bool(frame.type_names or masses) and not types
    if is_only_blank or is_virtual_site(label):
        return Element("M", MASSLESS, is_guessed=is_only_blank)
    spelt = label if mass or _UNITED_ATOM.fullmatch(label) else element_in(label, expected)
    if guess := species or _united_atom_of(mass or 0.0) or spelt:
        return _named(guess)._replace(is_guessed=guess != label)
    return Element(str(number), HEAVY, is_known=False)


def _named(species: str) -> Element:
    if species in ("H", "D", "T"):
        return Element("H", HYDROGEN)
    if is_virtual_site(species):
        return Element("M", MASSLESS)
    united = _UNITED_ATOM.fullmatch(species)
    return Element(united[1] if united else "O" if species in ("H2O", "H3O") else species, HEAVY)


def _united_atom_of(mass: float) -> str | None:
    """Returns the element that has this mass once it has one to four hydrogens."""
    masses = element_masses()
    errors = [
        (abs(mass / (masses[x] + n * masses["H"]) - 1), x) for x in "CNOS" for n in (1, 2, 3, 4)
    ]
    error, element = min(errors)
    return element if error < _UNITED_TOLERANCE else None
