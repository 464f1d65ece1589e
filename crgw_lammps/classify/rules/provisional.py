"""The label that each atom would get from its own distances, with no help from its neighbours.

A score is a distance over the threshold of its site, so 1 is the most that passes unaided.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.comparison import Comparison
from crgw_lammps.classify.constants import SURE_LEAD, SURE_SCORE, VOTING_SCORE
from crgw_lammps.classify.kernel.fit import Fits
from crgw_lammps.classify.labelled import NONE
from crgw_lammps.compile.decorators import inlined, nonallocating_kernel
from crgw_lammps.parallel.threads import split_among_threads


class ProvisionalLabels(NamedTuple):
    """What each atom's own distances say. Each array has the shape (n,).

    Attributes:
        nearest: the phase at the least normalised distance.
        favourites: that phase, or an ordered form of it that fits about as well. It is NONE if the
            atom is disordered or was fitted to no phase.
        scores: the atom's score for its nearest phase.
        is_sure: whether the label is so clear that neighbours cannot change it.
        votes: the atom's vote in the first round: its favourite, or NONE if its score is too high.
    """

    nearest: NDArray[np.int8]
    favourites: NDArray[np.int8]
    scores: NDArray[np.float32]
    is_sure: NDArray[np.bool_]
    votes: NDArray[np.int8]


def provisional_labels(comparison: Comparison, fits: Fits, threads: int) -> ProvisionalLabels:
    count = len(fits.units)
    labels = ProvisionalLabels(
        nearest=np.empty(count, np.int8),
        favourites=np.empty(count, np.int8),
        scores=np.empty(count, np.float32),
        is_sure=np.empty(count, np.bool_),
        votes=np.empty(count, np.int8),
    )
    split_among_threads(lambda *span: _label(comparison, fits, labels, *span), count, threads)
    return labels


@inlined
def normalised_distance(
    comparison: Comparison, fits: Fits, atom: int, nearest: int, phase: int
) -> float:
    """Returns an atom's normalised distance to `phase`, less that phase's bonus over `nearest`."""
    distance = fits.distances[atom, phase] / comparison.normalisers[phase]
    return distance - comparison.bonuses[nearest, phase]


@nonallocating_kernel
def _label(
    comparison: Comparison, fits: Fits, labels: ProvisionalLabels, start: int, stop: int
) -> None:
    """Fills `labels` for the atoms from `start` to `stop`."""
    for atom in range(start, stop):
        if fits.is_disordered[atom]:  # Its distances must not count, as they may be missing.
            labels.nearest[atom], labels.scores[atom], labels.is_sure[atom] = 0, np.inf, False
            labels.favourites[atom] = labels.votes[atom] = NONE
            continue
        # The nearest phase is found without bonuses, and then the favourite with them. A distance
        # of 1 means that the phase was not evaluated, or that nothing matched.
        nearest, best = 0, np.inf
        for phase in range(len(comparison.normalisers)):
            distance = normalised_distance(comparison, fits, atom, phase, phase)
            if distance < best and fits.distances[atom, phase] < 1:
                nearest, best = phase, distance
        favourite, best, second = nearest, np.inf, np.inf
        for phase in range(len(comparison.normalisers)):
            distance = normalised_distance(comparison, fits, atom, nearest, phase)
            if fits.distances[atom, phase] < 1:
                favourite = phase if distance < best else favourite
                best, second = min(best, distance), min(second, max(best, distance))
        score = fits.distances[atom, nearest] / comparison.thresholds[fits.sites[atom, nearest]]
        labels.nearest[atom], labels.scores[atom] = nearest, score
        labels.favourites[atom] = favourite if best < np.inf else NONE
        labels.is_sure[atom] = score < SURE_SCORE and second - best > SURE_LEAD
        is_voter = labels.scores[atom] < np.float32(VOTING_SCORE)
        labels.votes[atom] = labels.favourites[atom] if is_voter else NONE
