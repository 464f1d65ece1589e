"""Finds the crystalline phases among single atoms, checks them, and measures their shares."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.frame import Frame
from crgw_lammps.identify.checks import checked, is_shapeless
from crgw_lammps.identify.find import composition_of
from crgw_lammps.identify.phase import Phase, Phases
from crgw_lammps.identify.search import BALLS
from crgw_lammps.identify.shares import LEAST_ATOMS, least_atoms, with_shares, with_spec_shares
from crgw_lammps.identify.small_grains import FAULT_LAYERS, NO_CELL, in_small_grains
from crgw_lammps.identify.survey import Survey

# An atom is deep inside a phase if this share of so many atoms around it have that phase too.
_SURROUNDED, _AROUND = 0.9, 27
_LEAST_BULK = 0.03  # A crystal has at least this share of its atoms deep inside it.
_MOST_TRIED = 3000  # That share is measured on about so many atoms.
_NOTED_LAYERS = 0.1  # Layers get a note if they are more than this share of what is labelled.
_LAYERS = (
    "{share:.0%} of the atoms look like {name}, but only in layers or specks, as at faults and "
    "boundaries; so that is not listed as a crystal"
)
_DISTORTED = "in places, the crystal is a {name} that is distorted to space group {group}"
_TAKEN = 0.6  # Half of the atoms of a long stacking may look like fcc, so this is more.
_SMALL_PARTICLE = 500  # With fewer atoms, the grains of a twinned particle are all boundary.
_ALL_SURFACE = (
    "unsure: a particle of {count} atoms is mostly surface, so a crystal that is twinned, as in an "
    "icosahedron, may not show"
)
_NO_SYMMETRY = (
    "the atoms of this small periodic box have no symmetry and repeat no smaller cell, so they are "
    "taken for a melt or a glass; if the box is a unit cell, it is a reference as it stands"
)


def identify_atoms(frame: Frame, types: Sequence[str], report: Callable[[float], None]) -> Phases:
    """Returns the phases, largest first. `report` is told the share of the work that is done."""
    if len(frame) < (1 if all(frame.periodic) else LEAST_ATOMS):
        return Phases(notes=[f"{len(frame)} atoms with no periodic box are too few to tell"])
    survey = Survey(frame, types).among_all(report)
    survey.for_ordered_species()
    survey.for_frames()
    if any(map(is_shapeless, survey.best_guesses())):
        return Phases(notes=[_NO_SYMMETRY])
    phases, is_proven = _candidates(frame, types, survey)
    shares = with_shares(frame, phases, types=types)
    kept, layers = _crystals_and_layers(shares.phases, shares.owners, survey, is_proven)
    if len(kept) < len(phases):
        shares = with_shares(frame, kept, types=types)
    is_particle = len(frame) < _SMALL_PARTICLE and not len(survey.sample.periods)
    notes = [
        *phases.notes,
        *(_LAYERS.format(share=one.fraction, name=one.name) for one in layers),
        *[NO_CELL] * (shares.leaves_order and not (layers or survey.is_complete)),
        *[_ALL_SURFACE.format(count=len(frame))] * (is_particle and not kept),
        *_notes_on_shared_sites(frame),
    ]
    kept = [
        _with_own_composition(phase, survey.codes[shares.owners == index])
        for index, phase in enumerate(shares.phases)
    ]
    kept.sort(key=lambda phase: -phase.fraction * _is_seen(phase, survey).sum())
    return Phases(with_spec_shares(frame, kept, types), dict.fromkeys(notes))


def _candidates(frame: Frame, types: Sequence[str], survey: Survey) -> tuple[Phases, list[bool]]:
    """Returns the phases that were fitted, checked, and then those that only the classifier sees.

    With them comes whether each has a ball so large that it proves a crystal.
    """
    is_free = ~np.any([survey.is_fitted, *(claim.is_labelled for claim in survey.claims)], axis=0)
    finds, more = survey.best_guesses(), Phases()
    if not survey.is_complete and is_free.sum() >= least_atoms(len(frame)):
        more = in_small_grains(frame, types, survey, is_free)
    if more and len(finds) > len(survey.found):
        # A doubtful fit stands if it is large, and then tells more than its name alone would.
        if finds[-1].phase.name and len(finds[-1].fit.ball.rows) >= BALLS[2]:
            more = Phases([one for one in more if one.name != finds[-1].phase.name], more.notes)
        else:
            finds = survey.found
    claims = list(map(survey.claim_of, finds))
    fitted = list(map(checked, finds, claims))
    # An unnamed phase that mostly labels the atoms of a named one is that, where it is distorted.
    is_taken = np.zeros(len(frame), np.bool_)
    for phase, claim in zip(fitted, claims, strict=True):
        is_taken |= claim.is_labelled & bool(phase.name and not phase.doubts)
    is_own = [
        bool(phase.name) or is_taken[claim.is_labelled].sum() <= _TAKEN * claim.is_labelled.sum()
        for phase, claim in zip(fitted, claims, strict=True)
    ]
    notes = [
        _DISTORTED.format(name=find.named.parents[0].name, group=find.phase.space_group)
        for find in compress(finds, np.logical_not(is_own))
        if find.named.parents
    ]
    sizes = [find.fit.folded.distinct for find in compress(finds, is_own)] + [0] * len(more)
    is_proven = [size >= min(BALLS[1], len(frame) / 2) for size in sizes]
    return Phases([*compress(fitted, is_own), *more], [*more.notes, *notes]), is_proven


def _crystals_and_layers(
    phases: Sequence[Phase], owners: NDArray[np.intp], survey: Survey, is_proven: Sequence[bool]
) -> tuple[list[Phase], list[Phase]]:
    """Returns the phases that are crystals, and those of the others that are worth a note.

    A twin boundary in fcc is a layer of hcp, and an antiphase boundary one of a random alloy. So
    beside other phases, a crystal must have atoms that are deep inside it.
    """
    counts = np.bincount(owners + 1, minlength=len(phases) + 1)[1:]
    is_large = counts >= least_atoms(len(owners))
    is_crystal = [
        not phase.is_usable
        or (is_large[k] and _has_bulk(owners == k, _is_seen(phase, survey), survey))
        for k, phase in enumerate(phases)
    ]
    is_fault = np.isin([str(phase.name) for phase in phases], FAULT_LAYERS)
    possible = np.flatnonzero((is_large & ~is_fault) | np.array(is_proven, bool))
    # The largest stands even so, as in a particle whose grains are all thin.
    if len(possible):
        is_crystal[possible[counts[possible].argmax()]] = True
    is_noted = is_large & ~np.array(is_crystal, bool) & (counts > _NOTED_LAYERS * counts.sum())
    crystals = list(compress(phases, is_crystal))
    names = {None, *(phase.name for phase in crystals)}
    return crystals, [x for x in compress(phases, is_noted) if not x.guests and x.name not in names]


def _has_bulk(is_own: NDArray[np.bool_], is_seen: NDArray[np.bool_], survey: Survey) -> bool:
    sample = survey.sample
    atoms = np.flatnonzero(is_own[sample.frame_indices[: sample.count]])
    near = sample.atoms_around(
        atoms[:: len(atoms) // _MOST_TRIED + 1], round(_AROUND / is_seen.mean())
    )
    shares = is_own[near].sum(axis=1) / np.maximum(is_seen[near].sum(axis=1), 1)
    return bool((shares >= _SURROUNDED).mean() >= _LEAST_BULK)


def _with_own_composition(phase: Phase, codes: NDArray[np.intp]) -> Phase:
    """Counts the species that a phase labels. A random alloy gets their shares on its sites."""
    counts, is_accepted = np.bincount(codes, minlength=len(phase.species)), phase.occupancies > 0
    phase = replace(phase, composition=composition_of(phase.species, counts) or phase.composition)
    amounts = counts * is_accepted
    if (is_accepted != is_accepted[0]).any() or not amounts[is_accepted].all():
        return phase
    return replace(phase, occupancies=amounts / amounts.sum(axis=1, keepdims=True))


def _notes_on_shared_sites(frame: Frame) -> Iterator[str]:
    for elements in frame.shared_types.values():
        yield f"the file shares a site among {', '.join(elements)}, and it counts as {elements[0]}"


def _is_seen(phase: Phase, survey: Survey) -> NDArray[np.bool_]:
    """Returns (n,) the atoms that the fraction of a phase refers to."""
    return np.isin(survey.species, phase.only or survey.species)[survey.codes]
