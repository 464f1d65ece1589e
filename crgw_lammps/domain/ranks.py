"""The communication that analysis needs. Without a communicator there is one rank and no MPI."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

_TAG = 26487  # Any tag that LAMMPS does not use.


class Ranks:
    """Collective operations on small arrays."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.size: int = 1 if comm is None else comm.Get_size()
        self.rank: int = 0 if comm is None else comm.Get_rank()

    def sum(self, values: ArrayLike) -> NDArray[Any]:
        """The sum over ranks, element by element."""
        mine = np.array(values)
        if self.size == 1:
            return mine
        result = np.empty_like(mine)
        self.comm.Allreduce(mine, result)
        return result

    def gather(self, values: ArrayLike) -> NDArray[Any]:
        """Every rank's values, stacked along a new first axis."""
        mine = np.array(values)
        if self.size == 1:
            return mine[None]
        result = np.empty((self.size, *mine.shape), mine.dtype)
        self.comm.Allgather(mine, result)
        return result

    def transpose(self, values: NDArray[np.int64]) -> NDArray[np.int64]:
        """Sends `values[r]` to rank r, and returns what each rank sent here."""
        if self.size == 1:
            return values
        result = np.empty_like(values)
        self.comm.Alltoall(values, result)
        return result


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
        """The rows that other ranks send here."""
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
        comm, own = self._ranks.comm, self._ranks.rank
        if own in incoming:
            incoming.pop(own)[:] = outgoing.pop(own)
        requests = [comm.Irecv(part, peer, _TAG) for peer, part in incoming.items()]
        requests += [comm.Isend(part, peer, _TAG) for peer, part in outgoing.items()]
        for request in requests:
            request.Wait()
        return result


def _by_rank(rows: NDArray[Any], counts: NDArray[np.int64]) -> dict[int, NDArray[Any]]:
    ends = np.cumsum(counts)
    return {int(r): rows[ends[r] - counts[r] : ends[r]] for r in np.flatnonzero(counts)}
