"""The kind of a molecule, and which of its atoms stand for it."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property

from crgw_lammps.molecules.elements import HEAVY, HYDROGEN, MASSLESS, Element
from crgw_lammps.references.masses import element_masses

# This is a set of atoms, as pairs of a name and how many have it, in the order of the names.
Composition = tuple[tuple[str, int], ...]

WATER = "O"  # Hydrogens are no part of a formula.
_PART = re.compile(r"([A-Z][a-z]?)(\d*)")


@dataclass(frozen=True)
class Kind:
    """The particles that have the same number of atoms of each type.

    Attributes:
        atoms: for each of those types, its number, what it is, and how many atoms have it.
    """

    atoms: tuple[tuple[int, Element, int], ...]

    @cached_property
    def size(self) -> int:
        return sum(count for _, _, count in self.atoms)

    @cached_property
    def body(self) -> frozenset[int]:
        """The types of its heavy atoms or, if it has none, of its hydrogens."""
        return self._with_role(HEAVY) or self._with_role(HYDROGEN) or self._with_role(MASSLESS)

    @cached_property
    def formula(self) -> str:
        """That of `body`. So a CIF and a model agree on it, whichever hydrogens either lacks."""
        return formula_of(self.composition(self.body))

    @cached_property
    def is_water(self) -> bool:
        return self.formula == WATER and self.composition(self._with_role(HYDROGEN)) == (("H", 2),)

    @property
    def is_massless(self) -> bool:
        return self.body == self._with_role(MASSLESS)

    def composition(self, numbers: Collection[int]) -> Composition:
        """Counts the atoms of these types by name."""
        counts: Counter[str] = Counter()
        for number, element, count in self.atoms:
            counts[element.name] += count * (number in numbers)
        return tuple(sorted((+counts).items()))

    def count(self, numbers: Collection[int]) -> int:
        return sum(count for number, _, count in self.atoms if number in numbers)

    def has(self, word: str) -> bool:
        """Says whether it has an atom of this name or type number."""
        return bool(self._named([word]))

    def points(self, chosen: Collection[str]) -> frozenset[int]:
        """Returns the types whose mean position is its centre: the `chosen` ones, if it has any."""
        return self._named(chosen) or self.body

    def arms(self, chosen: Collection[str]) -> frozenset[int]:
        """Returns the types that show its orientation.

        Hydrogens turn and hop, so they count only where nothing else can, as in ammonia. Those of
        water never do, since most ices have them disordered, and a CIF then has four half ones.
        """
        if self.count(points := self.points(chosen)) > 1:
            return points
        is_bare = self.formula == WATER or self._named(chosen)
        return frozenset() if is_bare else self._with_role(HYDROGEN) - points

    def _named(self, words: Collection[str]) -> frozenset[int]:
        return frozenset(n for n, one, _ in self.atoms if one.name in words or str(n) in words)

    def _with_role(self, role: str) -> frozenset[int]:
        return frozenset(number for number, one, _ in self.atoms if one.role == role)


def formula_of(composition: Iterable[tuple[str, int]]) -> str:
    """Spells CO2 for elements, and 1+2x2 for type numbers and labels."""
    parts = sorted(composition, key=lambda part: (part[0] != "C", part[0] != "H", part[0]))
    if all(name in element_masses() for name, _ in parts):
        return "".join(name + str(count) * (count > 1) for name, count in parts)
    return "+".join(name + f"x{count}" * (count > 1) for name, count in parts)


def formula_in(word: str) -> str:
    """Returns the `Kind.formula` of a species as a user writes it, such as H2O or C6H6."""
    counts: Counter[str] = Counter()
    for name, count in _PART.findall(word):
        counts[name] += int(count or 1)
    if _PART.sub("", word) or not counts.keys() <= element_masses().keys():
        return word
    return formula_of([part for part in counts.items() if part[0] != "H"] or counts.items())
