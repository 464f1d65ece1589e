"""What a mass says of a particle: its element, or the group that a united atom stands for."""

from collections.abc import Collection
from functools import cache, lru_cache

_TOLERANCE = 0.005
# Tables of atomic weights differ by less than this. CH2 is 0.14% from nitrogen.
_AS_TABULATED = 0.001
_LAST_COMMON_ELEMENT = 98
# The united atoms of common force fields that weigh nearly as much as an element.
_UNITED_ATOMS = {"CH2": 14.027, "CH4": 16.043, "NH2": 16.023, "H3O": 19.023}


@cache
def element_masses() -> dict[str, float]:
    from ase.data import atomic_masses, chemical_symbols

    numbers = range(1, _LAST_COMMON_ELEMENT + 1)
    return {chemical_symbols[number]: float(atomic_masses[number]) for number in numbers}


def species_of_mass(mass: float, expected: Collection[str]) -> str | None:
    """Returns the element or united atom that has this mass.

    Returns None if none is near, or if several are and `expected` does not single one out.
    """
    close = _species_near(mass)
    close = tuple(one for one in close if one in expected) or close
    return close[0] if len(close) == 1 else None


@lru_cache(maxsize=1024)
def _species_near(mass: float) -> tuple[str, ...]:
    """Lists the species near a mass. It is cached, as every frame asks several times."""
    if mass == 1:  # This is the mass of reduced units, and not hydrogen.
        return ()
    errors = {symbol: abs(mass / standard - 1) for symbol, standard in element_masses().items()}
    best = min(errors.values())
    group = min(_UNITED_ATOMS, key=lambda group: abs(mass - _UNITED_ATOMS[group]))
    if abs(mass / _UNITED_ATOMS[group] - 1) < min(best, _AS_TABULATED / 2):
        return (group,)
    return tuple(s for s, error in errors.items() if error <= min(3 * best + 1e-4, _TOLERANCE))


def could_be(mass: float, species: str) -> bool:
    """Whether the mass is within the tolerance of that element's or united atom's."""
    standard = _UNITED_ATOMS.get(species) or element_masses().get(species)
    return standard is not None and abs(mass / standard - 1) <= _TOLERANCE


def is_mass_of(mass: float, element: str) -> bool:
    """Whether the mass is the element's tabulated one, exactly or rounded."""
    standard = element_masses()[element]
    return abs(mass / standard - 1) < _AS_TABULATED or mass in (round(standard), round(standard, 1))
