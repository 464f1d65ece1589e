"""The paper's test: its unweighted distance, against what thermal noise alone would give."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.details import empty_details
from crgw_lammps.classify.library import Library, sized
from crgw_lammps.classify.matcher import Matcher, Scene
from crgw_lammps.classify.rules import NONE
from crgw_lammps.classify.settings import Settings
from crgw_lammps.domain.ranks import Ranks
from crgw_lammps.metric.environment import Environment
from crgw_lammps.metric.thermal import ThermalModel
from crgw_lammps.references.cage import steadiest_cage
from crgw_lammps.references.sites import SHELL, Site

_RADIUS = 1.85  # In nearest-neighbour distances; the paper advises 1.5 to 2.5.
_LEAST_SIGMA = 1e-4
_SIGMA_STEPS = 200  # Per factor of e. Steps let one model serve many frames.
_FIXED_POINT = 2.0**32  # Integer sums do not depend on the order of their terms.


def paper_matcher(library: Library, settings: Settings) -> Matcher:
    """Unless the user chose a size, the radius is the paper's, but holds a whole shell."""
    sites: Sequence[Site] = library.sites
    dimension = library.matcher.dimension
    if not (settings.radius or settings.neighbours):
        fewest = SHELL[dimension]
        sites = sized(
            sites, [max(_RADIUS * site.bond, site.widest_gap(fewest, fewest + 8)) for site in sites]
        )
    weights = (settings.weight or 1.0,) * len(sites)
    return Matcher(
        tuple(sites),
        weights,
        library.matcher.species,
        dimension,
        steadiest_cage(sites),
        is_relative=False,
    )


def paper_distances(matcher: Matcher, scene: Scene, **options: Any) -> NDArray[np.float32]:
    """(n, sites) in nearest-neighbour distances."""
    return (matcher.fit(scene, by_site=True, **options).distances / matcher.bonds).astype(
        np.float32
    )


def measure_sigma(matcher: Matcher, scene: Scene, phases: NDArray[np.int8], ranks: Ranks) -> float:
    """What is left of the displacements once translation, rotation and expansion are fitted.

    Collective. It is taken over the atoms that have a phase, or over all if none has.
    """
    has_crystal = ranks.sum(np.count_nonzero(phases != NONE)) > 0
    details = empty_details(scene.count)
    fits = matcher.fit(scene, by_site=True, phases=phases if has_crystal else None, details=details)
    dimension = matcher.dimension
    freedom = details.matches * dimension - dimension * (dimension + 1) // 2 - 1
    bonds = matcher.bonds[fits.distances.argmin(axis=1)]
    variances = (details.squared_errors / bonds**2)[freedom > 0] / freedom[freedom > 0]
    total, count = ranks.sum([(variances * _FIXED_POINT).astype(np.int64).sum(), len(variances)])
    sigma = max(math.sqrt(total / _FIXED_POINT / max(count, 1)), _LEAST_SIGMA)
    return math.exp(round(math.log(sigma) * _SIGMA_STEPS) / _SIGMA_STEPS)


def phase_pvalues(matcher: Matcher, scene: Scene, sigma: float) -> NDArray[np.float32]:
    """(n, phases) the highest p-value of each phase's sites."""
    distances = paper_distances(matcher, scene)
    pvalues = np.zeros((scene.count, len(matcher.phases)), np.float32)
    for index, (site, phase) in enumerate(zip(matcher.sites, matcher.site_phases, strict=True)):
        model = _model(site, sigma, matcher.weights[index], matcher.dimension)
        pvalues[:, phase] = np.maximum(pvalues[:, phase], model.pvalue(distances[:, index]))
    return pvalues


def most_probable(
    pvalues: NDArray[np.float32], significance: float, refines: NDArray[np.bool_]
) -> NDArray[np.int8]:
    """The phase whose p-value is the highest and is above `significance`, or NONE."""
    passes = pvalues > significance
    passes &= ~(passes @ refines)  # A species-blind phase yields to an ordered form that passes.
    return np.where(passes.any(axis=1), (pvalues * passes).argmax(axis=1), NONE).astype(np.int8)


@lru_cache(maxsize=512)
def _model(site: Site, sigma: float, weight: float, dimension: int) -> ThermalModel:
    # Atoms just outside the radius drift in, so the model has to know of them.
    offsets, radius = site.offsets / site.bond, site.radius / site.bond
    near = offsets[site.lengths / site.bond < radius + min(4 * sigma, 0.5)]
    environment = Environment(near[:, :dimension], radius)
    return ThermalModel(environment, sigma, pin_centres=True, boundary_weight=weight)
