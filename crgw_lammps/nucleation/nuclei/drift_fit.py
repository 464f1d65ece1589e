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
# crowd towards 1, as a front always diffuses.
_SHARES = 1 - ((np.arange(60) + 0.5) / 60) ** 4
_RULED_OUT = 0.02  # This is a ratio of likelihoods.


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
        """The interval includes that of the first part, a pure walk, unless that is ruled out.

        A walk can pass for noise by chance, so the mixture's own interval would be too narrow.
        """
        value, low, high = (self.quantile(0.5 + side * confidence / 2) for side in (0, -1, 1))
        if self.weights[0] < _RULED_OUT * self.weights.max():
            return Estimate(value, low, high)
        reach = special.stdtrit(self.degrees, 0.5 + confidence / 2) * self.scales[0]
        walk_low, walk_high = float(self.centres[0] - reach), float(self.centres[0] + reach)
        return Estimate(value, min(low, walk_low), max(high, walk_high))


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
    # In this basis both the walk and the noise have independent components, whatever their shares.
    strengths, basis = linalg.eigh(len(blocks) * walk, noise / 2)
    variances = np.outer(_SHARES, strengths) + (1 - _SHARES)[:, None]
    terms, means = basis.T @ terms, basis.T @ means
    inverses = np.linalg.inv(np.einsum("bi,bj,sb->sij", terms, terms, 1 / variances))
    best = np.einsum("sij,sj->si", inverses, (means / variances) @ terms)
    misfits = np.maximum(np.sum((means - best @ terms.T) ** 2 / variances, axis=1), 1e-24)
    degrees = len(blocks) - degree - 1
    likelihoods = np.linalg.slogdet(inverses)[1] - np.log(variances).sum(axis=1)
    likelihoods -= degrees * np.log(misfits)
    scales = np.sqrt(inverses[:, 0, 0] * misfits / degrees)
    return _Mixture(special.softmax(likelihoods / 2), best[:, 0], scales, degrees)
