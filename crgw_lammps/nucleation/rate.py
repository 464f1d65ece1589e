"""The nucleation rate and the critical size of a set of independent runs, with uncertainties."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from crgw_lammps.nucleation.first_passage import (
    FEWEST_SIZES,
    Curve,
    Run,
    Waits,
    first_passages,
    passage_curve,
)
from crgw_lammps.nucleation.growth import NUCLEUS_ATOMS, Growth
from crgw_lammps.nucleation.starts import sort_by_start

CONFIDENCE = 0.95
_TAIL = (1 - CONFIDENCE) / 2
_FEWEST_NUCLEI = 5
_LAG_SIGMAS, _LAG_EXCESS = 2.33, 0.05  # Significant at 1%, and large enough to matter.
# If no trigger fired, a nucleus must end with NUCLEUS_ATOMS atoms, and with this many times the
# usual largest cluster of the early rows.
_NUCLEUS_RATIO = 5


class Estimate(NamedTuple):
    """A value and its CONFIDENCE interval."""

    value: float
    low: float
    high: float

    def scaled(self, factor: float) -> "Estimate":
        return Estimate(self.value * factor, self.low * factor, self.high * factor)


@dataclass(frozen=True)
class Nucleation:
    """What a set of runs says. What they cannot tell is None.

    Attributes:
        runs: all of them. Only those that start without a crystal enter the estimates.
        size: the size from which a run counts as nucleated.
        rate: nuclei per unit time in one box. With none seen it is 0, with an upper bound.
        notes: reasons to doubt the estimates.
        growth: for each run, what became of its crystal; None if it started without one.
        reached: how many runs reached `size`. One that ended well past the critical size has
            nucleated even if it did not.
    """

    runs: int
    nucleated: int
    size: int | None
    rate: Estimate | None
    rate_per_volume: Estimate | None
    critical_size: Estimate | None
    curve: Curve | None
    notes: tuple[str, ...]
    growth: tuple[Growth | None, ...] = ()
    reached: int | None = None

    @property
    def runs_from_melt(self) -> int:
        """How many runs waited for a nucleus."""
        return self.runs - sum(fate is not None for fate in self.growth)


def estimate_nucleation(runs: Sequence[Run], size: int | None = None) -> Nucleation:
    """Runs that ended with no nucleus count with the time that they waited.

    Those that start with a crystal waited for nothing. They get their `growth`, and no more.
    """
    starts = sort_by_start(runs)
    melts, notes = [run for run in starts.melts if run], starts.notes
    if not melts:
        found = Nucleation(0, 0, None, None, None, None, None, ())
        if not any(run.was_melt_before for run in runs):
            notes.append(
                "every run starts with a crystal, so there is no wait to measure; if the crystal "
                "was only there to be melted, skip that part with --start"
            )
    else:
        found = _from_melts(melts, size)
        if len(melts) < len(runs):
            notes.append(
                f"the estimates are from only the {len(melts)} of {len(runs)} runs that start "
                "without a crystal"
            )
    return replace(found, runs=len(runs), notes=(*notes, *found.notes), growth=tuple(starts.growth))


def _from_melts(runs: Sequence[Run], size: int | None) -> Nucleation:
    is_size_given = bool(size)
    size, notes = _within_reach(runs, size) if size else (_nucleated_size(runs), [])
    waits, curve = first_passages(runs, size or math.inf), None
    reached = int(waits.ended.sum())
    notes += [
        f"{run.name} starts with {size} atoms or more in a cluster; skip that part with --start"
        for run, time, ended in zip(runs, *waits, strict=True)
        if ended and time == 0
    ]
    if size and size >= FEWEST_SIZES and np.count_nonzero(waits.times[waits.ended]) >= 2:
        curve = passage_curve(runs, size)
        waits = curve.births
        notes += _doubts(curve, size)
    elif waits.ended.any():
        if size and not is_size_given:
            waits = _until_growth(runs, waits, size)
        notes.append(
            f"the critical size needs 2 runs that grow to {size} atoms"
            if size and size >= FEWEST_SIZES
            else f"the critical size needs a --size of {FEWEST_SIZES} atoms or more"
        )
    grown = _with_nucleus(runs)
    missed = [run for run, ended in zip(runs, waits.ended, strict=True) if not ended]
    if count := sum(any(run is one for one in grown) for run in missed) if is_size_given else 0:
        notes.append(
            f"{count} of {len(runs)} runs ended with a nucleus of under {size} atoms and count as "
            "still waiting, so the rate and its bounds may be too low; give a smaller --size"
        )
    volumes = [
        run.volumes[run.times - run.times[0] <= time].mean()
        for run, time in zip(runs, waits.times, strict=True)
    ]
    return Nucleation(
        runs=len(runs),
        nucleated=int(waits.ended.sum()),
        size=size,
        rate=_rate(waits, waits.times.sum()),
        rate_per_volume=_rate(waits, float(waits.times @ volumes)),
        critical_size=_critical_size(curve) if curve else None,
        curve=curve,
        notes=tuple(notes),
        reached=reached,
    )


def _until_growth(runs: Sequence[Run], waits: Waits, size: int) -> Waits:
    """Ends each wait where the nucleus last left the usual size of its run's melt.

    A lone nucleus gives no critical size, and it may reach its peak long after the box has frozen.
    """
    times = waits.times.copy()
    for index in np.flatnonzero(waits.ended & (waits.times > 0)).tolist():
        run = runs[index]
        if len(before := run.largest[: np.argmax(run.largest >= size / 2)]):
            row = np.flatnonzero(before <= np.median(before))[-1] + 1
            times[index] = run.times[row] - run.times[0]
    return Waits(times, waits.ended)


def _within_reach(runs: Sequence[Run], size: int) -> tuple[int, list[str]]:
    """Returns `size`, or else a smaller size and a note if runs halted before they reached it."""
    grown, lengths = _with_nucleus(runs), [np.ptp(run.times) for run in runs]
    halted = [run for run in grown if np.ptp(run.times) < max(lengths)]
    if halted and lengths.count(max(lengths)) == 1:  # A time limit would give equal lengths.
        halted = grown
    # A run that ended far below the others was cut off, and did not halt on its nucleus.
    floor = np.median([run.largest.max() for run in grown] or [0]) / 2
    short = [peak for run in halted if floor <= (peak := int(run.largest.max())) < size]
    if not short:
        return size, []
    return min(short), [
        f"{len(short)} of {len(runs)} runs stopped with a nucleus before it had {size} atoms, so "
        f"{min(short)} is used in place of --size {size}; to go further, halt the runs later"
    ]


def _with_nucleus(runs: Sequence[Run]) -> list[Run]:
    triggered = [run for run in runs if run.trigger is not None]
    usual = np.median([np.median(run.largest[: len(run.largest) // 4 + 1]) for run in runs])
    smallest = 0 if triggered else max(NUCLEUS_ATOMS, _NUCLEUS_RATIO * usual)
    # A cluster that fired the trigger and then melted was no nucleus.
    return [r for r in triggered or runs if r.largest[-1] >= max(r.largest.max() / 2, smallest)]


def _nucleated_size(runs: Sequence[Run]) -> int | None:
    """The largest size that every run with a nucleus reached.

    Beyond it, runs that halted on detection are censored. They stopped because they were about to
    pass, so counting them as still waiting would stretch the mean times without limit.
    """
    grown = _with_nucleus(runs)
    if not grown:
        return None
    longest = max(np.ptp(run.times) for run in runs)
    peaks = [run.largest.max() for run in grown]
    halted = [run.largest.max() for run in grown if np.ptp(run.times) < longest]
    # A nucleus that is small only because time ran out does not hold the others back.
    floor = min(halted, default=max(peaks)) / 2
    return int(min(peak for peak in peaks if peak >= floor))


def _rate(waits: Waits, exposure: float) -> Estimate | None:
    """Returns the rate with its exact Poisson interval, which is one-sided with no events."""
    if not exposure > 0:
        return None
    events = int(waits.ended.sum())
    if not events:
        return Estimate(0.0, 0.0, -math.log(1 - CONFIDENCE) / exposure)
    low, high = special.gammaincinv([events, events + (not waits.ended.all())], [_TAIL, 1 - _TAIL])
    return Estimate(events, float(low), float(high)).scaled(1 / exposure)


def _critical_size(curve: Curve) -> Estimate | None:
    """Resampling few runs understates their spread, and Student's t makes up for it."""
    if not curve.sizes[0] < curve.fit.critical < curve.sizes[-1]:  # The fit has run into a limit.
        return None
    nuclei = int(curve.births.ended.sum())
    spread = np.log(curve.resampled_sizes).std() * math.sqrt(nuclei / (nuclei - 1))
    factor = math.exp(special.stdtrit(nuclei - 1, 1 - _TAIL) * spread)
    return Estimate(1, 1 / factor, factor).scaled(float(curve.fit.critical))


