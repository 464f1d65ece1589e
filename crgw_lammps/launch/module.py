"""Opening the LAMMPS of the `lammps` module, such that `include ${crgw}` works in it."""

import ctypes
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from crgw_lammps.insitu.binding import Lammps
from crgw_lammps.insitu.script import start_from_script
from crgw_lammps.launch import installation
from crgw_lammps.launch.plugin_command import Command, require_known_layout
from crgw_lammps.launch.xdr_symbols import bind_own_xdr
from crgw_lammps.parallel import mpiexec
from crgw_lammps.parallel.world import running_mpi, start_mpi_with_threads

_VERSION_BYTES = 8192  # MPI_MAX_LIBRARY_VERSION_STRING of MPICH, which is the largest.


@cache
def start_library(path: Path | None = None, with_threads: bool = False) -> ctypes.CDLL:
    """Loads LAMMPS and starts MPI, once in a process.

    Args:
        path: a LAMMPS library to load in place of the module's.
        with_threads: ask that several threads may use MPI at once.
    """
    library = installation.load_library(path)
    bind_own_xdr(library)
    ranks = 1
    if library.lammps_config_has_mpi_support():
        mpiexec.require_matching_launcher(mpiexec.family_in(_mpi_version(library)))
        if with_threads:
            start_mpi_with_threads()
        library.lammps_mpi_init()
        ranks = running_mpi().COMM_WORLD.size
    mpiexec.require_one_job(ranks)
    return library


def open_lammps(arguments: Sequence[str], comm: Any = None) -> Lammps:
    """A new instance with the flags of `lmp`, on `comm` or else on all ranks. Close it after use.

    Example:
        >>> with open_lammps(["-screen", "none", "-log", "none"]) as lammps:
        ...     lammps.has("variable", "crgw")
        True
    """
    require_known_layout(start_library())
    flags = ["-var", "crgw_launcher", "1", *installation.prepare_start(arguments)]
    lammps = Lammps.open(start_library(), flags, comm)
    command = Command(lammps, "crgw", lambda: start_from_script(lammps, embedded=False))
    lammps.cleanup.callback(lambda: command)  # LAMMPS holds only a bare pointer to it.
    return lammps


def _mpi_version(library: ctypes.CDLL) -> str:
    text = ctypes.create_string_buffer(_VERSION_BYTES)
    library.MPI_Get_library_version(text, ctypes.byref(ctypes.c_int()))
    return text.value.decode(errors="replace")
