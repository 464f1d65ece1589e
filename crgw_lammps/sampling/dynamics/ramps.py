"""Refusing the commands that are known to change the conditions as a run goes on.

`checks.py` finds other such commands by running them. These rules can also say what to change.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise

from crgw_lammps.errors import CrgwError
from crgw_lammps.sampling.dynamics.script import plain_style, words_of

# These styles have their first and last temperatures so many words after their name.
_TEMPERATURE_OFFSETS = {
    **dict.fromkeys(("langevin", "gjf", "gld", "temp/csvr", "temp/csld", "temp/berendsen"), 1),
    **dict.fromkeys(("dpd/tstat", "dpd/ext/tstat"), 1),
    **dict.fromkeys(("temp/rescale", "gle", "ffl"), 2),
}
_STYLES_WITH_RAMP_KEYWORDS = re.compile(r"nvt|npt|nph|rigid|press/")
_RAMP_KEYWORDS = {"temp", "langevin", "iso", "aniso", "tri", "x", "y", "z", "xy", "xz", "yz"}
_VARIABLE = re.compile(r"\bv_(\w+)")
_CLOCK = re.compile(r"\b(step|time|elapsed|elaplong|ramp|vdisplace|[cs]wiggle)\b")
_OF_ONE_RUN = {"elapsed", "ramp"}
_EDGES, _TILTS, _STEADY_SHEARS = {"x", "y", "z"}, {"xy", "xz", "yz"}, {"erate", "vel"}


def refuse_ramp(words: list[str]) -> None:
    """Raises an error if the command with these words is known not to be steady."""
    name = f"fix {words[1]}" if words[0] == "fix" else words[0]
    for start in _starts_of_ramps(words):
        try:
            first, last = map(float, words[start : start + 2])
        except ValueError:
            continue
        if first != last:
            raise CrgwError(
                f"{name} goes from {first:g} to {last:g} in `{' '.join(words)}`, and a rate needs "
                "steady conditions; define it again with equal values before the script ends"
            )
    if is_deformation(words):
        for part, style in pairwise(words[5:]):
            if part in _EDGES or (part in _TILTS and style not in _STEADY_SHEARS):
                raise CrgwError(
                    f"{name} (deform) has `{part} {style}`, and a rate needs steady conditions; "
                    "only a tilt with `erate` or `vel` is steady, so unfix it at the script's end"
                )


def refuse_clock(words: list[str], formulas: Mapping[str, list[str]]) -> None:
    """Raises an error if a command follows a formula that cannot be steady in a trial.

    Args:
        formulas: the words of the command that defines each variable.
    """
    if found := _clocks(words[2:], formulas) & _OF_ONE_RUN:
        raise CrgwError(
            f"{words[0]} {words[1]} depends on `{min(found)}`, which starts again with each run, "
            "so shots cannot follow it; make it steady before the script ends"
        )
    targets = [words[at] for at in _starts_of_ramps(words) if at < len(words)]
    if found := _clocks(targets, formulas):
        raise CrgwError(
            f"the temperature of fix {words[1]} depends on `{min(found)}`, and a rate needs "
            "steady conditions; define it again with a number before the script ends"
        )


def timed_commands(variables: Iterable[str], commands: Iterable[str]) -> Iterator[str]:
    """Yields a text for each command that follows the step or the time.

    It may be steady, as a sliding wall is, or change too slowly for a check to see.
    """
    formulas = {words[1]: words for words in map(words_of, variables)}
    for words in map(words_of, commands):
        if found := _clocks(words[2:], formulas):
            yield f"{words[0]} {words[1]} depends on `{min(found)}`"


def _clocks(words: list[str], formulas: Mapping[str, list[str]]) -> set[str]:
    """Returns the measures of time in the variables that these words use, directly or not."""
    seen: set[str] = set()
    found: set[str] = set()
    while names := set(_VARIABLE.findall(" ".join(words))) - seen:
        seen |= names
        words = [word for name in names for word in formulas.get(name, [])[3:]]
        found.update(_CLOCK.findall(" ".join(words)))
    return found


def is_deformation(words: list[str]) -> bool:
    return words[0] == "fix" and plain_style(words[3]) == "deform"


def _starts_of_ramps(words: list[str]) -> list[int]:
    """Returns the index of each word that may be the first value of a ramp."""
    styles = {"fix": [3], "pair_style": range(1, len(words))}.get(words[0], [])
    offsets = {at: _TEMPERATURE_OFFSETS.get(plain_style(words[at])) for at in styles}
    starts = [at + offset for at, offset in offsets.items() if offset]
    if words[0] == "fix" and _STYLES_WITH_RAMP_KEYWORDS.match(words[3]):
        starts += [at + 1 for at, word in enumerate(words) if at > 3 and word in _RAMP_KEYWORDS]
    return starts
