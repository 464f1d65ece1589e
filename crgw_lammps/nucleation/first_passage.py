"""Mean first-passage times of the largest cluster, and the critical size that they show.

The mean time at which the largest cluster first reaches n atoms is fitted with

    t(n) = (tau / 2) [1 + erf((n - n*) / width)] + slowness * max(n - n*, 0)

The first term is that of J. Wedekind, R. Strey and D. Reguera, J. Chem. Phys. 126, 134103 (2007),
where n* is the critical size. The second is the time that a nucleus takes to grow. Fitting tau too
would let that term absorb part of it, so tau is measured: it is the mean wait for a nucleus that
passes n* for good.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

Floats = NDArray[np.float64]

FEWEST_SIZES = 8
_RESAMPLES = 300
_SIZES_ON_CURVE = 200
_FIT_REACH = 3.0  # In critical sizes. Further out, growth is far from linear.
_REFINEMENTS = 5


@dataclass(frozen=True)
class Run:
    """One replica.

    Attributes:
        largest: the size that is followed, which need not be a whole number.
        trigger: the time of first passage, if its trigger fired.
        is_trigger_spent: whether that was before the first of `times`.
        atoms: in the first row, if the log tells.
        solid: how many of those had a phase of the largest cluster.
        clusters: how many clusters there were.
        was_melt_before: whether it was a melt in rows that were skipped.
        noun: what `largest` is the size of.
        has_crystal: whether it starts with one, if that is already decided.
    """

    name: str
    times: Floats
    largest: Floats
    volumes: Floats
    trigger: float | None = None
    is_trigger_spent: bool = False
    atoms: float | None = None
    solid: float | None = None
    clusters: float | None = None
    was_melt_before: bool = False
    noun: str = "largest cluster"
    has_crystal: bool | None = None


class Waits(NamedTuple):
    """How long each run waited, and whether the wait ended or the run did."""

    times: Floats
    ended: NDArray[np.bool_]

    def mean(self, weights: Floats) -> Floats:
        """Returns the total time waited, divided by the number of waits that ended.

        This is the likeliest mean at a constant rate. `weights` says how often each run counts.
        """
        return (weights @ self.times) / (weights @ self.ended)


class Fit(NamedTuple):
    """The parameters of t(n)."""

    tau: float
    critical: float
    width: float
    slowness: float

    def times(self, sizes: Floats) -> Floats:
        beyond = sizes - self.critical
        crossing = self.tau / 2 * (1 + special.erf(beyond / self.width))
        return crossing + self.slowness * np.maximum(beyond, 0)


@dataclass(frozen=True)
class Curve:
    """Mean first-passage times against size.

    Attributes:
        errors: the standard error of each of `times`.
        births: each run's wait for its nucleus, which `fit.tau` is the mean of.
        resampled_sizes: the critical size for each of many draws of the runs, with replacement.
    """

    sizes: Floats
    times: Floats
    errors: Floats
    fit: Fit
    births: Waits
    resampled_sizes: Floats


def first_passages(runs: Sequence[Run], sizes: Floats | float) -> Waits:
    """(runs, sizes) the waits for the largest cluster to reach each size."""
    times, ended = [], []
    for run in runs:
        rows = np.searchsorted(np.maximum.accumulate(run.largest), sizes)
        ended.append(rows < len(run.times))
        times.append(run.times[np.minimum(rows, len(run.times) - 1)] - run.times[0])
    return Waits(np.array(times), np.array(ended))


def passage_curve(runs: Sequence[Run], size: int) -> Curve:
    """Fits the curve up to `size` atoms. Some run must have waited for that size and seen it."""
    once_each = np.ones(len(runs))
    sizes = _sizes_up_to(size)
    times = first_passages(runs, sizes).mean(once_each)
    critical = _steepest_size(sizes, times)
    for _ in range(_REFINEMENTS):
        sizes = _sizes_up_to(min(size, max(_FIT_REACH * critical, FEWEST_SIZES)))
        passages, births = first_passages(runs, sizes), _births(runs, size, critical)
        times = passages.mean(once_each)
        fit = _fit(sizes, times, float(births.mean(once_each)), critical)
        critical = fit.critical
    shares = once_each / len(runs)
    draws = np.random.default_rng(0).multinomial(len(runs), shares, _RESAMPLES).astype(float)
    draws = draws[(draws @ births.ended > 0) & (draws @ births.times > 0)]
    curves = passages.mean(draws)
    fits = [
        _fit(sizes, curve, tau, critical)
        for curve, tau in zip(curves, births.mean(draws), strict=True)
    ]
    return Curve(sizes, times, curves.std(axis=0), fit, births, np.array(fits)[:, 1])


def _sizes_up_to(size: float) -> Floats:
    return np.unique(np.linspace(1, int(size), _SIZES_ON_CURVE).round())


def _steepest_size(sizes: Floats, times: Floats) -> float:
    """Returns where the time rises most with the log of the size, short of the final growth."""
    rises = np.interp(1.2 * sizes, sizes, times) - np.interp(sizes / 1.2, sizes, times)
    return float(sizes[np.argmax(rises * (times <= 0.7 * times[-1]))])


def _births(runs: Sequence[Run], size: int, critical: float) -> Waits:
    """The waits until the largest cluster passed the critical size for good."""
    times, ended = [], []
    for run in runs:
        reached = np.flatnonzero(run.largest >= size)
        ended.append(len(reached) > 0 or run.largest[-1] >= _FIT_REACH * critical)
        row = reached[0] if len(reached) else len(run.times) - 1
        if ended[-1]:
            row = np.flatnonzero(run.largest[:row] < critical).max(initial=min(row, 1) - 1) + 1
        times.append(run.times[row] - run.times[0])
    return Waits(np.array(times), np.array(ended))


def _fit(sizes: Floats, times: Floats, tau: float, critical: float) -> Fit:
    """Fits t(n) by least squares, from a first guess at the critical size."""
    units = np.array([critical, critical, tau / sizes[-1]])

    def fit_of(numbers: Floats) -> Fit:
        middle, width, slowness = (np.abs(numbers) + 1e-9) * units
        return Fit(tau, min(max(middle, 1), sizes[-1]), width, slowness)

    def misfit(numbers: Floats) -> Floats:
        return (fit_of(numbers).times(sizes) - times) / tau

    return fit_of(optimize.leastsq(misfit, [1, 0.3, 0.1], xtol=1e-5, full_output=True)[0])
