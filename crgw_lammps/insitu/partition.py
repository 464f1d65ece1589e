"""The ranks of one LAMMPS partition: how they agree, take turns and fail."""

import ctypes
import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn, TypeVar

from crgw_lammps.errors import CrgwError
from crgw_lammps.insitu.binding import Lammps
from crgw_lammps.insitu.launchers import ranks_on_node

Value = TypeVar("Value")

_SECONDS_TO_WAIT_FOR_OTHERS = 2.0
_SECONDS_TO_FORWARD_OUTPUT = 0.3


def running_mpi() -> Any:
    """mpi4py's MPI module, on the library that LAMMPS has loaded and started."""
    import mpi4py

    mpi4py.rc.initialize = False
    from mpi4py import MPI

    if not MPI.Is_initialized():
        raise CrgwError(
            "mpi4py and LAMMPS use different MPI libraries; build mpi4py with the MPI of "
            "this LAMMPS: MPICC=/path/to/mpicc pip install --force-reinstall --no-binary "
            "mpi4py mpi4py"
        )
    return MPI


def report(error: BaseException, where: str = "") -> None:
    """Show an error; with its traceback, unless it is about the user's input."""
    ctypes.CDLL(None).fflush(None)
    if not isinstance(error, CrgwError):
        traceback.print_exception(error)
    sys.stderr.write(f"crgw: error{where}: {str(error) or type(error).__name__}\n")
    sys.stderr.flush()


def end_job(together: bool) -> NoReturn:
    """Exit with status 1. `together` says that every rank of the job is doing so."""
    sys.stdout.flush()
    sys.stderr.flush()
    ctypes.CDLL(None).fflush(None)  # LAMMPS's log and dumps
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.Is_initialized():
        if together or mpi.COMM_WORLD.size == 1:
            mpi.Finalize()
        else:
            time.sleep(_SECONDS_TO_FORWARD_OUTPUT)
            mpi.COMM_WORLD.Abort(1)
    os._exit(1)


class Partition:
    """Every method but `fail` is collective.

    Attributes:
        comm: a communicator of our own; None on a single rank.
    """

    def __init__(self, lammps: Lammps) -> None:
        self.rank = lammps.setting("world_rank")
        self.size = lammps.setting("world_size")
        self._leads_job = lammps.setting("universe_rank") == 0
        self.comm: Any = None
        if lammps.setting("universe_size") > 1:
            self._mpi = running_mpi()
        if self.size > 1:
            world = self._mpi.Comm.f2py(lammps.api["get_mpi_comm"]())
            self.comm, self._failed = world.Dup(), world.Dup()

    def close(self) -> None:
        if self.comm is not None:
            self.comm.Free()
            self._failed.Free()
            self.comm = None

    def combine(self, value: Value, merge: Callable[[Value, Value], Value]) -> Value:
        return value if self.comm is None else self.comm.allreduce(value, op=merge)

    def any(self, condition: bool) -> bool:
        return self.combine(condition, max)

    def share(self, value: Value) -> Value:
        """The value that the first rank has."""
        return value if self.comm is None else self.comm.bcast(value)

    def funnel(self, chunk: bytes, write: Callable[[bytes], object]) -> None:
        """Call `write` on the first rank with each rank's chunk, holding one at a time."""
        if self.rank:
            self.comm.recv(source=0)
            self.comm.send(chunk, dest=0)
            return
        write(chunk)
        for rank in range(1, self.size):
            self.comm.send(None, dest=rank)
            write(self.comm.recv(source=rank))

    @contextmanager
    def all_or_none(self) -> Iterator[None]:
        """Bad input on any rank raises on all. The block must not communicate."""
        message = ""
        try:
            yield
        except (CrgwError, OSError) as error:
            message = str(error)
        if message := self.combine(message, lambda first, second: first or second):
            raise CrgwError(message)

    def cores_each(self) -> int:
        """How many threads a rank can run without taking a core from another on its node."""
        affinity = getattr(os, "sched_getaffinity", lambda _: set(range(os.cpu_count() or 1)))
        mine = affinity(0)
        on_node = [mine]
        if self.comm is not None:
            node = self.comm.Split_type(self._mpi.COMM_TYPE_SHARED)
            on_node = node.allgather(mine)
            node.Free()
        sharing = sum(1 for cores in on_node if cores & mine)
        # Ranks of other partitions are known only to the launcher.
        fair_share = (os.cpu_count() or 1) // max(ranks_on_node(), len(on_node))
        return max(1, min(len(mine) // sharing, fair_share))

    def fail(self, error: BaseException) -> NoReturn:
        """End the whole job. What went wrong on every rank is reported once."""
        everywhere = self._all_fail()
        if everywhere and self.rank:
            self._failed.Barrier()
        else:
            if everywhere and not self._leads_job:
                # If the first partition has this error too, it ends the job in the meantime.
                time.sleep(_SECONDS_TO_WAIT_FOR_OTHERS)
            report(error, "" if everywhere else f" on rank {self.rank}")
            if everywhere and self.size > 1:
                self._failed.Barrier()
        end_job(everywhere and self.size > 1 and self.size == self._mpi.COMM_WORLD.size)

    def _all_fail(self) -> bool:
        if self.size == 1:
            return True
        arrival = self._failed.Ibarrier()
        deadline = time.monotonic() + _SECONDS_TO_WAIT_FOR_OTHERS
        while not arrival.Test():
            if time.monotonic() > deadline:
                return False
            time.sleep(0.002)
        return True
