"""A group of ranks that keeps one LAMMPS alive, and carries out tasks."""

import os
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from crgw_lammps.errors import CrgwError
from crgw_lammps.insitu.binding import Lammps, LammpsError
from crgw_lammps.insitu.failure import fail_unless_everywhere
from crgw_lammps.launch import installation
from crgw_lammps.sampling.dynamics.prepare import prepare
from crgw_lammps.sampling.dynamics.recipe import Recipe
from crgw_lammps.sampling.dynamics.simulation import OutOfTimeError, Simulation
from crgw_lammps.sampling.folder import Definition, Folder
from crgw_lammps.sampling.records import Segment, Shot, Task
from crgw_lammps.sampling.trials import lost_trial, run_trial

# A task that crashes LAMMPS would do so in every job, so it is given up after this many attempts.
# A kill from outside is unlikely to hit the same task so often.
_MOST_ATTEMPTS = 3


@dataclass
class Worker:
    """A group of ranks that runs one task at a time. Every rank of the group must make each call.

    Attributes:
        library: the loaded LAMMPS library.
        comm: the MPI communicator of this group; None if LAMMPS has no MPI.
    """

    library: Any
    comm: Any
    definition: Definition
    folder: Folder
    _lammps: Lammps | None = None
    _simulation: Simulation | None = None

    def prepare(self, script: Path) -> Recipe:
        log = self.folder.path / "prepare.log"
        # A build without exceptions exits on an error, so it has to print the error itself.
        screen = ["-screen", "none"] if self.library.lammps_config_has_exceptions() else []
        lammps = self._open(["-log", str(log), *screen])
        try:
            return prepare(lammps, script, self.definition, self.folder)
        except LammpsError as error:
            fail_unless_everywhere(lammps, error)
            raise CrgwError(f"{error}\nThe output of LAMMPS is in {log}.") from None
        finally:
            self.close()

    def start(self, recipe: Recipe) -> None:
        """Loads all that a task needs, and checks the recipe."""
        if self._simulation is None:
            lammps = self._open(["-log", "none", "-screen", "none"])
            try:
                self._simulation = Simulation(lammps, recipe, self.definition.order, self.folder)
            except LammpsError as error:
                fail_unless_everywhere(lammps, error)
                raise CrgwError(
                    f"the melt cannot be restored: {error}; run from the folder of the script's "
                    "files, and see docs/ffs.md for what a script may leave defined"
                ) from None

    def run(self, recipe: Recipe, task: Task, seconds: float) -> Shot | Segment | None:
        """Runs a task and returns its trial, or None if that takes more than so many seconds."""
        deadline = time.monotonic() + seconds
        self.start(recipe)
        lammps, simulation = self._lammps, self._simulation
        attempts = self.folder.attempts_path(task.name)
        assert lammps is not None and simulation is not None
        simulation.deadline, trial = deadline, None
        if self._count_attempt(lammps, attempts) > _MOST_ATTEMPTS:
            trial = lost_trial(task, "the job died in this trial, again and again")
        try:
            trial = trial or run_trial(simulation, task)
        except OutOfTimeError:
            pass
        except LammpsError as error:
            with attempts.open("ab") as file:
                file.write(b"." * _MOST_ATTEMPTS)
            error.args = (f"{error}; run the same command again to go on without this trial",)
            fail_unless_everywhere(lammps, error)
            raise CrgwError(str(error)) from None
        if lammps.ranks.rank == 0:
            attempts.unlink(missing_ok=True)
        if trial and trial.lost:  # LAMMPS is in no known state after an error.
            self.close()
        return trial

    def close(self) -> None:
        if self._lammps is not None:
            self._lammps.close()
        self._lammps = self._simulation = None

    def _open(self, flags: list[str]) -> Lammps:
        arguments = installation.prepare_start(["-nocite", *flags, *self.definition.flags])
        self._lammps = lammps = Lammps.open(self.library, arguments, self.comm)
        if hide := lammps.api.get("set_show_error"):
            hide(0)
        # All ranks must take part in the first use of `lammps.ranks`, so it is made here.
        lammps.ranks.broadcast(None)
        return lammps

    @staticmethod
    def _count_attempt(lammps: Lammps, path: Path) -> int:
        """Records one more attempt at a task, and returns how many there have been."""
        count = 0
        with lammps.ranks.together():
            if lammps.ranks.rank == 0:
                with path.open("ab", buffering=0) as file:
                    file.write(b".")
                    count = os.fstat(file.fileno()).st_size
            return lammps.ranks.broadcast(count)
