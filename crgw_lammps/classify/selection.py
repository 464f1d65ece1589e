"""Which atoms of a frame are seen, and as what species."""

from collections.abc import Sequence, Set
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from crgw_lammps.classify.deferred import Deferred
from crgw_lammps.classify.settings import LabelSettings
from crgw_lammps.errors import CrgwError
from crgw_lammps.frame import MAX_TYPE, Frame
from crgw_lammps.parallel.ranks import Ranks
from crgw_lammps.references.species import species_codes, species_of_type, species_of_types

_MAX_SPECIES = 255  # A code is one byte, and one value stands for any other species.


def types_present(frame: Frame, ranks: Ranks) -> list[int]:
    """Returns the types of all ranks' atoms, so that all ranks raise the same errors about them."""
    extremes = ranks.gather(
        np.array([frame.types.min(initial=0), frame.types.max(initial=0)], np.int64)
    )
    if extremes.min() < 0 or extremes.max() > MAX_TYPE:
        raise CrgwError(f"atom types must be from 0 to {MAX_TYPE:,}; renumber them")
    counts = ranks.sum(np.bincount(frame.types, minlength=extremes.max() + 1))
    return list(np.flatnonzero(counts).tolist())


def checked_mask(given: ArrayLike, name: str, count: int) -> NDArray[np.bool_]:
    """Returns the argument of this name as a mask of `count` atoms, or raises if it is none."""
    mask = np.asarray(given)
    if (mask.dtype != bool and mask.size) or mask.shape != (count,):
        raise CrgwError(f"{name} must hold one true or false for each of the {count} atoms")
    return mask.astype(bool, copy=False)


def seen_atoms(
    frame: Frame, select: ArrayLike | None, settings: LabelSettings, present: Sequence[int]
) -> NDArray[np.bool_] | None:
    """Returns (n,) which atoms `select` and the `only` setting leave, or None if they leave all.

    Args:
        present: from `types_present`. Only `only` needs them.
    """
    seen = None if select is None else checked_mask(select, "select", len(frame))
    if not settings.only:
        return seen
    words = [str(word) for word in settings.only]
    is_listed = species_of_atoms(frame, words, settings, present, "`only`") < len(words)
    return is_listed if seen is None else is_listed & seen


def left_by_only(frame: Frame, settings: LabelSettings) -> NDArray[np.bool_] | None:
    """Returns what `seen_atoms` does, for a whole system on one rank and with no `select`."""
    return seen_atoms(frame, None, settings, types_present(frame, Ranks()) if settings.only else [])


def species_of_atoms(
    frame: Frame, species: Sequence[str], settings: LabelSettings, present: Sequence[int], user: str
) -> NDArray[np.uint8]:
    """Returns (n,) each atom's index in `species`. Errors say that `user` names the species."""
    if not species:
        return np.zeros(len(frame), np.uint8)
    if len(species) > _MAX_SPECIES:
        raise CrgwError(f"{user} names {len(species)} species, and the limit is {_MAX_SPECIES}")
    codes = species_codes(frame, present, species, settings.types, user)
    # A type that is left out of `present` is of no species that is named.
    return np.append(codes, np.uint8(len(species))).take(frame.types, mode="clip")


def visible_species(
    frame: Frame, species: Set[str], settings: LabelSettings, present: Sequence[int]
) -> frozenset[str]:
    """Returns the species of the references that `only` leaves, by element or by type number.

    Args:
        present: the types of all atoms, hidden ones included.
    """
    words, types = {str(word) for word in settings.only}, settings.types
    numbers = {*present, *frame.type_names, *frame.type_masses, *range(1, len(types) + 1)}

    def named(among: Set[str], atoms_have: Sequence[int]) -> dict[int, str | None]:
        names = sorted(one for one in among if not one.isdigit())
        declared = {number: species_of_type(frame, number, types, names) for number in numbers}
        return declared | species_of_types(frame, atoms_have, types, names)

    kept = [n for n, one in named(words, present).items() if words & {str(n), one}]
    by_references = named(species, [number for number in present if number in kept])
    return frozenset(species & {*words, *map(str, kept), *map(by_references.get, kept)})


def with_unseen(values: Any, seen: NDArray[np.bool_], fill: float = 0) -> Any:
    """Returns a per-atom array with rows of `fill` for the atoms that were not seen."""
    if isinstance(values, Deferred):
        return Deferred(lambda: with_unseen(values.compute(), seen, fill))
    rows = np.full((len(seen), *values.shape[1:]), fill, values.dtype)
    rows[seen] = values
    return rows
