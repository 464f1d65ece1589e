"""The names of a log's columns, as we write them and as people retype them."""

import re
from collections.abc import Iterable, Sequence

from crgw_lammps.analyses import Analysis
from crgw_lammps.analyses.built_in import BUILT_IN, total_names
from crgw_lammps.classify import OTHER
from crgw_lammps.formats.writers.csv_rows import label_in

_OF_PHASE = ("count", "fraction", "largest")
# A phase follows a separator or, as in CountFcc, a change of letter case.
_PHASE_COLUMN = re.compile(
    rf"((?i:{'|'.join(_OF_PHASE)}))(?:[\s_.-]+|(?<=[a-z])(?=[A-Z]))(\w[\w\s.-]*)"
)


def all_log_columns(phases: Sequence[str], analyses: Iterable[Analysis]) -> list[str]:
    """Returns the header of a log. The totals of the analyses come last."""
    return [
        *("step", "time", "atoms", "volume"),
        *(f"{kind}_{name}" for kind in ("count", "fraction") for name in (OTHER, *phases)),
        *("clusters", "largest", "centre_x", "centre_y", "centre_z", "gyration"),
        *(f"largest_{name}" for name in phases),
        *("nucleated", "first_passage"),
        *total_names(analyses),
    ]


def is_ours(name: str, analyses: Iterable[Analysis] = BUILT_IN) -> bool:
    """Says whether we write a column of this name, when these analyses run."""
    return name in all_log_columns((), analyses) or name.startswith(
        tuple(f"{kind}_" for kind in _OF_PHASE)
    )


def our_spelling(names: Iterable[str], analyses: Sequence[Analysis] = BUILT_IN) -> list[str]:
    """Returns the names as we write them, whatever their letter case and spaces.

    The names of columns that a user added are kept.
    """
    fixed = {_letters(name): name for name in all_log_columns((), analyses)}
    stripped = (label_in(name.strip('\ufeff"').strip()) for name in names)
    return [
        name
        if is_ours(name, analyses) and name.isidentifier()
        else fixed.get(_letters(name)) or _of_phase(name)
        for name in stripped
    ]


def is_same_header(line: bytes, columns: Sequence[str]) -> bool:
    """Says whether a file's first line names these columns, in whatever spelling."""
    names = line.decode(errors="replace").split(",")
    return line.endswith(b"\n") and list(map(_letters, names)) == list(map(_letters, columns))


def names_in(line: bytes, known: Sequence[str]) -> list[str]:
    """Returns the names in a file's first line. The known ones get their own spelling back."""
    if is_same_header(line, known):
        return list(known)
    by_letters = {_letters(name): name for name in known}
    names = our_spelling(line.decode(errors="replace").split(","))
    return [name if name in known else by_letters.get(_letters(name), name) for name in names]


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _of_phase(name: str) -> str:
    """Turns a retyped name such as `Count FCC` into `count_fcc`.

    If the letter case was changed, a built-in phase gets its usual spelling, and any other gets
    small letters.
    """
    parts = _PHASE_COLUMN.fullmatch(name)
    if not parts:
        return name
    kind, phase = parts[1].lower(), re.sub(r"[\s.-]+", "_", parts[2])
    if parts[1] != kind:
        from crgw_lammps.references.catalogue import all_names

        aliases = [alias for more in all_names().values() for alias in more]
        known = {_letters(one): one for one in (*aliases, *all_names()) if one.isidentifier()}
        phase = known.get(_letters(phase), phase.lower())
    return f"{kind}_{phase}"
