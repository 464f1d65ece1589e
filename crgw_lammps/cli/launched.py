"""Sharing the frames of a file among the ranks that an MPI launcher started."""

import sys
import traceback
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import typer

from crgw_lammps.errors import CrgwError
from crgw_lammps.insitu import launchers

Item = TypeVar("Item")


def world() -> Any:
    """The communicator of all ranks; None, with MPI left unloaded, for a single process."""
    started = launchers.ranks_started()
    if started == 1:
        return None
    import mpi4py

    mpi4py.rc(initialize=False, finalize=True)  # Under the wrong launcher, starting MPI may crash.
    from mpi4py import MPI

    library = launchers.family_in(MPI.Get_library_version())
    if library is None or launchers.launcher_family() in (library, None):
        if not MPI.Is_initialized():
            MPI.Init_thread(MPI.THREAD_FUNNELED)
        if MPI.COMM_WORLD.size == started:
            return MPI.COMM_WORLD
    launchers.leave_reporting_to_first_rank()
    cure = (library and launchers.find_launcher(library)) or "the mpiexec that `crgw doctor` names"
    raise CrgwError(
        f"wrong mpirun: the {started} processes cannot find each other, as the launcher does not "
        f"belong to the MPI of mpi4py; start them with {cure}"
    )


def consume_in_order(items: Iterator[Item], consume: Callable[[Item], None], comm: Any) -> None:
    """Rank 0 consumes every rank's first item, then every rank's second, until one runs out.

    A CrgwError takes its turn like an item. Rank 0 raises it, and the others exit in silence.
    """
    if comm is None:
        for item in items:
            consume(item)
        return
    try:
        ending = None
        while ending is None:
            ending = comm.bcast(_one_round(items, consume, comm))
    except Exception:
        traceback.print_exc()
        sys.stderr.flush()
        comm.Abort(1)
    if isinstance(ending, CrgwError):
        raise ending if comm.rank == 0 else typer.Exit(1)


def _one_round(items: Iterator[Any], consume: Callable[[Any], None], comm: Any) -> Exception | None:
    """On rank 0, what ended the stream, if anything did."""
    try:
        own = next(items)
    except (StopIteration, CrgwError) as error:
        own = error
    if comm.rank != 0:
        comm.send(own, dest=0)
        return None
    ending = None
    for rank in range(comm.size):
        item = comm.recv(source=rank) if rank else own
        if ending is None and isinstance(item, Exception):
            ending = item
        elif ending is None:
            try:
                consume(item)
            except CrgwError as error:
                ending = error
    return ending
