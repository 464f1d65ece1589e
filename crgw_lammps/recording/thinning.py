"""Choosing the steps that a long run can still be resumed from.

LAMMPS does not tell us when it writes a restart file. But scripts write one at the end of a run,
or with `restart N` for a round N, and users go on from one of the latest. So for each such habit
we count its steps back from the present, and keep those steps that come early in some count.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

_LEADING_DIGITS = (10, 15, 20, 25, 30, 40, 50, 60, 70, 75, 80, 90)
_ROUND_INTERVALS = np.unique(
    [digits * 10**power for digits in _LEADING_DIGITS for power in range(12)]
    + [2**power for power in range(4, 40)]
)
# The latest analyses and the ends of runs are likelier than any one interval, so more are kept.
_LIKELIER = 4


def steps_to_keep(
    spans: Sequence[tuple[int, int]], ends_a_run: Sequence[bool], count: int
) -> NDArray[np.bool_]:
    """Says which `count` of a run's analyses to keep. The first and the last are among them.

    Args:
        spans: for each analysis in the order of time, the first and last step that it covers.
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
    """Returns for each analysis the fewest later restart files, over the habits that write one."""
    later = np.cumsum(is_written[:, ::-1], axis=1)[:, ::-1] - 1.0
    return np.where(is_written, later, np.inf).min(axis=0)
