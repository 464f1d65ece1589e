"""The `Dynamics` of a LAMMPS instance.

A trial is a chain of short runs with no set-up between them, which is the same trajectory as one
long run. Analyses fall between the runs, so no hook is called on the other steps.
"""

import math
import time
from pathlib import Path

import numpy as np

from crgw_lammps.classifier import Classifier
from crgw_lammps.errors import CrgwError
from crgw_lammps.insitu.binding import Lammps, LammpsError
from crgw_lammps.insitu.options import parse, split_keywords
from crgw_lammps.insitu.system import System
from crgw_lammps.sampling.dynamics.order import OrderParameter
from crgw_lammps.sampling.dynamics.perturbation import perturb
from crgw_lammps.sampling.dynamics.recipe import Recipe, reseeded
from crgw_lammps.sampling.dynamics.snapshots import Snapshots
from crgw_lammps.sampling.folder import Folder, make_durable
from crgw_lammps.sampling.order_names import watch_of
from crgw_lammps.sampling.records import MELT, Point
from crgw_lammps.sampling.trials import BreakdownError
from crgw_lammps.settings import for_labels_and_clusters

_ENERGY_TOLERANCE = 1e-4  # After a restart, a long-range solver may choose another grid.
_BRIEF_STEPS = 10  # With a usual time step, an atom vibrates once in 20 to 50 steps.


class OutOfTimeError(Exception):
    """The job's minutes are over."""


def potential_energy(lammps: Lammps) -> float:
    lammps.command("thermo_style custom step pe")
    lammps.command("thermo_modify norm no")
    lammps.command("run 0 post no")
    return lammps.thermo("pe")


def write_restart(lammps: Lammps, path: Path) -> None:
    lammps.command(f'write_restart "{path}"')
    with lammps.ranks.together():
        if lammps.ranks.rank == 0:
            make_durable(path)


class Simulation:
    """The user's simulation in LAMMPS, with the methods that `trials.Dynamics` describes.

    Every rank of the worker must make each call.

    Attributes:
        deadline: the `time.monotonic()` after which `advance` raises `OutOfTimeError`.
    """

    def __init__(self, lammps: Lammps, recipe: Recipe, order: str, folder: Folder) -> None:
        self._lammps, self._ranks = lammps, lammps.ranks
        self._recipe, self._folder = recipe, folder
        self.order = self.volume = self.time = self.seconds = 0.0
        self.deadline = math.inf
        refs, keywords = parse(recipe.crgw_args)
        options, settings = split_keywords(keywords)
        self._is_melt = True
        with self._ranks.together():
            settings = {"threads": 1} | for_labels_and_clusters(settings, watch_of(order))
            self._classifier = Classifier(refs, **settings)
        self._parameter = OrderParameter(order, self._classifier, self._ranks)
        for command in recipe.variables:
            lammps.command(command)
        self._read_restart(MELT, random_seed=0)
        self._system = System(lammps, options.id, options.group, options.substrate_group)
        self._check_melt()

    def restore(self, name: str, random_seed: int) -> None:
        lammps = self._lammps
        self._read_restart(name, random_seed)
        self._system.locate_box()
        lammps.command("thermo_style custom step")
        # We count the atoms ourselves: in some builds, an error ends the process.
        lammps.command("thermo_modify lost ignore")
        perturb(lammps.velocities(), lammps.atom_masses(), lammps.ids(), random_seed, self._ranks)
        self._needs_set_up = True
        self.time = self.seconds = 0.0
        self._snapshots = Snapshots(self._parameter.columns)

    def advance(self, briefly: bool = False) -> None:
        lammps, started = self._lammps, time.monotonic()
        if self._ranks.any(started > self.deadline):
            raise OutOfTimeError
        try:
            every = self._recipe.every
            self._run(min(_BRIEF_STEPS, every) if briefly else every)
            if (atoms := int(self._ranks.sum(lammps.owned))) != self._recipe.atoms:
                raise BreakdownError("lost atoms" if atoms < self._recipe.atoms else "new atoms")
            self._analyse()
        except CrgwError as error:
            if isinstance(error, LammpsError) and not error.everywhere and self._ranks.size > 1:
                raise
            raise BreakdownError(str(error).removeprefix("ERROR").strip(": ")) from error
        finally:
            self.seconds += time.monotonic() - started
        self._snapshots.add(self._frame, self._result)

    def begin_path(self) -> None:
        self._snapshots = Snapshots(self._parameter.columns)
        self._snapshots.add(self._frame, self._result)

    def save(self, name: str) -> None:
        write_restart(self._lammps, self._folder.restart_path(name))
        self._needs_set_up = True  # Writing has moved atoms between ranks.

    def save_point(self, name: str, order: float) -> Point:
        frame, result, path = self._frame, self._result, self._folder.snapshots_path(name)
        with self._ranks.together():
            self._snapshots.write(path, frame, result, self._ranks)
            if self._ranks.rank == 0:
                make_durable(path)
            point = self._parameter.point(name, order, frame, result)
        self.save(name)
        return point

    def _read_restart(self, name: str, random_seed: int) -> None:
        path = self._folder.restart_path(name)
        if self._ranks.any(not path.exists()):
            raise CrgwError(f"{path} is missing; restore it, or start again in another folder")
        for command in ("clear", *self._recipe.before, f'read_restart "{path}"'):
            self._lammps.command(command)
        for command in self._recipe.after:
            self._lammps.command(reseeded(command, random_seed))

    def _run(self, steps: int) -> None:
        set_up, self._needs_set_up = "yes" if self._needs_set_up else "no", False
        self._lammps.command(f"run {steps} pre {set_up} post no")
        # We add up the time ourselves, as that of older LAMMPS releases jumps after `read_restart`.
        self.time += steps * self._lammps.thermo("dt")

    def _analyse(self) -> None:
        with self._ranks.together():
            frame, select = self._system.frame(is_set_up=True), self._system.selection()
            # The order parameter of a melt comes from the distances.
            self._result = self._classifier.classify(
                frame,
                select=select,
                substrate=self._system.substrate(),
                comm=self._ranks,
                memory={},  # An order that depended on earlier frames would differ after a restore.
                reads_distances=self._is_melt,
            )
            self._is_melt = not self._parameter.has_nucleus(self._result)
            self.order = self._parameter.of(self._result)
        self._frame, self.volume = frame, float(np.prod(frame.cell.diagonal()[: frame.dimension]))

    def _check_melt(self) -> None:
        """Raises an error unless the restored melt has the prepared energy, and its atoms move."""
        lammps, expected = self._lammps, self._recipe.energy
        energy = potential_energy(lammps)
        if not math.isclose(energy, expected, rel_tol=_ENERGY_TOLERANCE, abs_tol=1e-9):
            raise CrgwError(
                f"the restored melt has a potential energy of {energy:.8g}, and the prepared one "
                f"had {expected:.8g}; a potential file has changed, or the script sets up its "
                "forces with a command that docs/ffs.md does not list"
            )
        before = self._ranks.sum(np.square(lammps.positions()).sum())
        lammps.command("run 1 pre no post no")
        after = self._ranks.sum(np.square(lammps.positions()).sum())
        if math.isclose(after, before, rel_tol=1e-13):
            raise CrgwError(
                "the atoms do not move; the script must give them velocities, and leave its "
                "integrator defined, such as fix npt"
            )
        self._analyse()
