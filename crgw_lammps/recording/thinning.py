"""Choosing the steps that a long run can still be resumed from.

LAMMPS does not tell us when it writes a restart file. So we assume the usual schedules, which are
the end of a run and `restart N` for a round N, and keep the latest few steps of each.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

_LEADING_DIGITS = (10, 15, 20, 25, 30, 40, 50, 60, 70, 75, 80, 90)
_ROUND_INTERVALS = np.unique(
    [digits * 10**power for digits in _LEADING_DIGITS for power in range(12)]
    + [2**power for power in range(4, 40)]
)
# The latest steps and the ends of runs are likelier than any one interval, so more are kept.
_LIKELIER = 4


def steps_to_keep(
    spans: Sequence[tuple[int, int]], ends_a_run: Sequence[bool], count: int
) -> NDArray[np.bool_]:
    """Says which `count` of a run's lines to keep. The first and the last are among them.

    Args:
        spans: for each line in the order of time, the first and last step that it covers.
    """
    first, last = np.array(spans, np.int64).reshape(-1, 2).T
    has_multiple = last // _ROUND_INTERVALS[:, None] * _ROUND_INTERVALS[:, None] >= first
    likelier = np.array([np.ones(len(first), bool), ends_a_run])
    ages = np.minimum(_ages(has_multiple), _ages(likelier) / _LIKELIER)
    ages[0] = 0
    is_kept = np.zeros(len(first), bool)
    is_kept[np.lexsort((-np.arange(len(first)), ages))[:count]] = True
    return is_kept


def _ages(is_written: NDArray[np.bool_]) -> NDArray[np.float64]:
    """Returns how many restart files came after each step, under the schedule with the fewest.

    Each row of `is_written` is one schedule. A step that is in no schedule gets infinity.
    """
    later = np.cumsum(is_written[:, ::-1], axis=1)[:, ::-1] - 1.0
    return np.where(is_written, later, np.inf).min(axis=0)
