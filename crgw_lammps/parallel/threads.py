"""Sharing a loop between threads. Kernels release the GIL, so plain threads are enough."""

import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import pairwise

from crgw_lammps.parallel.mpiexec import ranks_on_node
from crgw_lammps.parallel.ranks import Ranks

_SMALLEST_SHARE = 500  # Below this, starting a thread costs more than it saves.


def threads_in(variable: str) -> int | None:
    """Reads a number of threads from the environment. Of OpenMP's lists, it takes the first."""
    word = os.environ.get(variable, "").split(",")[0].strip()
    return max(int(word), 1) if word.isdigit() else None


def default_threads(ranks: int) -> int:
    """Returns the number of threads to use if the user gives none.

    That is Numba's setting, or else OMP_NUM_THREADS, or else one under MPI and all cores without.
    """
    import numba

    with suppress(ValueError):  # Numba raises this until its threads have been used or set.
        numba.threading_layer()
        return int(numba.get_num_threads())
    unasked = 1 if ranks > 1 else int(numba.config.NUMBA_DEFAULT_NUM_THREADS)
    return threads_in("NUMBA_NUM_THREADS") or threads_in("OMP_NUM_THREADS") or unasked


def cores_per_rank(ranks: Ranks) -> int:
    """Returns how many threads a rank can run without taking a core from another.

    Every rank must call it.
    """
    affinity = getattr(os, "sched_getaffinity", lambda _: set(range(os.cpu_count() or 1)))
    mine, node = affinity(0), ranks.on_this_node()
    on_node = node.gather_objects(mine)
    node.free()
    sharing = sum(1 for cores in on_node if cores & mine)
    # Ranks of other partitions are known only to the launcher.
    fair_share = (os.cpu_count() or 1) // max(ranks_on_node(), len(on_node))
    return max(1, min(len(mine) // sharing, fair_share))


def split_among_threads(
    work: Callable[[int, int], object], count: int, threads: int, is_uneven: bool = False
) -> int:
    """Calls `work(start, stop)` on ranges that cover `count`, and returns how many there were.

    Args:
        is_uneven: the cost of an item varies, so ranges shrink towards the end to even it out.
    """
    if threads == 1 or count <= _SMALLEST_SHARE:
        work(0, count)
        return 1
    bounds = [0]
    while bounds[-1] < count:
        left = count - bounds[-1]
        share = left // (2 * threads) if is_uneven and threads > 1 else -(-count // threads)
        bounds.append(bounds[-1] + min(max(share, _SMALLEST_SHARE), left))
    ranges = deque(pairwise(bounds))

    def take_turns() -> None:
        while True:
            try:
                start, stop = ranges.popleft()
            except IndexError:
                return
            work(start, stop)

    with ThreadPoolExecutor(threads) as pool:
        others = [pool.submit(take_turns) for _ in range(min(threads, len(ranges)) - 1)]
        take_turns()
    for other in others:
        other.result()
    return len(bounds) - 1
