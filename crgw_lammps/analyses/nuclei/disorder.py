"""How disordered each atom is, on a scale that means the same for every reference.

An atom's score is its distance over the threshold, so a crystal at its melting point scores about
1 or less. A melt scores 1.5 against fcc and far more against diamond. Disorder is 0 at the score 1,
and 1 at the median score of a simple liquid.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.nuclei.hard_spheres import hard_sphere_liquid
from crgw_lammps.classify.calibration import thresholds as melting_thresholds
from crgw_lammps.classify.kernel.fit import Fits
from crgw_lammps.classify.labelled import NONE
from crgw_lammps.classify.matcher import Matcher, SortedAtoms
from crgw_lammps.classify.method import Method
from crgw_lammps.compile.decorators import nonallocating_kernel
from crgw_lammps.domain.cells import sort_into_cells
from crgw_lammps.references.multipoles import RANK_OF_LANE

# The melt of an open crystal or a compound keeps its bonds, so it is nearer to the crystal than a
# simple liquid is. Those of water, silicon and salt score 2.1 to 2.5.
_HIGHEST_LIQUID_SCORE = 2.45
# Disorder is capped here. Beyond it, differences are noise, and most atoms were never fitted.
MOST_DISORDER = 0.95
# Long waves bend a 2D crystal, so at its melting point it has this score.
_FLAT_SLACK = 1.1
_LIQUID_SPACING = 1.2  # This is about the local unit of the hard spheres, in diameters.


class Scale(NamedTuple):
    """What turns distances into disorder.

    Attributes:
        thresholds: (sites,) those of the melting point, whatever `threshold` the user gave.
        spans: (phases,) the score of the liquid less 1. It is 0 for a phase that forms no nuclei.
        excludes: (phases,) whether an atom of this phase is a crystal that is not wanted.
        is_accepted: (species,) whether any phase that forms nuclei has a site for it.
    """

    thresholds: NDArray[np.float64]
    spans: NDArray[np.float64]
    excludes: NDArray[np.bool_]
    is_accepted: NDArray[np.bool_]


class Disorder(NamedTuple):
    """How each of n atoms stands to the phases that form nuclei.

    Attributes:
        values: (n,) its disorder.
        scores: (n,) its score against the phase that gave that, or infinity if it was not fitted.
        phases: (n,) that phase, or NONE.
        is_foreign: (n,) whether it is part of a crystal of another phase.
    """

    values: NDArray[np.float32]
    scores: NDArray[np.float32]
    phases: NDArray[np.int8]
    is_foreign: NDArray[np.bool_]


def scale_of(method: Method, solid: Sequence[str]) -> Scale:
    library, matcher = method.library, method.library.matcher
    limits = melting_thresholds(matcher) if method.settings.threshold else library.thresholds
    limits = limits * (_FLAT_SLACK if matcher.dimension == 2 else 1)
    is_solid = np.array([phase in solid for phase in matcher.phases]) & ~matcher.is_motif
    spans = np.zeros(len(is_solid))
    for phase in np.flatnonzero(is_solid).tolist():
        liquid = _liquid_of(matcher, phase)
        everyone = np.arange(liquid.count)
        fits = matcher.fit_some_atoms(liquid, everyone, np.full(liquid.count, phase, np.int8), 0)
        scores = fits.distances[:, phase] / limits[fits.sites[:, phase]]
        spans[phase] = min(float(np.median(scores)), _HIGHEST_LIQUID_SCORE) - 1
    # A tiny environment fits a liquid as well as a crystal, and a span must stay above 0.
    spans = np.where(is_solid, np.maximum(spans, 0.1), 0)
    is_accepted = np.array(matcher.accepts[:, is_solid].any(axis=1))
    scale = Scale(limits, spans, ~is_solid & ~matcher.is_motif, is_accepted)
    if np.count_nonzero(is_solid) < 2:
        return scale
    # With several phases to choose from, a liquid finds a nearer one.
    liquid = _liquid_of(matcher, int(np.where(is_solid, spans, np.inf).argmin()))
    fits = matcher.fit_likely_phases(liquid, method.margin)
    unlabelled = np.full(liquid.count, NONE, np.int8)
    median = float(np.median(disorder_of(scale, fits, unlabelled, most=1.0).values))
    return scale._replace(spans=spans * max(median, 0.5))


def disorder_of(
    scale: Scale, fits: Fits, labelled: NDArray[np.int8], most: float = MOST_DISORDER
) -> Disorder:
    """Takes the fits of some atoms, and (n,) the phase that each is labelled with."""
    values, scores = np.empty((2, len(labelled)), np.float32)
    found = Disorder(values, scores, np.empty_like(labelled), np.empty(len(labelled), np.bool_))
    _fill(scale, fits, labelled, most, found)
    return found


def _liquid_of(matcher: Matcher, phase: int) -> SortedAtoms:
    """Returns the hard spheres with the species of a phase, mixed at random."""
    own, edge = hard_sphere_liquid(matcher.dimension)
    shifts = np.array(list(product((-1, 0, 1), repeat=3)))
    shifts = shifts[shifts.any(axis=1) & ~shifts[:, matcher.dimension :].any(axis=1)]
    images = (own + edge * shifts[:, None]).reshape(-1, 3)
    occupants = matcher.sites[matcher.first_sites[phase]].occupants
    codes = [matcher.species.index(min(accepted)) if accepted else 0 for accepted in occupants]
    species = np.random.default_rng(0).choice(np.array(codes, np.uint8), len(own))
    cells = sort_into_cells(own, images, _LIQUID_SPACING * matcher.reach)
    atoms = SortedAtoms(cells, species.take(cells.points % len(own)), len(own), _LIQUID_SPACING)
    if not matcher.has_orientations:
        return atoms
    # All get the one orientation that is the mean of random ones.
    mean = np.array([RANK_OF_LANE == 0], np.float32)
    return replace(atoms, originals=np.zeros(len(cells.points), np.int32), orientations=mean)


@nonallocating_kernel
def _fill(
    scale: Scale, fits: Fits, labelled: NDArray[np.int8], most: float, found: Disorder
) -> None:
    for atom in range(len(labelled)):
        value, score, best, other_score = most, np.inf, NONE, np.inf
        # A disordered atom has a rough distance only if someone reads it, so that is not used.
        for phase in range(0 if fits.is_disordered[atom] else fits.distances.shape[1]):
            if fits.distances[atom, phase] >= 1:
                continue
            own = fits.distances[atom, phase] / scale.thresholds[fits.sites[atom, phase]]
            if scale.excludes[phase]:
                other_score = min(other_score, own)
            elif scale.spans[phase] and (own - 1) / scale.spans[phase] < value:
                value, score, best = (own - 1) / scale.spans[phase], own, phase
        label = labelled[atom]
        found.values[atom], found.scores[atom], found.phases[atom] = value, score, best
        found.is_foreign[atom] = other_score < 1 and (
            other_score < score if label == NONE else scale.excludes[label]
        )
