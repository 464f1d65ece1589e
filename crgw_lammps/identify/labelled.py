"""What the labelled atoms tell about the phases: which are crystals, and what those are made of."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.identify.find import composition_of
from crgw_lammps.identify.formula import species_name
from crgw_lammps.identify.phase import Phase
from crgw_lammps.identify.shares import Shares, least_atoms
from crgw_lammps.identify.small_grains import FAULT_LAYERS
from crgw_lammps.identify.survey import Survey

# An atom is deep inside a phase if this share of so many atoms around it have that phase too.
_SURROUNDED, _AROUND = 0.9, 27
_LEAST_BULK = 0.03  # A crystal has at least this share of its atoms deep inside it.
_MOST_TRIED = 3000  # Such shares are measured on about so many atoms.
# An alloy is not random if a species has a Warren-Cowley parameter beyond plus or minus this.
_NOT_RANDOM = 0.15
_NEAREST = 9  # An atom with its eight nearest is within the first shell, in fcc and in bcc.


def are_crystals(shares: Shares, is_proven: Sequence[bool], survey: Survey) -> NDArray[np.bool_]:
    """Returns a mask of the phases that are crystals, and not layers or specks.

    A twin boundary in fcc is a layer of hcp, and an antiphase boundary one of a random alloy. So
    beside other phases, a crystal must have atoms that are deep inside it.

    Args:
        is_proven: whether each phase was fitted to so many atoms that it needs no labels.
    """
    phases, owners, _ = shares
    counts = np.bincount(owners + 1, minlength=len(phases) + 1)[1:]
    is_large = counts >= least_atoms(len(owners))
    is_crystal = np.array([not phase.is_usable for phase in phases], np.bool_)
    for index in np.flatnonzero(is_large).tolist():
        is_seen = survey.seen_by(phases[index])
        is_own = owners == index
        inside = _shares_around(is_own, is_own, is_seen, survey, _AROUND) >= _SURROUNDED
        is_crystal[index] = inside.mean() >= _LEAST_BULK
    # The largest stands even so, as in a particle whose grains are all thin.
    is_fault = np.isin([str(phase.name) for phase in phases], FAULT_LAYERS)
    if len(possible := np.flatnonzero((is_large & ~is_fault) | np.array(is_proven, np.bool_))):
        is_crystal[possible[counts[possible].argmax()]] = True
    return is_crystal


def with_own_atoms(phase: Phase, is_own: NDArray[np.bool_], survey: Survey) -> Phase:
    """Counts the species that a phase labels, and checks that those of an alloy are mixed."""
    counts = np.bincount(survey.codes[is_own], minlength=len(phase.species))
    phase = replace(phase, composition=composition_of(phase.species, counts) or phase.composition)
    is_accepted = phase.occupancies > 0
    if not phase.shares_sites or not counts[is_accepted.any(axis=0)].all():
        return phase
    if (is_accepted == is_accepted[0]).all():  # Its ball may have had other proportions.
        amounts = counts * is_accepted
        phase = replace(phase, occupancies=amounts / amounts.sum(axis=1, keepdims=True))
    doubts = islice(_doubts_on_mixing(phase, is_own, counts, survey), 1)
    return replace(phase, failed_checks=(*phase.failed_checks, *doubts))


def _doubts_on_mixing(
    phase: Phase, is_own: NDArray[np.bool_], counts: NDArray[np.intp], survey: Survey
) -> Iterator[str]:
    """Tries the species that share sites, the rarest first. `counts` has the own atoms of each."""
    is_accepted = phase.occupancies > 0
    is_shared = is_accepted[is_accepted.sum(axis=1) > 1].any(axis=0)
    # A species that has other sites too is not spread evenly even in a random alloy.
    on_sites = is_accepted[:, is_shared]
    if not on_sites[on_sites.any(axis=1)].all():
        return
    # The commonest tells nothing that the others do not.
    for species in sorted(np.flatnonzero(is_shared).tolist(), key=counts.item)[:-1]:
        is_it, share = survey.codes == species, counts[species] / counts[is_shared].sum()
        around, nearest = (
            _shares_around(is_own & is_it, is_it, is_shared[survey.codes], survey, size).mean()
            for size in (_AROUND, _NEAREST)
        )
        by_chance = 3 * np.sqrt(2 * share * (1 - share) / (counts[species] * (_NEAREST - 1)))
        name, limit = (
            species_name(phase.species[species]),
            max(_NOT_RANDOM * (1 - share), by_chance),
        )
        if around > share + limit:
            yield (
                f"{name} gathers in regions of {phase.formula}, so that is no random alloy; it may "
                "be several phases that are too thin to fit"
            )
        elif nearest < share - limit and on_sites.all():
            yield (
                f"{name} avoids its own kind in {phase.formula}, so that is no random alloy; it "
                "may be ordered in domains that are too small to fit"
            )


def _shares_around(
    centres: NDArray[np.bool_],
    counted: NDArray[np.bool_],
    among: NDArray[np.bool_],
    survey: Survey,
    count: int,
) -> NDArray[np.float64]:
    """Returns, for some of the centres, the counted share of the atoms around that are `among`."""
    sample = survey.sample
    atoms = np.flatnonzero(centres[sample.frame_indices[: sample.count]])
    # The seen atoms may be a few of a crystal's species, but hardly under a tenth.
    size = round(count / max(among.mean(), 0.1))
    near = sample.atoms_around(atoms[:: len(atoms) // _MOST_TRIED + 1], size)[:, 1:]
    return np.asarray(counted[near].sum(axis=1) / np.maximum(among[near].sum(axis=1), 1))
