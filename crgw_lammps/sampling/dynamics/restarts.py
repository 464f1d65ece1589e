"""Writing restart files, and making sure that they are whole. LAMMPS does not see a full disk."""

from pathlib import Path

from crgw_lammps.errors import CrgwError
from crgw_lammps.insitu.binding import Lammps, LammpsError
from crgw_lammps.sampling.disk import CURE_FOR_A_DISK, make_durable, storing
from crgw_lammps.sampling.dynamics.restart_file import is_whole


def write_restart(lammps: Lammps, path: Path) -> None:
    """Writes a whole restart file or raises an error. Every rank must call this."""
    # LAMMPS fails on one rank alone if it cannot open the file, and old releases then exit.
    with lammps.ranks.together(), storing(path):
        if lammps.ranks.rank == 0:
            path.write_bytes(b"")
    try:
        lammps.command(f'write_restart "{path}"')
    except LammpsError as error:
        if not error.everywhere and lammps.ranks.size > 1:
            raise
        raise CrgwError(f"cannot write {path}: {error}; {CURE_FOR_A_DISK}") from None
    with lammps.ranks.together(), storing(path):
        if lammps.ranks.rank == 0:
            make_durable(path)
            if not is_whole(path):
                raise CrgwError(f"cannot write {path}: it was cut short; {CURE_FOR_A_DISK}")


def require_whole(lammps: Lammps, path: Path) -> None:
    """Raises an error unless a restart file can be read. Every rank must call this."""
    with lammps.ranks.together():
        try:
            fault = "" if is_whole(path) else "cut short"
        except OSError as error:
            fault = "missing" if isinstance(error, FileNotFoundError) else f"unreadable ({error})"
        if fault:
            raise CrgwError(
                f"{path} is {fault}; restore it from a copy, or start again in another folder"
            )
