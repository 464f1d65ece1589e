"""Ending the job after an error that cannot be raised, because LAMMPS called us."""

import ctypes
import sys
import time
import traceback
from typing import NoReturn

from crgw_lammps.errors import CrgwError, cannot_import
from crgw_lammps.insitu.binding import Lammps
from crgw_lammps.insitu.dump_pipes import finish_outputs
from crgw_lammps.parallel.ranks import Ranks
from crgw_lammps.parallel.world import end_job, running_mpi

_SECONDS_TO_WAIT_FOR_OTHERS = 2.0
_SECONDS_TO_WAIT_FOR_ABORT = 6.0  # A launcher on a busy machine takes seconds to end a job.
_SECONDS_TO_WAIT_FOR_FILES = 20.0


def report(error: BaseException, where: str = "") -> None:
    """Shows an error; with its traceback, unless it is about the user's input."""
    ctypes.CDLL(None).fflush(None)
    if isinstance(error, ImportError):
        error = cannot_import(error)
    if not isinstance(error, CrgwError | OSError):
        traceback.print_exception(error)
    sys.stderr.write(f"crgw: error{where}: {str(error) or type(error).__name__}\n")
    sys.stderr.flush()


def fail_unless_everywhere(lammps: Lammps, error: BaseException) -> None:
    """Returns if every rank of the partition has an error too, and otherwise ends the job.

    This is not collective: the other ranks may be waiting inside LAMMPS, and are then aborted.
    """
    if not lammps.failed_ranks.all_arrive_within(_SECONDS_TO_WAIT_FOR_OTHERS):
        report(error, f" on rank {lammps.failed_ranks.rank}")
        finish_outputs()
        end_job(together=False)


def fail(lammps: Lammps, error: BaseException) -> NoReturn:
    """Ends the whole job. An error that every rank of the partition has is reported once."""
    fail_unless_everywhere(lammps, error)
    failed = lammps.failed_ranks
    finish_outputs()
    if failed.rank == 0:
        if lammps.setting("universe_rank"):
            # If the first partition has this error too, it ends the job in the meantime.
            time.sleep(_SECONDS_TO_WAIT_FOR_ABORT)
        report(error)
    # No rank may end the job before the report is out and all files are whole.
    are_all_done = failed.all_arrive_within(_SECONDS_TO_WAIT_FOR_FILES)
    is_whole_job = failed.size > 1 and failed.size == running_mpi().COMM_WORLD.size
    end_job(together=are_all_done and is_whole_job)


def end_after_lammps_error(world: Ranks, everywhere: bool) -> NoReturn:
    """Ends the job once all ranks have finished their files, or it is clear that some will not.

    Args:
        world: all ranks of the job, on a communicator that nothing else uses.
        everywhere: whether LAMMPS says that every rank has the error.
    """
    finish_outputs()
    seconds = _SECONDS_TO_WAIT_FOR_FILES if everywhere else _SECONDS_TO_WAIT_FOR_OTHERS
    end_job(together=world.all_arrive_within(seconds))
