"""The elements that were guessed and not stated, and the reasons to doubt them."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

from crgw_lammps.frame import Frame
from crgw_lammps.references.masses import could_be, element_masses, is_mass_of, species_of_mass
from crgw_lammps.references.species import species_of_types, stated_species

_SAME_MASS = 5e-4
_CURE = "if that is wrong, give `types` with a name for each type"


def guessed_species(
    frame: Frame, numbers: Sequence[int], types: Sequence[str], named: Sequence[str]
) -> dict[int, str]:
    """Returns the species of the types that only a mass, a number or capitals suggest.

    Args:
        named: the species that the references or `only` name. Without any, nothing is guessed.
    """
    if types or not named:
        return {}
    found = species_of_types(frame, numbers, types, named)
    return {n: one for n, one in found.items() if one and not stated_species(frame, n, named)}


def describe_guesses(guessed: Mapping[int, str]) -> list[str]:
    """Returns a line that tells the user of the guesses, or none if there are none."""
    listed = ", ".join(f"type {number} is {one}" for number, one in sorted(guessed.items()))
    return [f"guessed the elements: {listed}; `types` overrides that"] if guessed else []


def contrary_mass_notes(
    frame: Frame, guessed: Mapping[int, str], named: Sequence[str]
) -> Iterator[str]:
    """Notes the masses that contradict a name in capitals, or suit an element that no type got."""
    for number, one in guessed.items():
        mass, name = frame.type_masses.get(number, 1), frame.type_names.get(number, "")
        if mass == 1:  # This is the mass of reduced units, and says nothing.
            continue
        lead = f"type {number} has the mass {mass:g}"
        if name.upper().startswith(one.upper()) and not could_be(mass, one):
            yield f"{lead}, but is taken for {one} from its name {name}; {_CURE}"
        for other in named:
            if other not in guessed.values() and could_be(mass, other):
                yield f"{lead} and is taken for {one}, though it could be {other}; {_CURE}"


def doubtful_mass_notes(frame: Frame, guessed: Mapping[int, str]) -> Iterator[str]:
    """Notes the elements that were guessed from a mass which is not quite theirs."""
    masses = {
        number: mass
        for number, mass in sorted(frame.type_masses.items())
        if number in guessed and species_of_mass(mass, [guessed[number]]) == guessed[number]
    }
    for number, mass in masses.items():
        one, lead = guessed[number], f"type {number} has the mass {mass:g}"
        if one not in element_masses():
            element = min(element_masses(), key=lambda near: abs(element_masses()[near] - mass))
            yield f"{lead} and is taken for the united atom {one}, not for {element}; {_CURE}"
        elif not is_mass_of(mass, one):
            yield f"{lead} and is taken for {one}, which has {element_masses()[one]:g}; {_CURE}"
    for (first, mass), (second, other) in combinations(masses.items(), 2):
        if guessed[first] == guessed[second] and abs(mass / other - 1) > _SAME_MASS:
            yield (
                f"type {first} and type {second} are both taken for {guessed[first]}, though "
                f"their masses are {mass:g} and {other:g}; {_CURE}"
            )
