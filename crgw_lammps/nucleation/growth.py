"""Whether a run starts with a crystal, and what becomes of that crystal."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import optimize

from crgw_lammps.nucleation.first_passage import Floats, Run

Outcome = Literal["grew", "shrank", "dissolved", "neither"]

NUCLEUS_ATOMS = 50  # This is also the default size of the trigger.
_SMALLEST_SEED, _SURELY_CRYSTAL = 20, 300
_ROWS_OF_A_SEED = 3
# In a melt, the largest cluster can reach this factor times the mean size of the others, times
# ln(1 + their number).
_MELT_TAIL = 4
_NOISE_FACTOR = 3
_MEDIAN_TO_SIGMA = 1.4826


@dataclass(frozen=True)
class Growth:
    """What became of the crystal that a run started with. Sizes are in atoms.

    Attributes:
        outcome: "neither" if the change is within the noise.
        noise: the standard deviation of the size about its trend.
        dissolved_at: the time from which only melt was left, if that came about.
        nucleated_at: the time at which a new crystal then formed, if one did.
        nucleated_before_start: whether the crystal formed from the melt in rows that were skipped.
    """

    name: str
    outcome: Outcome
    first_size: int
    last_size: int
    noise: float
    dissolved_at: float | None = None
    nucleated_at: float | None = None
    nucleated_before_start: bool = False


def starts_with_crystal(run: Run) -> bool:
    """Whether the first row's largest cluster is more than a fluctuation of the melt.

    The trigger alone cannot tell, since a seed may be smaller and a log need not have one.
    """
    if run.has_crystal is not None:
        return run.has_crystal
    size = run.largest[0]
    if run.trigger == run.times[0] and not run.is_trigger_spent and size >= _SMALLEST_SEED / 2:
        return True
    rest = max((run.solid or 0) - size, 0)
    if size >= NUCLEUS_ATOMS:
        others = max((run.clusters or 0) - 1, 1)
        by_chance = _MELT_TAIL * rest / others * math.log(1 + others)
        return bool(size >= min(_SURELY_CRYSTAL, rest / 2, by_chance))
    if size < max(_SMALLEST_SEED, 2 * rest):
        return False
    # So small a seed must either last for a while, or dwarf all that the melt makes later.
    first, later = run.largest[:_ROWS_OF_A_SEED], run.largest[_ROWS_OF_A_SEED:]
    return bool(first.min() >= 0.7 * size or later.max(initial=0) <= size / 2)


def growth_of(run: Run) -> Growth:
    """Returns what became of the crystal that a run starts with."""
    sizes = run.largest
    first, last = round(float(sizes[0])), round(float(sizes[-1]))
    melt = min(first / 4, np.clip(first / 50, 15, NUCLEUS_ATOMS))
    is_melt = sizes <= melt
    # One low row is not enough, as the labels of a hot crystal can flicker.
    gone = np.flatnonzero(is_melt & np.append(is_melt[1:], True))
    if len(gone):
        row = int(gone[0])
        born = lasting_passage(run.times[row:], sizes[row:], max(NUCLEUS_ATOMS, 2 * melt))
        noise = _noise(sizes[: row + 1])
        gone_at = float(run.times[row])
        return Growth(run.name, "dissolved", first, last, noise, gone_at, born, run.was_melt_before)
    noise = _noise(sizes)
    outcome: Outcome = "grew" if last > first else "shrank"
    is_noise = abs(last - first) <= _NOISE_FACTOR * noise
    outcome = "neither" if is_noise else outcome
    return Growth(run.name, outcome, first, last, noise, nucleated_before_start=run.was_melt_before)


def lasting_passage(times: Floats, sizes: Floats, size: float) -> float | None:
    """The time from which the sizes stay above `size`, if they end so and not by a flicker."""
    row = int(np.flatnonzero(sizes <= size).max(initial=-1)) + 1
    is_lasting = len(sizes) - row >= _ROWS_OF_A_SEED or sizes[-1] > 2 * size
    return float(times[row]) if is_lasting else None


def _noise(sizes: Floats) -> float:
    """The largest of the scatter from row to row, the slow wandering, and the counting error."""
    jitter = 0.0
    if len(sizes) > 2 * _ROWS_OF_A_SEED:  # In fewer rows, a change of pace would pass for noise.
        jitter = _MEDIAN_TO_SIGMA * np.median(np.abs(np.diff(sizes, 2))) / math.sqrt(6)
    # The trend is monotonic and not straight, so that filling the box does not count as noise.
    trend = optimize.isotonic_regression(sizes, increasing=bool(sizes[-1] >= sizes[0])).x
    return float(max(jitter, np.std(sizes - trend), math.sqrt(sizes[0])))
