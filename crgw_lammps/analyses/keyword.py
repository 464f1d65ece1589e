"""A keyword of an analysis, with its type, its default and the values that it allows."""

from collections.abc import Sequence
from numbers import Real
from typing import Any, Generic, TypeVar, overload

from crgw_lammps.checks import require_number, words_of
from crgw_lammps.errors import CrgwError, unknown

Value = TypeVar("Value")

KINDS = (bool, int, float, str, tuple)


class Keyword(Generic[Value]):
    """Declares a keyword: write `cutoff = Keyword(...)` in the class, and read `self.cutoff`.

    The name is the keyword in `crgw_args` and in Python. With dashes for underscores, it is also
    the flag of `crgw classify`.

    Args:
        kind: bool, int, float, str, or tuple for a list of words.
        default: None means that the analysis chooses for itself.
        help: one sentence, for `crgw classify --help`.
        above, below: a number must lie between these, and equal neither. None is no limit.
        choices: the words that a str or a tuple allows. By default it allows any.
        metavar: what stands for the value in `--help`.
    """

    def __init__(
        self,
        kind: type[Value],
        default: Value | None,
        help: str,
        *,
        above: float | None = None,
        below: float | None = None,
        choices: Sequence[str] = (),
        metavar: str | None = None,
    ) -> None:
        if kind not in KINDS:
            raise unknown("kind of Keyword", kind, (one.__name__ for one in KINDS))
        self.kind, self.default, self.help, self.metavar = kind, default, help, metavar
        self._above, self._below, self._choices = above, below, tuple(choices)

    @overload
    def __get__(self, analysis: None, owner: type) -> "Keyword[Value]": ...

    @overload
    def __get__(self, analysis: object, owner: type) -> Value: ...

    def __get__(self, analysis: object, owner: type) -> Any:
        # An instance keeps each value under the keyword's name, and Python looks there first.
        return self if analysis is None else self.default

    def checked(self, value: Any, name: str) -> Any:
        """Returns the value as the keyword's own type, or raises if it is not allowed."""
        if value is None and self.kind in (int, float, str):
            return None if self.default is None else self.checked(self.default, name)
        if self.kind is bool:
            return truth_of(name, value)
        if self.kind in (int, float):
            require_number(name, value, self.kind is int, self._above, self._below)
            return int(value) if self.kind is int else float(value)
        words = words_of(value) if self.kind is tuple else (str(value),)
        for word in words:
            if self._choices and word not in self._choices:
                raise unknown(f"value of {name}", word, self._choices)
        return words if self.kind is tuple else words[0]


def truth_of(name: str, value: Any) -> bool:
    """Returns a switch as a bool. Python would take the word "no" for true."""
    if isinstance(value, str) and value.lower() in ("yes", "no"):
        return value.lower() == "yes"
    if not (value is None or isinstance(value, Real) or getattr(value, "shape", None) == ()):
        raise CrgwError(f"{name} must be True or False, not {value!r}")
    return bool(value)
