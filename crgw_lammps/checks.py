"""Checks on the values that users give to keywords."""

import math
from numbers import Integral, Real
from typing import Any

from crgw_lammps.errors import CrgwError


def require_number(
    name: str, value: Any, is_whole: bool, above: float | None = None, below: float | None = None
) -> None:
    """Raises unless the value is a finite number that lies strictly between the limits."""
    low, high = -math.inf if above is None else above, math.inf if below is None else below
    if isinstance(value, Integral if is_whole else Real) and low < float(value) < high:
        return
    limits = [f" {word} {x}" for word, x in (("above", above), ("below", below)) if x is not None]
    number = "a whole number" if is_whole else "a number"
    raise CrgwError(f"{name} must be {number}{' and'.join(limits)}, not {value!r}")


def words_of(value: Any) -> tuple[str, ...]:
    """Returns a list keyword as words. It may be given as one text, one number or None."""
    words = str(value or "").split() if isinstance(value, str | int | None) else value
    return tuple(map(str, words))
