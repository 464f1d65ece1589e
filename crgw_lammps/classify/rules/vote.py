"""The neighbours' vote, which settles the phase of each atom whose own match is not clear."""

# Postponed annotations: those of inner functions would be evaluated on every call.
from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.comparison import Comparison
from crgw_lammps.classify.constants import (
    LARGEST_DEFICIT,
    OVERWHELMING_SHARE,
    THERMAL_SPREAD,
    Tolerance,
)
from crgw_lammps.classify.kernel.fit import Fits
from crgw_lammps.classify.labelled import NONE, PreparedFrame
from crgw_lammps.classify.method import Method
from crgw_lammps.classify.rules.provisional import (
    ProvisionalLabels,
    normalised_distance,
    provisional_labels,
)
from crgw_lammps.compile.decorators import inlined, nonallocating_kernel
from crgw_lammps.compile.simd import WIDTH
from crgw_lammps.parallel.threads import split_among_threads


class Vote(NamedTuple):
    """The outcome of the vote.

    Attributes:
        phases: (n,) each atom's phase, or NONE. It may be a common crystal that was not listed.
        leads: (n,) how far the best phase was ahead of the next, votes included. It is infinite if
            the two are alike, since a tie between those says nothing of the atom.
        nearest: (n,) the phase at the least normalised distance.
        fits: the fits, with the distances added that the vote called for.
    """

    phases: NDArray[np.int8]
    leads: NDArray[np.float32]
    nearest: NDArray[np.int8]
    fits: Fits


class _Voters(NamedTuple):
    """What one round of the vote reads.

    Attributes:
        votes: (atoms and ghosts,) the phase that each votes for, or NONE.
        scores: (atoms and ghosts,) the score of each.
        species: (n,) the species code of each atom.
        shares: (neighbours + 1,) `shares[k]` is the share of the neighbours that k votes make.
        weights: (neighbours + 1,) `weights[k]` is what a phase gains from k votes.
    """

    votes: NDArray[np.int8]
    scores: NDArray[np.float32]
    species: NDArray[np.uint8]
    shares: NDArray[np.float64]
    weights: NDArray[np.float64]


class _Round(NamedTuple):
    """What one round of the vote writes.

    Attributes:
        phases, leads: (n,) as in `Vote`.
        untried: (n,) the phase that the neighbours favour if the atom has not been fitted to it,
            and otherwise NONE.
    """

    phases: NDArray[np.int8]
    leads: NDArray[np.float32]
    untried: NDArray[np.int8]


def vote(
    method: Method, frame: PreparedFrame, fits: Fits, own: ProvisionalLabels | None = None
) -> Vote:
    """Holds the rounds of the vote. Every rank must call this.

    Args:
        own: the provisional labels that `fits` gives, if the caller has them already.
    """
    library, atoms, halo = method.library, frame.atoms, frame.domain.halo
    comparison, constants = method.comparison, method.settings.constants
    gains = _shares_and_weights(fits.neighbours.shape[1], constants.vote_power)
    leads, untried = np.zeros(atoms.count, np.float32), np.empty(atoms.count, np.int8)

    def one_round(
        fits: Fits, own: ProvisionalLabels, scores: NDArray[np.float32], votes: NDArray[np.int8]
    ) -> NDArray[np.int8]:
        voters = _Voters(halo.known(votes), scores, frame.species, *gains)
        outcome = _Round(np.empty(len(votes), np.int8), leads, untried)

        def count(start: int, stop: int) -> None:
            # The tally is padded on both sides, so that no two threads write to one cache line.
            tally = np.empty(len(comparison.normalisers) + 2 * WIDTH, np.int32)[WIDTH:-WIDTH]
            _count_votes(comparison, constants, fits, own, voters, outcome, tally, start, stop)

        split_among_threads(count, len(votes), atoms.threads)
        return outcome.phases

    own = own or provisional_labels(comparison, fits, atoms.threads)
    votes: NDArray[np.int8] | None = own.votes
    phases = one_round(fits, own, halo.known(own.scores), own.votes)
    # An atom is now fitted to the phase that its neighbours favour, if that was skipped. Setting
    # `votes` to None then forces another round.
    if len(doubtful := (untried != NONE).nonzero()[0]):
        more = library.matcher.fit_some_atoms(
            atoms, doubtful, untried[doubtful], library.phase_count
        )
        fits = fits.merged(doubtful, more)
        votes, own = None, provisional_labels(comparison, fits, atoms.threads)
    scores = halo.known(own.scores)
    for _ in range(constants.rounds - 1):
        # Most frames settle at once, and further rounds would only repeat the last.
        if not frame.domain.ranks.any(votes is None or votes.tobytes() != phases.tobytes()):
            break
        votes, phases = phases, one_round(fits, own, scores, phases)
    return Vote(phases, leads, own.nearest, fits)


