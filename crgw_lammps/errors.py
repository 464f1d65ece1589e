"""The error that users are meant to read."""

from collections.abc import Iterable
from difflib import get_close_matches


class CrgwError(ValueError):
    """Bad input. The message names the cause and the cure, and is shown without a traceback."""


def unknown(what: str, word: object, choices: Iterable[str]) -> CrgwError:
    """The error for a word that is not one of the valid choices."""
    valid = list(choices)
    close = get_close_matches(str(word), valid, n=1)
    hint = f" (did you mean '{close[0]}'?)" if close else ""
    return CrgwError(f"unknown {what} '{word}'{hint}; valid choices: {', '.join(valid)}")
