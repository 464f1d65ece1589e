"""Noticing that nothing matches because atoms are in the way that `only` should hide."""

from collections.abc import Iterator, Sequence
from copy import copy
from itertools import compress

import numpy as np

from crgw_lammps.classify.labelled import NONE, PreparedFrame
from crgw_lammps.classify.library import Library
from crgw_lammps.classify.preparer import Preparer
from crgw_lammps.classify.rules.default import label_atoms
from crgw_lammps.classify.rules.unlisted import atoms_worth_a_note
from crgw_lammps.frame import Frame
from crgw_lammps.references.species import species_of_type

_SAMPLE = 200
_MOST_KINDS = 4  # Each trial is an analysis, so only the commonest species get one.
# Most atoms of a molecular system have a bond below this share of the shortest in any reference.
# Water has 0.6 of that of ice, and a melt has 0.8 or more of that of its crystal.
_SHORT_BOND = 0.7
_OR_MOLECULES = ". To label whole molecules, give `molecules yes`"


def only_notes(
    preparer: Preparer, frame: Frame, prepared: PreparedFrame, present: Sequence[int]
) -> Iterator[str]:
    """Gives the notes for a frame in which next to nothing matches. All ranks must call it."""
    if preparer.settings.molecules:
        yield from _mixed_molecule_notes(preparer, frame, prepared, present)
        return
    library, kinds = preparer.method.library, _types_by_species(preparer, frame, present)
    if all(accepted for site in library.sites for accepted in site.occupants):
        yield from _unshared_species_notes(library, prepared, frame, kinds)
    elif len(kinds) < 2:
        return
    elif words := _matching_subset(preparer, frame, prepared, kinds):
        note = f"nothing matches, but it would with `only {words}`, which hides the other species"
        yield note + _OR_MOLECULES * _has_short_bonds(preparer, prepared)
    elif _has_short_bonds(preparer, prepared):
        yield (
            "nothing matches, and most atoms have a shorter bond than any reference has, as in "
            "water with its hydrogens; name the species that form the lattice with `only`"
        ) + _OR_MOLECULES


def _mixed_molecule_notes(
    preparer: Preparer, frame: Frame, prepared: PreparedFrame, present: Sequence[int]
) -> Iterator[str]:
    """A species-blind reference sees every molecule, a solvent or a guest included."""
    kinds = {frame.type_names[number]: [number] for number in present}
    is_blind = not preparer.method.library.matcher.species
    if (
        is_blind
        and len(kinds) > 1
        and (words := _matching_subset(preparer, frame, prepared, kinds))
    ):
        yield (
            f"nothing matches, but the molecules {words} alone would; name them after the "
            "reference, as in fcc:CO2, or name an atom type that only they have with `only`"
        )


def _unshared_species_notes(
    library: Library, prepared: PreparedFrame, frame: Frame, kinds: dict[str, list[int]]
) -> Iterator[str]:
    """Gives a note if the atoms have a species that the references lack, or the reverse."""
    species, ranks = library.matcher.species, prepared.domain.ranks
    *counts, _ = ranks.sum(np.bincount(prepared.species, minlength=len(species) + 1))
    shared = list(compress(species, counts))
    foreign_types = np.unique(frame.types[prepared.species == len(species)])
    is_foreign = ranks.sum([int(np.isin(some, foreign_types).any()) for some in kinds.values()])
    cure = f"to judge the crystal without them, give `only {' '.join(shared)}`"
    if shared and (foreign := ", ".join(compress(kinds, is_foreign))):
        yield (
            f"next to nothing matches, and no reference has the atoms' species {foreign}; that is "
            f"as it should be for a solvent, but {cure}"
        )
    elif shared and (lacking := ", ".join(one for one in species if one not in shared)):
        yield f"nothing matches, and no atom has the references' species {lacking}; {cure}"


def _types_by_species(
    preparer: Preparer, frame: Frame, present: Sequence[int]
) -> dict[str, list[int]]:
    """Groups the types by the word that `only` would take: their element, or else their number."""
    types, named = preparer.settings.types, preparer.method.library.matcher.species
    words = [species_of_type(frame, number, types, named) for number in present]
    # Two types of one element may be a framework and its guest.
    is_by_element = all(words) and len(set(words)) > 1
    kinds: dict[str, list[int]] = {}
    for number, word in zip(present, words, strict=True):
        kinds.setdefault(str(word if is_by_element else number), []).append(number)
    return kinds


def _matching_subset(
    preparer: Preparer, frame: Frame, whole: PreparedFrame, kinds: dict[str, list[int]]
) -> str | None:
    """Returns the words for the first choice of species among which many atoms match."""
    ranks = whole.domain.ranks
    counts = ranks.sum([int(np.isin(frame.types, some).sum()) for some in kinds.values()])
    words = [list(kinds)[index] for index in np.argsort(-counts, kind="stable")[:_MOST_KINDS]]
    choices = [[word] for word in words]
    if 2 < len(kinds) <= _MOST_KINDS:
        choices += [[word for word in words if word != hidden] for hidden in words]
    trial = copy(preparer)  # The trials must not change the method of the real frame.
    for choice in choices:
        numbers = [number for word in choice for number in kinds[word]]
        kept = np.isin(frame.types, numbers)
        part = trial.prepare(frame.of_atoms(kept), whole.species[kept], ranks)
        phases = label_atoms(trial.method, part).phases
        matched, tried = ranks.sum([int(np.count_nonzero(phases != NONE)), len(phases)])
        if matched >= atoms_worth_a_note(tried):
            return " ".join(choice)
    return None


def _has_short_bonds(preparer: Preparer, prepared: PreparedFrame) -> bool:
    library, count = preparer.method.library, prepared.atoms.count
    sample = np.arange(0, count, count // _SAMPLE + 1)
    bonds = library.matcher.shortest_bonds(prepared.atoms, sample)
    is_short = bonds < _SHORT_BOND * min(site.bond for site in library.sites)
    short, tried = prepared.domain.ranks.sum([int(np.count_nonzero(is_short)), len(sample)])
    return bool(short > tried / 2)
