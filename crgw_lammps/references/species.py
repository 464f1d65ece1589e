"""Which species each atom type is: by `types`, by its name or label, or by its mass."""

import re
from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.errors import CrgwError
from crgw_lammps.frame import Frame
from crgw_lammps.references.masses import could_be, element_masses, species_of_mass

_CAPITALS = re.compile(r"([A-Z]{2}|[a-z]{1,2})([^A-Za-z].*)?")
_DECORATED_SYMBOL = re.compile(r"([A-Z][a-z]?)[^A-Za-z].*")


def species_of_type(
    frame: Frame, number: int, types: Sequence[str], expected: Collection[str] = ()
) -> str | None:
    """Returns the species of atom type `number`, or None if nothing tells.

    Args:
        types: the `types` setting, which takes precedence.
        expected: the species of the references, which settle a label or a mass that is unclear.
    """
    mass = frame.type_masses.get(number)
    name = frame.type_names.get(number, "")
    is_label = name in expected and name.title() not in element_masses() and name not in types
    if types and not is_label:  # `only` may name a label, whatever element `types` gives it.
        by_mass = species_of_mass(mass, types) if mass and frame.is_numbered_by_mass else None
        if by_mass in types:  # The user cannot know the order of type numbers that we made up.
            return by_mass
        word = types[number - 1] if 1 <= number <= len(types) else ""
        is_element = word not in expected and word.title() in element_masses()
        return word.title() if is_element else word or None
    if stated := stated_species(frame, number, expected):
        return stated
    # In capitals, CA may be calcium or a protein's carbon, so a mass comes first.
    by_mass = species_of_mass(mass, expected) if mass else None
    capitals = _CAPITALS.fullmatch(name)
    return by_mass or (
        capitals[1].title() if capitals and capitals[1].title() in element_masses() else None
    )


def stated_species(frame: Frame, number: int, expected: Collection[str]) -> str | None:
    """Returns the species that a type's name states outright, with no guessing."""
    name = frame.type_names.get(number, "")
    if name in expected or name in element_masses() or name in frame.non_elements:
        return name
    # A protein has plain atoms named CH2 and NH2, so the mass must suit the united atom.
    if could_be(frame.type_masses.get(number, 0.0), name):
        return name
    decorated = _DECORATED_SYMBOL.fullmatch(name)
    return decorated[1] if decorated and decorated[1] in element_masses() else None


def species_of_types(
    frame: Frame, numbers: Sequence[int], types: Sequence[str], named: Sequence[str]
) -> dict[int, str | None]:
    """Applies `species_of_type` to each type, and adds what they tell only taken together."""
    found = {n: species_of_type(frame, n, types, named) for n in numbers}
    if found and not (types or any(found.values())):
        found = _as_atomic_numbers(numbers, named) or found
    if len(found) == len(named) == 1 and None in found.values() and not types:
        found = dict.fromkeys(found, named[0])  # One type and one element leave no doubt.
    return found


def species_codes(
    frame: Frame, numbers: Sequence[int], species: Sequence[str], types: Sequence[str], user: str
) -> NDArray[np.uint8]:
    """A table from type number to index in `species`; `len(species)` stands for any other.

    Args:
        numbers: the types that atoms have.
        user: what needs the species, for messages.
    """
    codes = np.full(max(numbers, default=0) + 1, len(species), np.uint8)
    named = [one for one in species if not one.isdigit()]
    found = species_of_types(frame, numbers, types, named) if named else {}
    if not any(one in element_masses() for one in named):  # Labels need no elements.
        found = {number: one or frame.type_names.get(number) for number, one in found.items()}
    declared = (
        [species_of_type(frame, n, types, named) for n in {*frame.type_names, *frame.type_masses}]
        if found
        else []
    )
    _require_known(
        found,
        {*filter(None, [*found.values(), *declared]), *types, *map(str.title, types)},
        named,
        types,
        user,
    )
    for number in numbers:
        for word in (found.get(number), str(number)):
            if word in species:
                codes[number] = species.index(word)
    return codes


def _as_atomic_numbers(numbers: Sequence[int], named: Sequence[str]) -> dict[int, str | None]:
    """Reads the types as atomic numbers, if they are not 1, 2, ... and one is in `named`."""
    symbols = list(element_masses())
    if not len(numbers) < max(numbers) <= len(symbols) or min(numbers) < 1:
        return {}
    found: dict[int, str | None] = {number: symbols[number - 1] for number in numbers}
    return found if set(found.values()) & set(named) - {"H", "He"} else {}


def _require_known(
    found: dict[int, str | None],
    present: set[str],
    named: Sequence[str],
    types: Sequence[str],
    user: str,
) -> None:
    """Raises unless every type has a species, and the `named` ones make sense for these atoms."""
    cure = "give `types` with the element of atom type 1, then that of type 2, and so on"
    unnamed = ", ".join(str(number) for number, one in found.items() if one is None)
    if unnamed:
        cause = f"`types` lists only {len(types)}" if types else "nothing says which"
        raise CrgwError(f"{user} needs the element of atom type {unnamed}, and {cause}; {cure}")
    absent = [one for one in named if one not in present]
    misspelt = [one for one in absent if one not in element_masses()]
    if found and (misspelt or absent == named):
        raise CrgwError(
            f"{user} names {', '.join(misspelt or absent)}, but the atoms are "
            f"{', '.join(sorted(present))}; correct the name, or {cure}"
        )
