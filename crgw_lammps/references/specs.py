"""Turns references, such as `fcc`, `alpha=quartz.cif` or an `ase.Atoms`, into crystals."""

import math
import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, Union
from urllib.parse import unquote

from crgw_lammps.errors import CrgwError
from crgw_lammps.references.builtin import PROTOTYPES, builtin_crystal
from crgw_lammps.references.catalogue import all_names, entries, kind_of, prototype_of
from crgw_lammps.references.crystal import Crystal
from crgw_lammps.references.structures import (
    Regroup,
    as_given,
    crystal_from_atoms,
    crystal_from_file,
)

if TYPE_CHECKING:
    from ase import Atoms

# `Union` takes "Atoms" as text, so that ASE need not be imported.
Reference: TypeAlias = Union[str, os.PathLike[str], "Atoms"]
# One reference, a list of references and (name, reference) pairs, or references by name.
References: TypeAlias = (
    Reference | Iterable[Reference | tuple[str, Reference]] | Mapping[str, Reference]
)

MAX_PHASES = 64
# A path after this has %XX for some bytes, as LAMMPS changes all that are not ASCII.
ESCAPED_PATH = "escaped:"
_KINDS = {kind.lower(): kind for kind in PROTOTYPES}


class _Given(NamedTuple):
    """One reference as the user gave it.

    Attributes:
        text: the spec. For an `ase.Atoms` it is the name of the phase.
        atoms: the `ase.Atoms`, if it is one.
        species: those that replace the species of `atoms`.
    """

    text: str
    atoms: "Atoms | None" = None
    species: Sequence[str] = ()


def parse_specs(
    specs: References, types: Sequence[str] = (), regroup: Regroup = as_given
) -> tuple[Crystal, ...]:
    """Makes a crystal of each reference. `types` has the element of each atom type."""
    given = _as_list(specs)
    if not 0 < len(given) <= MAX_PHASES:
        raise CrgwError(f"give from 1 to {MAX_PHASES} references, such as fcc, hcp and bcc")
    crystals = tuple(
        _parse(text, types, regroup)
        if atoms is None
        else crystal_from_atoms(text, atoms, types, species, regroup)
        for text, atoms, species in given
    )
    _check_names([crystal.name for crystal in crystals], given)
    return _with_elements_for_numbers(crystals, types)


def spec_texts(refs: References) -> list[str]:
    """Returns a text for each reference: its spec, or the name of its phase for an `ase.Atoms`."""
    return [one.text for one in _as_list(refs)]


def _as_list(refs: Any) -> list[_Given]:
    if isinstance(refs, Mapping):
        refs = refs.items()
    elif isinstance(refs, str | bytes) or _is_atoms(refs) or not isinstance(refs, Iterable):
        refs = [refs]
    return [_given(ref) for ref in refs]


def _given(ref: Any) -> _Given:
    name = None
    if isinstance(ref, tuple) and len(ref) == 2 and isinstance(ref[0], str):
        name, ref = ref
    if isinstance(ref, str | os.PathLike):
        return _Given(str(ref) if name is None else f"{name}={ref}")
    if not _is_atoms(ref):
        raise CrgwError(
            'a reference is a spec such as "fcc", an ase.Atoms, or a pair such as '
            f'("NAME", atoms) whose name comes first and is text; got {type(ref).__name__}'
        )
    if name is None:
        return _Given(_default_name(ref), ref)
    phase, _, listed = name.partition(":")
    return _Given(phase, ref, _species_in(listed, name))


def _is_atoms(ref: object) -> bool:
    """Recognises an `ase.Atoms` without importing ASE, which is slow."""
    return hasattr(ref, "get_cell") and hasattr(ref, "arrays")


def _default_name(atoms: "Atoms") -> str:
    """Makes a valid name of `info["name"]`, or else of the reduced formula."""
    name = "_".join(re.findall(r"\w+", str(atoms.info.get("name") or ""), re.ASCII))
    if _is_valid_name(name):
        return name
    counts = Counter(atoms.symbols)
    units = math.gcd(*counts.values())
    parts = (symbol if n == units else f"{symbol}{n // units}" for symbol, n in counts.items())
    return "".join(parts) or "unnamed"


