"""From distances to labels: an atom decides for itself when it can, and neighbours settle the rest.

A score is a distance over the threshold of its reference, so 1 is the most that passes unaided.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.fit import Fits
from crgw_lammps.classify.library import Library
from crgw_lammps.compiled import hot_kernel, step
from crgw_lammps.domain.halo import Halo
from crgw_lammps.domain.threads import share_out
from crgw_lammps.simd import aligned_zeros

NONE = -1

_SURE_SCORE, _SURE_LEAD = 0.9, 0.17
_VOTING_SCORE = 1.11
_ORDER_BONUS = 0.45  # About two neighbours of the wrong species.
# A hot atom's seed can miss, so no phase counts as further behind the nearest than this.
_LARGEST_DEFICIT = 0.33
_OVERWHELMING = 0.66
# An atom this much worse off than its neighbours is a defect, and not a victim of their heat.
_THERMAL_SPREAD = 2.0


class Rule(NamedTuple):
    """What the decision needs to know of the references.

    Attributes:
        thresholds: by site.
        yardsticks: by phase, what distances are divided by to be compared.
        bonuses: (phases, phases) taken off the second's standing when the first is the nearest.
        accepts: (species, phases) whether an atom can belong to a phase.
    """

    thresholds: NDArray[np.float64]
    yardsticks: NDArray[np.float64]
    bonuses: NDArray[np.float64]
    accepts: NDArray[np.bool_]


class Opinions(NamedTuple):
    """What each atom makes of itself.

    Attributes:
        nearest: the phase at the least distance.
        favourites: that phase, or an ordered form of it that fits about as well.
        scores: of the nearest.
        is_sure: whether neighbours have no say.
    """

    nearest: NDArray[np.int8]
    favourites: NDArray[np.int8]
    scores: NDArray[np.float32]
    is_sure: NDArray[np.bool_]


class _Ballot(NamedTuple):
    """The votes and scores of atoms and ghosts, and the species of the atoms."""

    votes: NDArray[np.int8]
    scores: NDArray[np.float32]
    species: NDArray[np.uint8]


class _Verdicts(NamedTuple):
    """`overlooked` is the phase that the neighbours back, if the atom never tried it."""

    phases: NDArray[np.int8]
    overlooked: NDArray[np.int8]


def rule_of(library: Library, name: str) -> Rule:
    matcher = library.matcher
    members = matcher.site_phases == np.arange(len(matcher.phases))[:, None]
    # Solids share a radius and compare directly. Sheets and motifs are smaller, and fit closer.
    extents = np.array([site.extent for site in matcher.sites])
    yardsticks = np.array([library.thresholds[extents == extents[s][0]].mean() for s in members])
    if name == "default":
        # Anything disordered is a little nearer to a phase with a low threshold, such as bcc.
        # Allowing for all of that would lean the other way, so half of it is allowed for.
        yardsticks = np.sqrt(yardsticks * (members @ library.thresholds) / members.sum(axis=1))
    bonuses = _ORDER_BONUS * (library.refines.T.astype(float) - library.refines)
    accepts = np.ascontiguousarray((members @ matcher.tables.accepts).T)
    return Rule(library.thresholds, yardsticks, np.ascontiguousarray(bonuses), accepts)


def own_opinions(rule: Rule, fits: Fits, threads: int) -> Opinions:
    count = len(fits.units)
    kinds = np.int8, np.int8, np.float32, np.bool_
    opinions = Opinions._make(np.empty(count, kind) for kind in kinds)
    share_out(lambda start, stop: _form_opinions(rule, fits, opinions, start, stop), count, threads)
    return opinions


def settle(
    rule: Rule,
    fits: Fits,
    refit: Callable[[NDArray[np.int8]], object],
    species: NDArray[np.uint8],
    halo: Halo,
    threads: int,
) -> NDArray[np.int8]:
    """The phase of each atom under the default rule, or NONE, after two votes. Collective.

    Args:
        refit: adds to `fits` the distance to one more phase for each atom, unless that is NONE.
    """

    def vote(votes: NDArray[np.int8]) -> _Verdicts:
        ballot = _Ballot(halo.extended(votes), halo.extended(opinions.scores), species)
        verdicts = _Verdicts(np.empty_like(votes), np.full_like(votes, NONE))

        def count(start: int, stop: int) -> None:
            tally = aligned_zeros(len(rule.yardsticks), np.int32)
            _vote(rule, fits, opinions, ballot, tally, verdicts, start, stop)

        share_out(count, len(votes), threads)
        return verdicts

    opinions = own_opinions(rule, fits, threads)
    first = vote(np.where(opinions.scores < _VOTING_SCORE, opinions.favourites, np.int8(NONE)))
    if (first.overlooked != NONE).any():
        refit(first.overlooked)
        opinions = own_opinions(rule, fits, threads)
    return vote(first.phases).phases


@step
def _standing(rule: Rule, fits: Fits, atom: int, nearest: int, phase: int) -> float:
    return fits.distances[atom, phase] / rule.yardsticks[phase] - rule.bonuses[nearest, phase]


@hot_kernel
def _form_opinions(rule: Rule, fits: Fits, opinions: Opinions, start: int, stop: int) -> None:
    for atom in range(start, stop):
        nearest, best = 0, np.inf
        for phase in range(len(rule.yardsticks)):
            standing = _standing(rule, fits, atom, phase, phase)
            if standing < best and fits.distances[atom, phase] < 1:
                nearest, best = phase, standing
        favourite, best, second = nearest, np.inf, np.inf
        for phase in range(len(rule.yardsticks)):
            standing = _standing(rule, fits, atom, nearest, phase)
            if fits.distances[atom, phase] < 1:
                favourite = phase if standing < best else favourite
                best, second = min(best, standing), min(second, max(best, standing))
        score = fits.distances[atom, nearest] / rule.thresholds[fits.sites[atom, nearest]]
        opinions.nearest[atom], opinions.scores[atom] = nearest, score
        opinions.favourites[atom] = favourite if best < np.inf else NONE
        opinions.is_sure[atom] = score < _SURE_SCORE and second - best > _SURE_LEAD


@hot_kernel
def _vote(
    rule: Rule,
    fits: Fits,
    opinions: Opinions,
    ballot: _Ballot,
    tally: NDArray[np.int32],
    verdicts: _Verdicts,
    start: int,
    stop: int,
) -> None:
    (votes, scores, species), phases = ballot, verdicts.phases
    for atom in range(start, stop):
        favourite, nearest, score = opinions.favourites[atom], opinions.nearest[atom], scores[atom]
        if opinions.is_sure[atom] or favourite == NONE:
            phases[atom] = favourite
            continue
        voters, score_sum = 0, 0.0
        for neighbour in fits.neighbours[atom]:
            if neighbour >= 0 and votes[neighbour] != NONE:
                tally[votes[neighbour]] += 1
                voters, score_sum = voters + 1, score_sum + scores[neighbour]
        if voters == 0:
            phases[atom] = favourite if score < 1 else NONE
            continue
        lead = _standing(rule, fits, atom, nearest, favourite)
        choice, lowest, support = favourite, np.inf, 0.0
        for phase in range(len(tally)):
            share, tally[phase] = tally[phase] / fits.neighbours.shape[1], 0
            deficit = min(_standing(rule, fits, atom, nearest, phase) - lead, _LARGEST_DEFICIT)
            if score + deficit - share < lowest and rule.accepts[species[atom], phase]:
                choice, lowest, support = phase, score + deficit - share, share
        if support > 0 and fits.distances[atom, choice] >= 1:
            verdicts.overlooked[atom] = choice
        is_thermal = score < max(1.0, _THERMAL_SPREAD * score_sum / voters)
        phases[atom] = choice if is_thermal and (lowest < 1 or support > _OVERWHELMING) else NONE
