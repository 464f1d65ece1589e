"""What `crgw identify` prints of a phase: text, JSON, and the line for an input script."""

import re
import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from crgw_lammps.identify import Phase
from crgw_lammps.identify.formula import species_name
from crgw_lammps.references.specs import ESCAPED_PATH

_SHOWN_STRAIN = 0.005
# A line of an input script cannot carry these as they are, or LAMMPS replaces them as it reads.
_UNSAFE = re.compile("[\"']|[^ -~]")


class Listed(NamedTuple):
    """A phase, its name in LAMMPS, the file of its cell, and what follows `NAME=` to use it."""

    phase: Phase
    name: str
    path: Path | None
    reference: str | None

    @property
    def fraction(self) -> float:
        """The share that this reference labels."""
        by_spec = None if self.path else self.phase.spec_fraction
        return self.phase.fraction if by_spec is None else by_spec


def description(listed: Listed) -> str:
    """Returns a line about the phase, and one more for each thing that is special about it."""
    phase, contents = listed.phase, f"{len(listed.phase.fractions)}"
    if phase.molecules is not None:
        contents = f"{phase.molecules.max()} {'turning ' * phase.is_plastic}molecule(s)"
    first = (
        f"{listed.fraction:6.1%}  {phase.name or 'not built in'}: {phase.formula}, space group "
        f"{phase.space_group} ({phase.symbol}), {contents} in the primitive cell"
    )
    return "\n        ".join([first + " (unsure)" * bool(phase.doubts), *_details(phase)])


def record(listed: Listed, types: Sequence[str]) -> dict[str, object]:
    phase = listed.phase
    of_molecules: dict[str, object] = (
        {}
        if phase.molecules is None
        else {"molecules": int(phase.molecules.max()), "plastic": phase.is_plastic}
    )
    of_any: dict[str, object] = {
        "name": phase.name,
        "formula": phase.formula,
        "space_group": phase.space_group,
        "fraction": round(listed.fraction, 4),
        "file": str(listed.path) if listed.path else None,
        "unsure": bool(phase.doubts),
        "doubts": phase.doubts,
        "notes": phase.notes,
        "strain": None if phase.strain is None else round(phase.strain, 4),
        "strained_group": phase.strained_group,
        "composition": {name: round(share, 4) for name, share in phase.composition.items()},
        "partly_filled": {name: round(share, 3) for name, share in phase.partly_filled.items()},
        "mobile": phase.mobile,
        "only": phase.only,
        "crgw_args": _arguments([listed], types) if listed.reference else None,
    }
    return of_any | of_molecules


def lammps_lines(listed: Sequence[Listed], types: Sequence[str]) -> Iterator[str]:
    """Yields a line that looks for all the phases, or several if they need different `only`."""
    usable = [one for one in listed if one.reference]
    for only in dict.fromkeys(one.phase.only for one in usable):
        together = [one for one in usable if one.phase.only == only]
        yield f'variable crgw_args string "{_arguments(together, types)}"'


def _details(phase: Phase) -> Iterator[str]:
    if phase.strained_group and (phase.strain or 0) >= _SHOWN_STRAIN:
        group = phase.strained_group
        yield f"strained by {phase.strain:.1%}, which lowers its space group to {group}"
    elif phase.is_reshaped:
        yield f"its axial ratios differ from the built-in ones, by a strain of {phase.strain:.1%}"
    if phase.guests:
        frame = [
            name for name, x in zip(phase.species, phase.occupancies.T, strict=True) if x.any()
        ]
        yield f"the share, name and cell are those of its frame of {_joined(frame)}"
    for name, share in phase.partly_filled.items():
        yield f"{share:.0%} of the sites of {species_name(name)} are filled"
    if phase.mobile:
        yield f"mobile or disordered, with no sites to keep to: {_joined(phase.mobile)}"


def _joined(species: Sequence[str]) -> str:
    return " and ".join(map(species_name, species))


def _arguments(listed: Sequence[Listed], types: Sequence[str]) -> str:
    """Returns the text of `crgw_args` for phases that hide the same species."""
    words = ["molecules", "yes"] * any(one.phase.molecules is not None for one in listed)
    for one in listed:
        source = _unambiguous(one.reference or "") if one.path else one.reference
        is_named = one.path or one.name != one.phase.name
        words += ["ref", f"{one.name}={source}" if is_named else f"{source}"]
    for keyword, values in (("only", listed[0].phase.only), ("types", types)):
        words += [keyword, *values] if values else []
    # Single quotes also keep LAMMPS from reading a $ as a variable.
    return " ".join(map(shlex.quote, words))


def _unambiguous(source: str) -> str:
    """Returns a path that reaches the hook as it is, and is taken for no home folder or phase."""
    first, has_folder, _ = source.partition("/")
    if has_folder and (first.startswith("~") or ":" in first):
        source = f"{Path.cwd()}/{source}"
    if not _UNSAFE.search(source):
        return source
    return ESCAPED_PATH + quote(source, safe="/:,", errors="surrogateescape")