def _has_lag(waits: Waits) -> bool:
    """Laplace's test: at a steady rate, events spread evenly over the total time waited."""
    waited = np.minimum.outer(waits.times[waits.ended], waits.times).sum(axis=1)
    shares = np.sort(waited)[: -1 if waits.ended.all() else None] / waits.times.sum()
    return bool(shares.mean() - 0.5 > max(_LAG_SIGMAS / math.sqrt(12 * len(shares)), _LAG_EXCESS))


def _doubts(curve: Curve, size: int) -> list[str]:
    fit, nuclei = curve.fit, curve.births.ended.sum()
    doubts = {
        f"only {nuclei} runs nucleated, so the estimates are rough": nuclei < _FEWEST_NUCLEI,
        f"the curve has no plateau by {size} atoms; let the runs go on to larger clusters": (
            fit.critical + 1.2 * fit.width > size
        ),
        "the first cluster of any size went on to grow, so the runs tell no critical size; analyse "
        "more often, as embryos may come and go unseen": fit.critical <= curve.sizes[0],
        "growing takes about as long as nucleating, so the barrier is low and the estimates are "
        "doubtful; undercool less or use a smaller box": fit.slowness * fit.critical > fit.tau / 3,
        "nuclei grow more frequent with time, so the melt was still relaxing and the rate is below "
        "its steady value; skip the lag with --start, or undercool less": _has_lag(curve.births),
    }
    return [doubt for doubt, applies in doubts.items() if applies]
