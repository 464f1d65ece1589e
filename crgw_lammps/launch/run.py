"""`crgw run`: start a LAMMPS in which `include ${crgw}` works."""

import os
import shutil
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from crgw_lammps.errors import CrgwError
from crgw_lammps.launch import installation
from crgw_lammps.parallel import mpiexec


def launch(arguments: Sequence[str], executable: str | None = None) -> None:
    """Run LAMMPS with the flags of `lmp`: that executable, or else the `lammps` module."""
    # Python's own handlers would make LAMMPS ignore Ctrl-C and a closed pipe.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    # NumPy would otherwise start a thread for every core, on every rank.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        if executable is None:
            _run_module(arguments)
        else:
            _replace_process(find_executable(executable), arguments)
    except CrgwError:
        mpiexec.exit_unless_first_rank(first_has_it=not mpiexec.is_below_slurm_task())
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


def _replace_process(executable: str, arguments: Sequence[str]) -> NoReturn:
    libraries = mpiexec.output_of("ldd", executable)
    mpiexec.require_matching_launcher(mpiexec.family_in(libraries))
    if "libpython" not in libraries and not {"-h", "-help"} & set(arguments):
        _require_python_package(executable)
    arguments = installation.prepare_start(arguments)
    environment = {**os.environ, "PYTHONPATH": installation.embedded_python_path()}
    try:
        os.execve(executable, [executable, *arguments], environment)
    except OSError as error:
        raise CrgwError(f"--lmp {executable}: cannot run it: {error.strerror}") from None


def _require_python_package(executable: str) -> None:
    """Raises if this LAMMPS lists its packages, and PYTHON is not among them."""
    usage = mpiexec.output_of(executable, "-h", "-log", "none", alone=True)
    if "Installed packages" in usage and "python/invoke" not in usage.split():
        raise CrgwError(
            f"--lmp {executable} has no PYTHON package; build it with -D PKG_PYTHON=on, leave out "
            "--lmp to use the bundled LAMMPS, call crgw_lammps.attach from a Python driver, or "
            "classify its dumps with `crgw classify`"
        )


def _run_module(arguments: Sequence[str]) -> None:
    from crgw_lammps.insitu.binding import LammpsError
    from crgw_lammps.insitu.failure import end_after_lammps_error
    from crgw_lammps.launch.module import open_lammps, start_library
    from crgw_lammps.parallel.ranks import Ranks
    from crgw_lammps.parallel.world import end_job, running_mpi

    library = start_library()
    has_mpi = library.lammps_config_has_mpi_support()
    world = Ranks(running_mpi().COMM_WORLD if has_mpi else None).duplicate()
    try:
        lammps = open_lammps(arguments)
    except LammpsError:
        end_job(together=False)  # Only the first rank finds an input file missing.
    lammps.api["file"](None)  # This runs the -in file, or else standard input.
    try:
        lammps.raise_pending_error()
    except LammpsError as error:
        if not error.everywhere:  # Only the first rank of a partition has a screen.
            print(error, file=sys.stderr)
        end_after_lammps_error(world, error.everywhere)
    lammps.close()
    world.free()
    library.lammps_mpi_finalize()
