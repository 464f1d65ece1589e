"""The element that a label in a file stands for."""

import re
from collections.abc import Collection

_ALIASES = {"D": "H", "T": "H"}


def element_in(label: str, expected: Collection[str] = ()) -> str:
    """Returns the element in a label such as Zr4+, SI1, Ow or Wat1, or else the label itself.

    Args:
        expected: elements to prefer where the label could be read in two ways.
    """
    from ase.data import atomic_numbers

    letters = re.sub(r"[^A-Za-z].*", "", label).title()
    if letters.startswith("Wat"):
        return "O"
    guesses = [_ALIASES.get(guess, guess) for guess in (letters, letters[:2], letters[:1])]
    elements = [guess for guess in guesses if guess in atomic_numbers]
    if label[:2].isupper() and label[:2].isalpha():
        elements.sort(key=lambda element: element not in expected)
    return elements[0] if elements else label
