"""Finds the crystalline phases among single atoms, checks them, and measures their shares."""

from collections.abc import Callable, Iterator, Sequence
from itertools import compress

import numpy as np

from crgw_lammps.frame import Frame
from crgw_lammps.identify.checks import checked, is_shapeless
from crgw_lammps.identify.formula import species_name
from crgw_lammps.identify.labelled import are_crystals, with_own_atoms
from crgw_lammps.identify.phase import Phase, Phases
from crgw_lammps.identify.search import BALLS
from crgw_lammps.identify.shares import (
    Claim,
    least_atoms,
    with_shares,
    with_spec_shares,
)
from crgw_lammps.identify.small_grains import NO_CELL, in_small_grains
from crgw_lammps.identify.survey import Survey, has_too_few_atoms
from crgw_lammps.identify.symmetry import TRACE_SHARE

# An unnamed phase is no new one if a named one labels this share of its atoms. The first is over a
# half, as that many of a long stacking may look like fcc.
_TAKEN, _TAKEN_IF_UNSURE = 0.6, 0.3
_NOTED_LAYERS = 0.1  # Layers get a note if they are more than this share of what is labelled.
_SMALL_PARTICLE = 500  # With fewer atoms, the grains of a twinned particle are all boundary.
_NO_SYMMETRY = (
    "the atoms repeat only as a large cell with no symmetry, so they are taken for a small box of "
    "a melt or a glass; if that is a unit cell, it is a reference as it stands"
)


def identify_atoms(frame: Frame, types: Sequence[str], report: Callable[[float], None]) -> Phases:
    """Returns the phases, largest first. `report` is told the share of the work that is done."""
    if has_too_few_atoms(frame):
        return Phases(notes=[f"unsure: {len(frame)} atoms with no periodic box are too few"])
    survey = Survey(frame, types).among_all(report)
    survey.for_long_stackings()
    survey.for_ordered_species()
    survey.for_frames()
    if not survey.found and any(map(is_shapeless, survey.best_guesses())):
        return Phases(notes=[_NO_SYMMETRY])
    candidates, is_proven = _candidates(frame, types, survey)
    shares = with_shares(frame, candidates, types=types)
    is_crystal = are_crystals(shares, is_proven, survey)
    kept = list(compress(shares.phases, is_crystal))
    kept.sort(key=lambda phase: -phase.fraction * survey.seen_by(phase).sum())
    of_layers = list(_notes_on_layers(kept, list(compress(shares.phases, ~is_crystal))))
    # Borderline labels depend on the references and their order, so the shares follow the list.
    if len(candidates) > 1 or not kept:
        shares = with_shares(frame, kept, types=types)
    notes = [
        *candidates.notes,
        *of_layers,
        *[NO_CELL] * (shares.leaves_order and not (of_layers or survey.is_complete)),
        *_notes_on_sample(frame, kept, survey),
    ]
    kept = [with_own_atoms(one, shares.owners == k, survey) for k, one in enumerate(shares.phases)]
    is_mixture = bool((survey.amounts > TRACE_SHARE).sum() > 1)
    return Phases(with_spec_shares(frame, kept, types, is_mixture), dict.fromkeys(notes))


def _candidates(frame: Frame, types: Sequence[str], survey: Survey) -> tuple[Phases, list[bool]]:
    """Returns the phases that were fitted, checked, and then those that only the classifier sees.

    With them comes whether each has a ball so large that it proves a crystal.
    """
    is_free = ~np.any([np.zeros(len(frame)), *(one.is_labelled for one in survey.claims)], axis=0)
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
    is_new = _are_new(fitted, claims)
    notes = [
        f"in places, {named.parents[0].name} is distorted to space group {named.cell.group}"
        for (_, named, *_), is_kept in zip(finds, is_new, strict=True)
        if named.parents and not is_kept
    ]
    sizes = [find.fit.folded.distinct for find in compress(finds, is_new)] + [0] * len(more)
    is_proven = [size >= min(BALLS[1], len(frame) / 2) for size in sizes]
    return Phases([*compress(fitted, is_new), *more], [*more.notes, *notes]), is_proven


def _are_new(phases: Sequence[Phase], claims: Sequence[Claim]) -> list[bool]:
    """An unnamed phase that labels the atoms of a named one is that, where it is distorted."""
    pairs = list(zip(phases, claims, strict=True))
    # A random alloy labels the atoms of any order of its species, so it takes none.
    is_taken = np.any(
        [
            x.is_labelled & bool(one.name and not (one.doubts or one.shares_sites))
            for one, x in pairs
        ],
        axis=0,
    )
    return [
        bool(phase.name)
        or (is_taken & claim.is_labelled).sum()
        <= (_TAKEN_IF_UNSURE if phase.doubts else _TAKEN) * claim.is_labelled.sum()
        for phase, claim in pairs
    ]


def _notes_on_layers(crystals: Sequence[Phase], others: Sequence[Phase]) -> Iterator[str]:
    labelled = sum(phase.fraction for phase in (*crystals, *others))
    names = {None, *(phase.name for phase in crystals)}
    for phase in others:
        if (
            phase.name not in names
            and not phase.guests
            and phase.fraction > _NOTED_LAYERS * labelled
        ):
            yield (
                f"{phase.fraction:.1%} of the atoms look like {phase.name}, but only in layers or "
                "specks, as at faults or in a very long stacking; so it is not listed as a crystal"
            )


def _notes_on_sample(frame: Frame, phases: Sequence[Phase], survey: Survey) -> Iterator[str]:
    """Tells what the phases may leave out."""
    if not phases and len(frame) < _SMALL_PARTICLE and not len(survey.sample.periods):
        yield (
            f"unsure: a particle of {len(frame)} atoms is mostly surface, so a crystal that is "
            "twinned, as in an icosahedron, may not show"
        )
    is_missing = (survey.amounts > TRACE_SHARE) & bool(phases)
    for phase in phases:
        is_guest = np.isin(phase.species, [guest.species for guest in phase.guests])
        is_missing &= ~(phase.occupancies.any(axis=0) | is_guest)
    for name, share in compress(zip(survey.species, survey.amounts, strict=True), is_missing):
        yield (
            f"{species_name(name)} is {share:.0%} of the atoms and in none of these phases; it may "
            "be a solvent, or a layer or a precipitate that is too thin to fit"
        )
    for elements in frame.shared_types.values():
        yield f"the file shares a site among {', '.join(elements)}, and it counts as {elements[0]}"
