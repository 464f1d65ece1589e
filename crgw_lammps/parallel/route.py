"""Sending rows of an array to other ranks, and getting answers back."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.parallel.ranks import Ranks


class Route:
    """A fixed pattern of messages, which only ranks that share something take part in.

    Args:
        counts: how many rows go to each rank. Rows are given in the order of those ranks.
    """

    def __init__(self, ranks: Ranks, counts: NDArray[Any]) -> None:
        self._ranks = ranks
        self._sent = counts.astype(np.int64)
        self._received = ranks.transpose(self._sent)

    def forward(self, rows: NDArray[Any]) -> NDArray[Any]:
        """Sends the rows to their ranks, and returns those that arrive here."""
        return self._move(rows, self._sent, self._received)

    def backward(self, rows: NDArray[Any]) -> NDArray[Any]:
        """Answers each row that came here, and returns the answers to those sent from here."""
        return self._move(rows, self._received, self._sent)

    def _move(
        self, rows: NDArray[Any], sent: NDArray[np.int64], received: NDArray[np.int64]
    ) -> NDArray[Any]:
        if self._ranks.size == 1:
            return rows
        rows = np.ascontiguousarray(rows)
        result = np.empty((received.sum(), *rows.shape[1:]), rows.dtype)
        incoming, outgoing = _by_rank(result, received), _by_rank(rows, sent)
        own = self._ranks.rank
        if own in incoming:
            incoming.pop(own)[:] = outgoing.pop(own)
        self._ranks.exchange(outgoing, incoming)
        return result


def _by_rank(rows: NDArray[Any], counts: NDArray[np.int64]) -> dict[int, NDArray[Any]]:
    ends = np.cumsum(counts)
    return {int(r): rows[ends[r] - counts[r] : ends[r]] for r in np.flatnonzero(counts)}
