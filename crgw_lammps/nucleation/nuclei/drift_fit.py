"""The drift of a position that also diffuses, and is measured with noise.

    x(t) = x0 + v t + sqrt(2 D) W(t) + noise

W is a random walk. It makes the residuals of a straight line strongly correlated, so the errors of
ordinary least squares are far too small. For a given ratio of diffusion to noise, generalised least
squares gives v a Student's t distribution. One run tells that ratio poorly, so the distributions
are averaged over it, weighted by its restricted likelihood.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special

from crgw_lammps.nucleation.first_passage import Floats
from crgw_lammps.nucleation.rate import CONFIDENCE, Estimate

# The rows are averaged in blocks, as the noise of one row is often like that of the next.
_BLOCKS = 24
# These shares of diffusion in the variance from block to block are equally likely beforehand. They
# crowd towards 1, as a front always diffuses and the interval is too narrow if that is missed.
_SHARES = 1 - ((np.arange(60) + 0.5) / 60) ** 4


class _Mixture(NamedTuple):
    """A weighted sum of Student's t distributions."""

    weights: Floats
    centres: Floats
    scales: Floats
    degrees: int

    def quantile(self, chance: float) -> float:
        def excess(value: float) -> float:
            below = special.stdtr(self.degrees, (value - self.centres) / self.scales)
            return float(self.weights @ below - chance)

        reach = 100 * self.scales.max()
        ends = self.centres.min() - reach, self.centres.max() + reach
        return float(optimize.brentq(excess, *ends, xtol=1e-12 * reach))

    def estimate(self, confidence: float) -> Estimate:
        return Estimate(*(self.quantile(0.5 + side * confidence / 2) for side in (0, -1, 1)))


def fit_velocity(times: Floats, positions: Floats) -> Estimate:
    """Returns v with its interval."""
    return _highest_term(times, positions, 1).estimate(CONFIDENCE).scaled(1 / float(np.ptp(times)))


def fit_change(times: Floats, positions: Floats, confidence: float) -> Estimate:
    """Returns by how much v changes from the first time to the last, if it does so evenly."""
    return _highest_term(times, positions, 2).estimate(confidence).scaled(2 / float(np.ptp(times)))


def _highest_term(times: Floats, positions: Floats, degree: int) -> _Mixture:
    """Fits a polynomial in a time that goes from 0 to 1, and returns its highest coefficient."""
    clock = (times - times[0]) / np.ptp(times)
    blocks = np.array_split(np.arange(len(clock)), min(_BLOCKS, len(clock)))
    terms = np.array([np.vander(clock[block], degree + 1).mean(axis=0) for block in blocks])
    means = np.array([positions[block].mean() for block in blocks]) - positions[0]
    # Two points of a walk share the variance up to the earlier of their times.
    walk = np.minimum.outer(terms[:, -2], terms[:, -2])
    for index, block in enumerate(blocks):
        is_earlier = 2 * np.arange(len(block), 0, -1) - 1
        walk[index, index] = is_earlier @ clock[block] / len(block) ** 2
    noise = np.diag([len(blocks[0]) / len(block) for block in blocks])
    degrees, fits = len(blocks) - degree - 1, []
    for share in _SHARES:
        root = linalg.cholesky(share * len(blocks) * walk + (1 - share) * noise / 2, lower=True)
        white = linalg.solve_triangular(root, np.column_stack([terms, means]), lower=True)
        inverse = linalg.inv(white[:, :-1].T @ white[:, :-1])
        best = inverse @ white[:, :-1].T @ white[:, -1]
        misfit = max(np.sum((white[:, -1] - white[:, :-1] @ best) ** 2), 1e-24)
        likelihood = np.linalg.slogdet(inverse)[1] / 2 - np.log(root.diagonal()).sum()
        likelihood -= degrees / 2 * np.log(misfit)
        fits.append((likelihood, best[0], np.sqrt(inverse[0, 0] * misfit / degrees)))
    likelihoods, centres, scales = np.transpose(fits)
    return _Mixture(special.softmax(likelihoods), centres, scales, degrees)
