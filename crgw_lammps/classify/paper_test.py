"""The paper's test: its unweighted distance, against what thermal noise alone would give."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.labelled import NONE, PaperTest, PreparedFrame
from crgw_lammps.classify.matcher import Matcher, SortedAtoms
from crgw_lammps.classify.method import Method
from crgw_lammps.metric.environment import Environment
from crgw_lammps.metric.thermal import ThermalModel
from crgw_lammps.parallel.ranks import Ranks
from crgw_lammps.references.sites import Site

# The measured sigma is at least this many nearest-neighbour distances. A perfect lattice would give
# 0, which has no logarithm.
_LEAST_SIGMA = 1e-4
# The measured sigma is rounded to this many steps for each factor of e, which is to 0.5%. One
# thermal model can then serve many frames.
_SIGMA_STEPS = 200
# Variances are multiplied by this and added as integers. Such a sum does not depend on the order of
# its terms, and so not on the number of ranks.
_FIXED_POINT = 2.0**32


def run_paper_test(
    method: Method, frame: PreparedFrame, crystal_phases: NDArray[np.int8]
) -> PaperTest:
    """Returns sigma and each atom's p-value for each phase. Every rank must call this.

    Unless the settings give sigma, it is measured on the atoms that have a phase in
    `crystal_phases`.
    """
    paper, atoms, ranks = method.paper, frame.atoms, frame.domain.ranks
    assert paper is not None
    sigma = method.settings.sigma or measure_sigma(paper, atoms, crystal_phases, ranks)
    return PaperTest(sigma, phase_pvalues(paper, atoms, sigma))


def in_bonds(matcher: Matcher, distances: NDArray[np.float32]) -> NDArray[np.float32]:
    """Converts (n, sites) distances from each site's own unit to nearest-neighbour distances."""
    return (distances / matcher.bonds).astype(np.float32)


def measure_sigma(
    matcher: Matcher, atoms: SortedAtoms, phases: NDArray[np.int8], ranks: Ranks
) -> float:
    """Returns the thermal displacement along one axis, in nearest-neighbour distances.

    It is what remains of the displacements once translation, rotation and expansion are fitted. It
    is averaged over the atoms that have a phase, or over all if none has. Every rank must call
    this.
    """
    has_crystal = ranks.sum(np.count_nonzero(phases != NONE)) > 0
    fits, details = matcher.describe(atoms, phases if has_crystal else None)
    dimension = matcher.dimension
    # Translation and rotation use up d (d + 1) / 2 degrees of freedom, and expansion one more.
    freedom = details.matches * dimension - dimension * (dimension + 1) // 2 - 1
    bonds = matcher.bonds[fits.sites[np.arange(atoms.count), fits.distances.argmin(axis=1)]]
    variances = (details.squared_errors / bonds**2)[freedom > 0] / freedom[freedom > 0]
    total, count = ranks.sum([(variances * _FIXED_POINT).astype(np.int64).sum(), len(variances)])
    sigma = max(math.sqrt(total / _FIXED_POINT / max(count, 1)), _LEAST_SIGMA)
    return math.exp(round(math.log(sigma) * _SIGMA_STEPS) / _SIGMA_STEPS)


def phase_pvalues(matcher: Matcher, atoms: SortedAtoms, sigma: float) -> NDArray[np.float32]:
    """Returns (n, phases) p-values: for each atom and phase, the highest of the phase's sites."""
    distances = in_bonds(matcher, matcher.site_distances(atoms))
    pvalues = np.zeros((atoms.count, len(matcher.phases)), np.float32)
    for index, (site, phase) in enumerate(zip(matcher.sites, matcher.site_phases, strict=True)):
        model = _model(site, sigma, matcher.weights[index], matcher.dimension)
        pvalues[:, phase] = np.maximum(pvalues[:, phase], model.pvalue(distances[:, index]))
    return pvalues


@lru_cache(maxsize=512)
def _model(site: Site, sigma: float, weight: float, dimension: int) -> ThermalModel:
    # Atoms just outside the radius drift in, so the model has to know of them.
    offsets, radius = site.offsets / site.bond, site.radius / site.bond
    near = offsets[site.lengths / site.bond < radius + min(4 * sigma, 0.5)]
    environment = Environment(near[:, :dimension], radius)
    return ThermalModel(environment, sigma, pin_centres=True, boundary_weight=weight)
