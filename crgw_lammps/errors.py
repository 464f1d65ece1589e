"""The error that users are meant to read."""

import sys
from collections.abc import Iterable
from difflib import get_close_matches
from importlib import import_module
from types import ModuleType


class CrgwError(ValueError):
    """Bad input. The message names the cause and the cure, and is shown without a traceback."""


def cannot_import(error: BaseException) -> "CrgwError":
    """Returns the error for a dependency that is missing, broken, or built for another Python."""
    lines = str(error.__cause__ or error).strip().splitlines() or [type(error).__name__]
    return CrgwError(
        f"Python {sys.version.split()[0]} cannot import what crgw needs ({lines[-1]}); reinstall "
        "crgw_lammps under this version. With a site's LAMMPS, `crgw doctor --lmp PATH` gives the "
        "cure; or use the bundled LAMMPS (no --lmp), or `crgw classify` on dumps"
    )


def unknown(what: str, word: object, choices: Iterable[str]) -> CrgwError:
    """Returns the error for a word that is not one of the valid choices."""
    valid = list(choices)
    close = get_close_matches(str(word), valid, n=1)
    hint = f" (did you mean '{close[0]}'?)" if close else ""
    return CrgwError(f"unknown {what} '{word}'{hint}; valid choices: {', '.join(valid)}")


def optional_module(name: str, purpose: str, extra: str = "formats") -> ModuleType:
    """Imports a library that only some users need, or raises with the pip command for it."""
    try:
        return import_module(name)
    except ImportError as error:
        raise CrgwError(
            f"{purpose} needs {name.partition('.')[0]} ({error}); install it with: "
            f'pip install "crgw_lammps[{extra}]"'
        ) from None
