"""`crgw run`: start a LAMMPS in which `include ${crgw}` works."""

import ctypes
import os
import shutil
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from crgw_lammps.errors import CrgwError
from crgw_lammps.insitu import installation, launchers

_VERSION_BYTES = 8192  # MPI_MAX_LIBRARY_VERSION_STRING of MPICH, the largest


def launch(arguments: Sequence[str], executable: str | None = None) -> None:
    """Run LAMMPS with the flags of `lmp`: that executable, or else the `lammps` module."""
    # Python's own handlers would make LAMMPS deaf to Ctrl-C and to a closed pipe.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # or NumPy starts one per core and rank
    if potentials := installation.potentials_folder():
        os.environ.setdefault("LAMMPS_POTENTIALS", str(potentials))
    # In front, as flags such as -restart2data take all that follows them.
    arguments = ["-var", "crgw", installation.include_variable(), *arguments]
    try:
        if executable is None:
            _run_module(arguments)
        else:
            _become(find_executable(executable), arguments)
    except CrgwError:
        launchers.leave_reporting_to_first_rank()
        raise


def find_executable(name: str) -> str:
    path = shutil.which(name)
    if path is None:
        raise CrgwError(f"--lmp {name}: no such executable; give the path of a LAMMPS program")
    if Path(path) == Path(sys.executable).with_name("lmp") and installation.module_is_from_pypi():
        raise CrgwError(
            f"--lmp {path} is the bundled LAMMPS, which has no PYTHON package; "
            "leave out --lmp to use it, or give the path of another"
        )
    return path


def _become(executable: str, arguments: list[str]) -> NoReturn:
    if launchers.launcher_family():
        libraries = launchers.output_of("ldd", executable)
        launchers.require_matching_launcher(launchers.family_in(libraries))
    environment = {**os.environ, "PYTHONPATH": installation.python_path()}
    try:
        os.execve(executable, [executable, *arguments], environment)
    except OSError as error:
        raise CrgwError(f"--lmp {executable}: cannot run it: {error.strerror}") from None


def _run_module(arguments: list[str]) -> None:
    from crgw_lammps.insitu.binding import Lammps, LammpsError
    from crgw_lammps.insitu.command import Command, require_known_layout
    from crgw_lammps.insitu.partition import end_job, running_mpi
    from crgw_lammps.insitu.script import start_from_script

    library = installation.load_library()
    require_known_layout(library)
    ranks = 1
    if library.lammps_config_has_mpi_support():
        launchers.require_matching_launcher(launchers.family_in(_mpi_version(library)))
        library.lammps_mpi_init()
        ranks = running_mpi().COMM_WORLD.size
    launchers.require_one_job(ranks)

    words = [os.fsencode(word) for word in ("crgw run", "-var", "crgw_launcher", "1", *arguments)]
    argv = (ctypes.c_char_p * (len(words) + 1))(*words)
    library.lammps_open_no_mpi.restype = ctypes.c_void_p
    handle = library.lammps_open_no_mpi(len(words), argv, None)  # on MPI_COMM_WORLD
    if not handle:
        end_job(together=False)  # Only the first rank finds an input file missing.
    lammps = Lammps(library, handle)
    _alive = Command(lammps, "crgw", lambda: start_from_script(lammps, embedded=False))
    lammps.api["file"](None)  # the -in file or standard input
    try:
        lammps.raise_pending_error()
    except LammpsError as error:
        if not error.everywhere:  # Only the first rank of a partition has a screen.
            print(error, file=sys.stderr)
        end_job(together=error.everywhere and lammps.setting("world_size") == ranks)
    lammps.api["close"]()
    library.lammps_mpi_finalize()


def _mpi_version(library: ctypes.CDLL) -> str:
    text = ctypes.create_string_buffer(_VERSION_BYTES)
    library.MPI_Get_library_version(text, ctypes.byref(ctypes.c_int()))
    return text.value.decode(errors="replace")
