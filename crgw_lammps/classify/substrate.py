"""Which atoms are substrate. They are seen and labelled, but are never part of a cluster."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from crgw_lammps.classify.selection import checked_mask, species_of_atoms, types_present
from crgw_lammps.classify.settings import LabelSettings
from crgw_lammps.frame import Frame
from crgw_lammps.parallel.ranks import Ranks
from crgw_lammps.references.species import species_of_type

Mask = NDArray[np.bool_]


def find_substrate(
    frame: Frame, mask: ArrayLike | None, seen: Mask | None, settings: LabelSettings, ranks: Ranks
) -> tuple[Mask, list[str]]:
    """Returns (n,) which atoms are substrate and seen, and notes. All ranks must call it.

    Args:
        frame: all atoms, hidden ones included.
        mask: the atoms that are substrate besides those of the `substrate` setting.
        seen: None for all.
    """
    words = list(dict.fromkeys(map(str, settings.substrate)))
    parts = {}
    if words:
        present = types_present(frame, ranks)
        codes = species_of_atoms(frame, words, settings, present, "`substrate`")
        parts = {word: codes == code for code, word in enumerate(words)}
        # A type that is named both by its number and by its element has only one of the codes.
        for word in filter(str.isdigit, words):
            number = int(word)
            parts[word] = frame.types == number
            if (element := species_of_type(frame, number, settings.types, words)) in parts:
                parts[element] |= parts[word]
    if mask is not None:
        parts[""] = checked_mask(mask, "substrate", len(frame))
    is_substrate = np.logical_or.reduce(list(parts.values()))
    seen = np.ones(len(frame), bool) if seen is None else seen
    return is_substrate & seen, list(_notes(parts, is_substrate, seen, ranks))


def types_besides(frame: Frame, is_substrate: Mask | None, ranks: Ranks) -> list[int]:
    """Returns the types of all ranks' atoms that are not substrate. All ranks must call it."""
    return types_present(frame if is_substrate is None else frame.of_atoms(~is_substrate), ranks)


def types_with_species(
    frame: Frame, is_substrate: Mask, species: Sequence[str], settings: LabelSettings, ranks: Ranks
) -> list[int]:
    """Returns the types that atoms have, less the substrate's whose species nothing tells.

    A wall may be of no element at all. It then counts as a species that no reference has.
    """
    others = types_besides(frame, is_substrate, ranks)
    return [
        number
        for number in types_present(frame, ranks)
        if number in others
        or species_of_type(frame, number, settings.types, species)
        or str(number) in species
    ]


def _notes(parts: dict[str, Mask], is_substrate: Mask, seen: Mask, ranks: Ranks) -> Iterator[str]:
    """Takes the atoms of each word of `substrate`, and those of the mask under no word."""
    masks = [np.ones_like(seen), ~is_substrate, *parts.values()]
    own = [[np.count_nonzero(mask), np.count_nonzero(mask & seen)] for mask in masks]
    (atoms, seen_atoms), (_, seen_others), *counts = ranks.sum(np.ravel(own)).reshape(-1, 2)
    for word, (count, seen_count) in zip(parts, counts, strict=True):
        kind = f"type {word}" if word.isdigit() else f"the species {word}"
        if atoms and not count:
            yield (
                f"no atom has {kind}, which `substrate` names"
                if word
                else "the group or mask of the substrate holds no atom"
            )
        elif count and not seen_count:
            which = (
                f"the substrate atoms of {kind}" if word else "the group or mask of the substrate"
            )
            yield (
                f"`only`, `group` or the selection hides {which}, so the atoms on it lack those "
                "neighbours; let it be seen, as a substrate joins no cluster anyway"
            )
    if seen_atoms and not seen_others:
        yield "every atom that is seen is substrate, so there can be no cluster"
