"""The formula of a phase, as text."""

from collections.abc import Sequence

_ANIONS = frozenset(("H", "C", "N", "O", "F", "S", "Cl", "Se", "Br", "Te", "I"))
# Chemists write the metals first, and then these.
_NON_METALS = "B Si C Sb As P N H Te Se S I Br Cl O F".split()  # noqa: SIM905
_NEARLY_WHOLE = 0.025  # A number that is this near to a whole one, as a share, differs by defects.


def formula_text(parts: Sequence[tuple[Sequence[str], float]], order: Sequence[str]) -> str:
    """Joins the species of each kind of site, with their amounts.

    Args:
        order: species in the order in which to write them. Without it, anions come last.
    """
    terms = []
    for species, amount in parts:
        names = list(map(species_name, species))
        text = names[0] if len(names) == 1 and names[0].isalpha() else f"({','.join(names)})"
        is_whole = abs(amount - round(amount)) < _NEARLY_WHOLE * amount
        number = f"{round(amount) if is_whole else round(amount, 2):g}"
        place = order.index(text) if text in order else text in _ANIONS
        terms.append((place, text, "" if number == "1" else number))
    return "".join(text + number for _, text, number in sorted(terms))


def place_in_formula(species: str) -> tuple[int, str]:
    """Sorts the species of a compound whose structure would allow either order."""
    return _NON_METALS.index(species) if species in _NON_METALS else -1, species


def species_name(species: str) -> str:
    """Type n is Tn, as a bare number would read as an amount."""
    return f"T{species}" if species.isdigit() else species
