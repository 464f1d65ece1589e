"""The one wrapper around an MPI communicator. Without one there is a single rank, and no MPI.

An exception on one rank normally leaves the others waiting in their next collective call. So
inside `with ranks.together()`, each call starts with a sum of "have you failed?" flags. A rank
that has failed joins that sum from its exception handler, and then all of them raise.
"""

import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from crgw_lammps.errors import CrgwError

Value = TypeVar("Value")

_TAG = 26487  # Any tag that LAMMPS does not use.


class Ranks:
    """The processes that share a task. Every method is collective: all ranks must call it.

    Args:
        comm: an mpi4py communicator, or None.
    """

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.size: int = 1 if comm is None else comm.Get_size()
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self._open_blocks = 0
        self._shared_error: BaseException | None = None

    @classmethod
    def of(cls, comm: Any) -> "Ranks":
        """Wraps a communicator or None. A `Ranks` is returned as it is."""
        if isinstance(comm, Ranks):
            return comm
        if not (comm is None or hasattr(comm, "Get_size")):
            raise CrgwError(
                f"comm must be an mpi4py communicator, such as MPI.COMM_WORLD: {comm!r}"
            )
        return cls(comm)

    @contextmanager
    def together(self) -> Iterator[None]:
        """An exception in this block, on any rank, is raised on all.

        The block must communicate through this object only, so it cannot hold a LAMMPS command.
        The other ranks get a `CrgwError` for bad input, and a `RuntimeError` for anything else.
        """
        self._open_blocks += 1
        try:
            yield
            self._check_for_errors()
        except BaseException as error:
            if error is not self._shared_error:
                self._check_for_errors(error)
            raise
        finally:
            self._open_blocks -= 1
            if not self._open_blocks:
                self._shared_error = None

    def is_from_another_rank(self, error: BaseException) -> bool:
        """Says whether this error stands for another rank's, and so must pass on unchanged."""
        return error is self._shared_error

    def sum(self, values: ArrayLike) -> NDArray[Any]:
        """The sum over ranks, element by element."""
        mine = np.array(values)
        return mine if self.size == 1 else self._on_arrays("Allreduce", mine, mine.shape)

    def least(self, values: NDArray[Any]) -> NDArray[Any]:
        """The minimum over ranks, element by element."""
        if self.size == 1:
            return values
        from mpi4py import MPI

        return self._on_arrays("Allreduce", values, values.shape, op=MPI.MIN)

    def any(self, condition: bool | np.bool_) -> bool:
        """Whether the condition holds on at least one rank."""
        return bool(condition if self.size == 1 else self.sum(int(condition)))

    def gather(self, values: ArrayLike) -> NDArray[Any]:
        """Every rank's numbers, stacked along a new first axis."""
        mine = np.array(values)
        shape = self.size, *mine.shape
        return mine[None] if self.size == 1 else self._on_arrays("Allgather", mine, shape)

    def transpose(self, values: NDArray[np.int64]) -> NDArray[np.int64]:
        """Sends `values[r]` to rank r, and returns what each rank sent here."""
        return values if self.size == 1 else self._on_arrays("Alltoall", values, values.shape)

    def gather_objects(self, value: Value) -> list[Value]:
        """Every rank's value, which may be any small Python object."""
        self._check_for_errors()
        return [value] if self.size == 1 else self.comm.allgather(value)

    def broadcast(self, value: Value) -> Value:
        """The value that the first rank has."""
        self._check_for_errors()
        return value if self.size == 1 else self.comm.bcast(value)

    def exchange(
        self, outgoing: dict[int, NDArray[Any]], incoming: dict[int, NDArray[Any]]
    ) -> None:
        """Sends each array of `outgoing` to its rank, and fills those of `incoming`."""
        self._check_for_errors()
        requests = [self.comm.Irecv(part, peer, _TAG) for peer, part in incoming.items()]
        requests += [self.comm.Isend(part, peer, _TAG) for peer, part in outgoing.items()]
        for request in requests:
            request.Wait()

    def send_to_first(self, value: Value, receive: Callable[[Value], object]) -> None:
        """Calls `receive` on the first rank with each rank's value, holding one at a time."""
        self._check_for_errors()
        if self.rank:
            self.comm.recv(source=0, tag=_TAG)
            self.comm.send(value, dest=0, tag=_TAG)
            return
        others = map(self._fetch, range(1, self.size))
        try:
            receive(value)
            for other in others:
                receive(other)
        finally:
            for _ in others:  # After an error, the remaining ranks are still waiting to send.
                pass

    def all_arrive_within(self, seconds: float) -> bool:
        """A barrier with a time limit. After a miss, the communicator is of no further use."""
        if self.size == 1:
            return True
        arrival, deadline = self.comm.Ibarrier(), time.monotonic() + seconds
        while not arrival.Test():
            if time.monotonic() > deadline:
                return False
            time.sleep(0.002)
        return True

    def duplicate(self) -> "Ranks":
        """The same ranks, with messages that cannot mix with these. Call `free` when done."""
        return Ranks(self.comm.Dup() if self.size > 1 else None)

    def on_this_node(self) -> "Ranks":
        """Returns the ranks that share memory with this one. Call `free` when done."""
        if self.size == 1:
            return Ranks()
        from mpi4py import MPI

        return Ranks(self.comm.Split_type(MPI.COMM_TYPE_SHARED))

    def free(self) -> None:
        """Releases the communicator: an MPI library has only so many."""
        if self.comm is not None:
            from mpi4py import MPI

            if not MPI.Is_finalized():
                self.comm.Free()
            self.comm = None

    def _fetch(self, rank: int) -> Any:
        self.comm.send(None, dest=rank, tag=_TAG)
        return self.comm.recv(source=rank, tag=_TAG)

    def _on_arrays(
        self, name: str, mine: NDArray[Any], shape: tuple[int, ...], **options: Any
    ) -> NDArray[Any]:
        result = np.empty(shape, mine.dtype)
        self._check_for_errors()
        getattr(self.comm, name)(mine, result, **options)
        return result

    def _check_for_errors(self, own: BaseException | None = None) -> None:
        """Raises if another rank has failed. `own` is this rank's error, if it has one."""
        if self.size == 1 or not self._open_blocks:
            return
        failures = np.empty((), np.int64)
        self.comm.Allreduce(np.array(own is not None, np.int64), failures)
        if not failures:
            return
        errors = self.comm.allgather(own and _for_other_ranks(own, self.rank))
        self._shared_error = own or next(filter(None, errors))
        if own is None:
            raise self._shared_error


def _for_other_ranks(error: BaseException, rank: int) -> Exception:
    """Returns a copy of an error that can always be pickled, and so sent to other ranks."""
    if isinstance(error, CrgwError | OSError):
        return CrgwError(str(error))
    return RuntimeError(f"rank {rank} failed:\n{''.join(traceback.format_exception(error))}")