@cache
def _shares_and_weights(
    neighbours: int, power: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Returns `_Voters.shares` and `_Voters.weights`."""
    shares = np.linspace(0, 1, neighbours + 1)
    return shares, shares**power


@inlined
def _deficit(
    comparison: Comparison, fits: Fits, own: ProvisionalLabels, atom: int, phase: int
) -> float:
    """Returns how far a phase is behind the atom's own favourite, up to LARGEST_DEFICIT."""
    nearest = own.nearest[atom]
    ahead = normalised_distance(comparison, fits, atom, nearest, own.favourites[atom])
    return min(normalised_distance(comparison, fits, atom, nearest, phase) - ahead, LARGEST_DEFICIT)


@inlined
def _best_two(
    comparison: Comparison,
    fits: Fits,
    own: ProvisionalLabels,
    voters: _Voters,
    weights: NDArray[np.float64],
    tally: NDArray[np.int32],
    atom: int,
) -> tuple[int, int, float]:
    """Returns the atom's best phase, its second best, and the lead of the first over the second.

    Phases are ranked by their deficit, less what they gain from their votes.

    Args:
        weights: (neighbours + 1,) what a phase gains from each number of votes.
        tally: (phases,) the number of neighbours that vote for each phase.
    """
    first = second = int(own.favourites[atom])
    lowest = next_lowest = np.inf
    for phase in range(len(tally)):
        if comparison.accepts[voters.species[atom], phase]:
            net = _deficit(comparison, fits, own, atom, phase) - weights[tally[phase]]
            if net < lowest:
                first, second, lowest, next_lowest = phase, first, net, lowest
            elif net < next_lowest:
                second, next_lowest = phase, net
    return first, second, next_lowest - lowest


@nonallocating_kernel
def _count_votes(
    comparison: Comparison,
    constants: Tolerance,
    fits: Fits,
    own: ProvisionalLabels,
    voters: _Voters,
    outcome: _Round,
    tally: NDArray[np.int32],
    start: int,
    stop: int,
) -> None:
    """Holds one round of the vote for the atoms from `start` to `stop`, and fills `outcome`.

    `tally` is (phases,) working space.
    """
    for atom in range(start, stop):
        outcome.phases[atom], score = own.favourites[atom], voters.scores[atom]
        outcome.untried[atom] = NONE
        if own.favourites[atom] == NONE:
            continue
        voter_count, score_sum = 0, 0.0
        tally[:] = 0
        for neighbour in fits.neighbours[atom]:
            if neighbour >= 0 and voters.votes[neighbour] != NONE:
                tally[voters.votes[neighbour]] += 1
                voter_count, score_sum = voter_count + 1, score_sum + voters.scores[neighbour]
        choice, runner_up, lead = _best_two(
            comparison, fits, own, voters, voters.weights, tally, atom
        )
        outcome.leads[atom] = np.inf if comparison.alike[choice, runner_up] else lead
        if own.is_sure[atom] or voter_count == 0:
            outcome.phases[atom] = own.favourites[atom] if score < 1 else NONE
            continue
        # Plain shares give a minority more say than the weights do. They pick the phase that is
        # worth fitting, if the atom has no distance to it yet.
        favoured = _best_two(comparison, fits, own, voters, voters.shares, tally, atom)[0]
        if tally[favoured] > 0 and fits.distances[atom, favoured] >= 1:
            outcome.untried[atom] = favoured
        support = tally[choice] + constants.other_phase_votes * (voter_count - tally[choice])
        share = support / fits.neighbours.shape[1]
        passes = score + _deficit(comparison, fits, own, atom, choice) - share < 1
        is_thermal = score < max(1.0, THERMAL_SPREAD * score_sum / voter_count)
        outcome.phases[atom] = (
            choice if is_thermal and (passes or share > OVERWHELMING_SHARE) else NONE
        )
