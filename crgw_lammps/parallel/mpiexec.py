"""What started this process, and whether it fits the MPI library of LAMMPS."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from crgw_lammps.errors import CrgwError

OPEN_MPI, MPICH = "Open MPI", "MPICH"

# Launchers tell a process about its job in these environment variables.
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "SLURM_PROCID")
_NODE_SIZES = ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS")
_LAUNCHER_PREFIXES = ("OMPI_", "PMI_", "PMIX_", "HYDI_", "HYDRA_", "SLURM_", "PALS_")
_SIGNS = {
    OPEN_MPI: ("Open MPI", "OpenRTE", "libopen-pal"),
    MPICH: ("MPICH", "HYDRA", "Intel(R) MPI", "libmpich", "libmpi.so.12 "),
}
_SECONDS_FOR_FIRST_RANK_TO_REPORT = 3


def ranks_started() -> int:
    """How many processes the launcher says that it started."""
    if may_be_in_slurm_shell() and any(map(os.isatty, range(3))):
        return 1
    return _first_number(_SIZES, 1)


def may_be_in_slurm_shell() -> bool:
    """Whether this may be a serial command that was typed into a shell which srun started.

    Such a shell is task 0 of a step, and its children inherit the variables of a parallel job.
    """
    return is_below_slurm_task() and _first_number(_RANKS, 0) == 0


def is_below_slurm_task() -> bool:
    """Whether a shell or a script stands between srun and this process."""
    is_slurm = "SLURM_PROCID" in os.environ and not launcher_family()
    return is_slurm and os.environ.get("SLURM_TASK_PID") != str(os.getpid())


def ranks_on_node() -> int:
    return _first_number(_NODE_SIZES, 1)


def family_in(text: str) -> str | None:
    """Returns the kind of MPI that a version string or a list of libraries shows, if just one."""
    found = [name for name, signs in _SIGNS.items() if any(sign in text for sign in signs)]
    return found[0] if len(found) == 1 else None


def output_of(*command: str | Path, alone: bool = False) -> str:
    """Returns what a quick command prints, or "" if it cannot be run.

    Args:
        alone: hide the launcher from it, so that it does not join the job in our place.
    """
    hidden = _LAUNCHER_PREFIXES if alone else ()
    environment = {name: text for name, text in os.environ.items() if not name.startswith(hidden)}
    with suppress(OSError, subprocess.TimeoutExpired):
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            env=environment,
            capture_output=True,
            text=True,
            timeout=30,
            check=False,
        )
        return done.stdout + done.stderr
    return ""


def find_launcher(family: str) -> str | None:
    """An mpiexec of that kind, from beside this Python or from PATH."""
    for folder in (str(Path(sys.executable).parent), *os.get_exec_path()):
        for name in ("mpiexec", "mpirun", "mpiexec.openmpi", "mpiexec.mpich"):
            path = shutil.which(name, path=folder)
            if path and family_in(output_of(path, "--version")) == family:
                return path
    return None


def launcher_family() -> str | None:
    """The kind of mpirun that started this process. Others, such as srun, serve either kind."""
    if "OMPI_COMM_WORLD_SIZE" in os.environ:
        return OPEN_MPI
    return MPICH if "HYDI_CONTROL_FD" in os.environ else None


def require_matching_launcher(library_family: str | None) -> None:
    """Raises if the mpirun that started this process belongs to another kind of MPI.

    Call it before MPI starts, which under the wrong launcher may crash with no explanation.
    """
    started_by = launcher_family()
    if started_by and library_family and started_by != library_family:
        exit_unless_first_rank()
        cure = find_launcher(library_family) or f"the mpiexec of {library_family}"
        raise CrgwError(
            f"wrong mpirun: this job was started by that of {started_by}, but LAMMPS uses "
            f"{library_family}, so the ranks cannot find each other; start it with {cure}"
        )


def require_one_job(size: int) -> None:
    """Refuse to be one of several serial copies. `size` is the number of ranks that MPI sees."""
    started = ranks_started()
    if started > 1 and size == 1 and not may_be_in_slurm_shell():
        exit_unless_first_rank(first_has_it=not is_below_slurm_task())
        raise CrgwError(
            f"wrong mpirun: {started} processes were started, but each LAMMPS sees only itself; "
            "use the mpirun of the MPI that LAMMPS was built with (`crgw doctor` names it), "
            "or give srun the right --mpi option"
        )


def exit_unless_first_rank(first_has_it: bool = True) -> None:
    """Ends all processes but the first, so that an error that they all have is printed once.

    It needs no MPI.

    Args:
        first_has_it: False if the first process may not have the error. The second then stays too.
    """
    if _first_number(_RANKS, 0) > (0 if first_has_it else 1):
        # A launcher kills the others as soon as one exits.
        time.sleep(_SECONDS_FOR_FIRST_RANK_TO_REPORT)
        os._exit(1)


def _first_number(variables: tuple[str, ...], default: int) -> int:
    values = (os.environ.get(name, "") for name in variables)
    return next((int(value) for value in values if value.isdigit()), default)
