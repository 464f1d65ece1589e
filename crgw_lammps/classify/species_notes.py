"""Notes about species that are probably given wrongly."""

from collections.abc import Iterator, Sequence, Set
from dataclasses import replace
from itertools import combinations, permutations

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.labelled import LabelledFrame, PreparedFrame
from crgw_lammps.classify.library import Library
from crgw_lammps.classify.matcher import SortedAtoms
from crgw_lammps.classify.settings import LabelSettings
from crgw_lammps.frame import Frame
from crgw_lammps.parallel.ranks import Ranks
from crgw_lammps.references.crystal import Crystal

_SAMPLE = 200
_ABSENT_SHARE, _MATCHING_SHARE = 0.01, 0.25


def absent_type_notes(
    frame: Frame, species: Sequence[str], settings: LabelSettings, ranks: Ranks
) -> Iterator[str]:
    """Names the types that are asked for but that no atom has. All ranks must call it."""
    named = {int(word) for word in (*species, *map(str, settings.only)) if word.isdigit()}
    numbers = sorted(named | set(range(1, len(settings.types) + 1)))
    if not numbers:
        return
    atoms, *counts = ranks.sum([len(frame), *(int((frame.types == n).sum()) for n in numbers)])
    absent = [number for number, count in zip(numbers, counts, strict=True) if atoms and not count]
    if listed := [f"{n} ({settings.types[n - 1]})" for n in absent if n <= len(settings.types)]:
        yield f"`types` names type {', '.join(listed)}, which no atom has; check the atoms' types"
    if wanted := [str(number) for number in absent if number > len(settings.types)]:
        yield f"no atom has type {', '.join(wanted)}, which a reference or `only` names"


def hidden_phase_notes(crystals: Sequence[Crystal], visible: Set[str]) -> Iterator[str]:
    for crystal in crystals:
        if all(one and one.isdisjoint(visible) for one in crystal.occupants):
            yield f"`only` hides every species of '{crystal.name}', so no atom can match it"


def exchanged_species_notes(labelled: LabelledFrame) -> Iterator[str]:
    """Names the compounds that would match with their species exchanged. All ranks must call it."""
    library, frame = labelled.method.library, labelled.frame
    matcher = library.matcher
    species_of = [
        sorted({one for site in library.sites if site.phase == name for one in site.occupants[0]})
        for name in library.phases
    ]
    is_explained = np.array([False, *(len(species) > 1 for species in species_of)])
    unexplained = np.flatnonzero(~is_explained[labelled.labels])
    sample = np.random.default_rng(0).permutation(unexplained)[:_SAMPLE]
    for phase, (name, species) in enumerate(zip(library.phases, species_of, strict=True)):
        if len(species) < 2 or labelled.fraction(name) > _ABSENT_SHARE:
            continue
        codes = [matcher.species.index(one) for one in species]
        # An exchange changes nothing in B2, whose atoms may be other for another reason.
        as_given, _ = _matches(library, frame, frame.atoms, sample, phase)
        for order in _exchanges(len(species)):
            table = np.arange(len(matcher.species) + 1, dtype=np.uint8)
            table[codes] = np.take(codes, order)
            atoms = replace(frame.atoms, species=table[frame.atoms.species])
            matched, tried = _matches(library, frame, atoms, sample, phase)
            is_better = matched - as_given > _MATCHING_SHARE * tried
            if is_better and tried >= min(_SAMPLE, labelled.atom_count / 2):
                moved = " and ".join(one for k, one in enumerate(species) if order[k] != k)
                yield (
                    f"'{name}' matches nothing, but would with the species {moved} exchanged; "
                    "check their order in the reference and in `types`"
                )
                break


def _matches(
    library: Library, frame: PreparedFrame, atoms: SortedAtoms, sample: NDArray[np.intp], phase: int
) -> tuple[int, int]:
    """Returns how many atoms of all ranks' samples match the phase, and how many were tried."""
    fits = library.matcher.fit_some_atoms(atoms, sample, np.full(len(sample), phase, np.int8), 0)
    is_match = fits.distances[:, phase] < library.thresholds[fits.sites[:, phase]]
    matched, tried = frame.domain.ranks.sum([int(is_match.sum()), len(sample)]).tolist()
    return matched, tried


def _exchanges(count: int) -> Iterator[NDArray[np.intp]]:
    """Gives every other order of up to three species, or every exchange of two among more."""
    if count <= 3:
        yield from map(np.array, list(permutations(range(count)))[1:])
        return
    for first, second in combinations(range(min(count, 8)), 2):
        order = np.arange(count)
        order[[first, second]] = second, first
        yield order
