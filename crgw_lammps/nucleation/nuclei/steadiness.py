"""Whether melts are steady in time, and alike, so that their clusters may be pooled."""

from collections.abc import Sequence

import numpy as np
from scipy import signal, special

from crgw_lammps.nucleation.first_passage import Floats
from crgw_lammps.nucleation.nuclei.correlated import FEWEST_ROWS, variance_of_mean

_CHANCE = 0.002  # Several tests are made, and together they should seldom raise a false alarm.
_EARLY_SHARES = (0.1, 0.3)  # A quench shows best in the first, and a ramp in the second.


def drift(runs: Sequence[Floats], least: float) -> float | None:
    """Returns the relative change from early to late, if it is sure and over `least`."""
    runs = [series for series in runs if len(series) >= 2 * FEWEST_ROWS]
    level = np.concatenate(runs).mean() if runs else 0
    if not level > 0:
        return None
    weights = np.array([len(series) for series in runs]) / sum(map(len, runs))
    late = weights @ [series[len(series) // 2 :].mean() for series in runs]
    for share in _EARLY_SHARES:
        earlies, rests = zip(*(np.split(x, [round(share * len(x))]) for x in runs), strict=True)
        early = weights @ [series.mean() for series in earlies]
        # The scatter comes from the rest less its trend, or the drift would hide itself.
        variances, degrees = np.transpose([variance_of_mean(signal.detrend(x)) for x in rests])
        variances *= degrees / (degrees - 1) * (1 - share)
        # Clusters come in bursts, so a stretch with more of them also scatters more.
        parts = weights**2 * variances * (2 + max(early / level, 1) ** 2 / share)
        if abs(late - early) > least * level and _is_sure(
            late - early, parts, degrees - 1, _CHANCE
        ):
            return float((late - early) / level)
    return None


def odd_one_out(runs: Sequence[Floats], least: float) -> int | None:
    """Returns the run whose mean differs most from the others', if surely and by over `least`."""
    filled = [index for index, series in enumerate(runs) if len(series)]
    longest = max(map(len, runs), default=0)
    if len(filled) < 2 or longest < FEWEST_ROWS:
        return None
    means = np.array([runs[index].mean() for index in filled])
    lengths = np.array([len(runs[index]) for index in filled])
    # Like runs share one variance a row. The long ones tell it, and the short ones are held to it.
    long = [series for series in runs if len(series) >= min(4 * FEWEST_ROWS, longest)]
    variances, degrees = np.transpose([variance_of_mean(series) for series in long])
    per_row = np.average(variances * [len(series) for series in long], weights=degrees)
    rest = lengths.sum() - lengths
    gaps = means - (lengths @ means - lengths * means) / rest
    parts = per_row * (np.maximum(means / max(means.mean(), 1e-300), 1) ** 2 / lengths + 1 / rest)
    worst = int(np.argmax(gaps**2 / np.maximum(parts, 1e-300)))
    chance = _CHANCE / len(filled)
    is_sure = _is_sure(gaps[worst], parts[[worst]], degrees.sum(keepdims=True), chance)
    return filled[worst] if is_sure and abs(gaps[worst]) > least * means.mean() else None


def _is_sure(change: float, variances: Floats, degrees: Floats, chance: float) -> bool:
    """Welch's test of a change whose variance is the sum of these parts."""
    if not variances.sum() > 0:
        return True
    joint = 1 / np.sum((variances / variances.sum()) ** 2 / degrees)
    return bool(abs(change) > special.stdtrit(joint, 1 - chance / 2) * np.sqrt(variances.sum()))
