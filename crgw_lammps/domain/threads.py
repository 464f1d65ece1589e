"""Sharing a loop between threads. Kernels release the GIL, so plain threads are enough."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import pairwise
from typing import TypeVar

import numba

Outcome = TypeVar("Outcome")

_SMALLEST_SHARE = 1000  # Below this, starting a thread costs more than it saves.


def default_threads(ranks: int) -> int:
    """Numba's setting, else OMP_NUM_THREADS, else one thread under MPI and all cores without."""
    with suppress(ValueError):  # Raised until the program has used or set Numba's threads.
        numba.threading_layer()
        return int(numba.get_num_threads())
    for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        if (word := os.environ.get(name, "").split(",")[0].strip()).isdigit():
            return max(int(word), 1)
    return 1 if ranks > 1 else int(numba.config.NUMBA_DEFAULT_NUM_THREADS)


def share_out(
    work: Callable[[int, int], Outcome], count: int, threads: int, shares_per_thread: int = 1
) -> list[Outcome]:
    """Calls `work(start, stop)` on ranges that cover `count`, and returns the outcomes in order."""
    shares = min(threads * shares_per_thread, count // _SMALLEST_SHARE)
    if threads == 1 or shares <= 1:
        return [work(0, count)]
    starts, stops = zip(*pairwise(count * i // shares for i in range(shares + 1)), strict=True)
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, starts, stops))