def _is_valid_name(name: str) -> bool:
    return bool(re.fullmatch(r"\w+", name, re.ASCII)) and name != "other"


def _check_names(names: list[str], given: list[_Given]) -> None:
    names_of_atoms = {one.text for one in given if one.atoms is not None}
    for name, one in zip(names, given, strict=True):
        if not _is_valid_name(name):
            where = f" in '{one.text}'" if one.atoms is None else ""
            raise CrgwError(
                f"'{name}'{where} cannot name a phase; use letters, digits and underscores, "
                "as LAMMPS variables do, and not 'other'"
            )
        if names.count(name) > 1:
            example = (
                '[("alpha", atoms), ("beta", other_atoms)]'
                if name in names_of_atoms
                else f"NAME={one.text}"
            )
            raise CrgwError(f"two phases are named '{name}'; name each one, as in {example}")


def _parse(spec: str, types: Sequence[str], regroup: Regroup) -> Crystal:
    """Makes the crystal that one spec stands for."""
    name, has_name, source = spec.partition("=")
    if ":" in name and kind_of(
        name.partition(":")[0]
    ):  # The = is among the species, so it gives no name.
        has_name = ""
    word, _, listed = (source if has_name else spec).partition(":")
    if source.startswith(ESCAPED_PATH):
        source = unquote(source.removeprefix(ESCAPED_PATH), errors="surrogateescape")
    path, _, replacements = source.rpartition(":")
    # A file wins over a catalogue entry of the same name, but not over a basic one such as fcc.
    if has_name and word.lower() not in _KINDS:
        if _is_file(source):
            return crystal_from_file(name, Path(source).expanduser(), types, (), regroup)
        if _is_file(path):
            species = _species_in(replacements, spec)
            return crystal_from_file(name, Path(path).expanduser(), types, species, regroup)
    if kind := kind_of(word):
        name = name if has_name else word.replace("'", "p").replace("-", "_")
        return builtin_crystal(name, kind, _species_in(listed, spec), prototype_of(kind))
    if _is_file(spec):
        raise CrgwError(f"a reference from a file needs a name; write it as NAME={spec}")
    names = {one.lower(): one for kind, more in all_names().items() for one in (kind, *more)}
    close = get_close_matches(word.lower(), names, n=1)
    hint = f" (did you mean '{names[close[0]]}'?)" if close else ""
    common = ", ".join(prototype.spec(kind) for kind, prototype in PROTOTYPES.items())
    what, file = (
        ("reference or file", "the path of a crystal file")
        if has_name
        else ("reference", "NAME=FILE")
    )
    raise CrgwError(
        f"unknown {what} '{source if has_name else spec}'{hint}; valid choices: {common}, {file}, "
        f"and {len(entries())} more that `crgw refs` lists"
    )


def _is_file(text: str) -> bool:
    try:
        return Path(text).expanduser().is_file()
    except (OSError, RuntimeError):  # It ends in a long list of species, or names an unknown user.
        return False


def _species_in(listed: str, spec: str) -> list[str]:
    species = [one.strip() for one in listed.split(",") if one.strip()]
    if any("=" in one for one in species):
        raise CrgwError(
            f"a species in '{spec}' has an '='; give elements or type numbers after the colon, "
            "and any name before the structure, as in NAME=L12:Ni,Al"
        )
    if any(one.isdigit() and one.startswith("0") for one in species):
        raise CrgwError(f"type numbers start at 1, unlike those in '{spec}'")
    return species


def _with_elements_for_numbers(
    crystals: tuple[Crystal, ...], types: Sequence[str]
) -> tuple[Crystal, ...]:
    """Turns type numbers into elements if the references use both, as an atom has one species."""
    species = sorted({one for crystal in crystals for one in crystal.species})
    numbers = [one for one in species if one.isdigit()]
    if len(numbers) in (0, len(species)):
        return crystals
    if max(map(int, numbers)) > len(types):
        raise CrgwError(
            f"the references mix type numbers and elements ({', '.join(species)}); use one or the "
            "other, or give `types` with one element for each atom type"
        )
    element = {number: types[int(number) - 1] for number in numbers}
    return tuple(
        replace(c, occupants=tuple(frozenset(element.get(s, s) for s in o) for o in c.occupants))
        for c in crystals
    )
