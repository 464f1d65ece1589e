"""A box of the material in LAMMPS, with our own integrators."""

import math
import time
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.errors import CrgwError
from crgw_lammps.insitu.binding import Lammps, LammpsError
from crgw_lammps.insitu.system import System
from crgw_lammps.sampling.dynamics.noise import seed_for_lammps
from crgw_lammps.sampling.dynamics.restarts import require_whole
from crgw_lammps.sampling.dynamics.state import by_id, cell_of, long_span
from crgw_lammps.sampling.material.bodies import Bodies, owners_in
from crgw_lammps.sampling.material.configuration import Configuration, least_tilt
from crgw_lammps.sampling.material.folder import MaterialFolder
from crgw_lammps.sampling.material.material import UNIT, Material, Repeats
from crgw_lammps.sampling.material.observer import Observation, Observer
from crgw_lammps.sampling.pool import OutOfTimeError

# These are in flight times. A time step that is longer than usual sets the thermostat's instead.
_THERMOSTAT_TIME, _BAROSTAT_TIME, _THERMOSTAT_STEPS = 0.2, 2.0, 20
_SKIN = 0.35  # This is in spacings.
_FIRST_WITH_ANY_TILT = 20221222
_MOVE, _BATH, _SHAKE = _FIXES = "crgw_move", "crgw_bath", "crgw_shake"


class BlowUpError(CrgwError):
    """The dynamics failed on all of a worker's ranks."""


class Sample:
    """The material in a LAMMPS instance. Every rank of the worker must make each call.

    Args:
        has_variables: whether the instance ran the script, and so has its variables already.

    Attributes:
        deadline: the `time.monotonic()` after which `run` raises `OutOfTimeError`.
        random: the random numbers of the task, which are the same on every rank.
        step_scale: the share of the script's time step that is used.
        temperature: that of the latest integrator.
    """

    def __init__(
        self,
        lammps: Lammps,
        material: Material,
        pressure: float,
        folder: MaterialFolder,
        has_variables: bool = False,
    ) -> None:
        self.lammps, self.material, self.pressure, self._folder = lammps, material, pressure, folder
        self.deadline, self.random, self.step_scale = math.inf, np.random.default_rng(0), 1.0
        self.repeats: Repeats = ()
        self.temperature = math.nan
        self._is_set_up, self._shear = False, np.eye(3)
        self._bodies: Bodies | None = None
        for command in () if has_variables else material.variables:
            lammps.command(command)

    @cached_property
    def observer(self) -> Observer:
        with self.lammps.ranks.together():
            return Observer(self.material, self._folder.path)

    @property
    def atoms(self) -> int:
        return len(self._bodies or self._ids)

    @property
    def volume_per_atom(self) -> float:
        return self.lammps.thermo("vol") / self.atoms

    @property
    def enthalpy_per_atom(self) -> float:
        """It lacks the kinetic energy, which is the same in all phases and would only add noise."""
        work = self.pressure / self.material.pressure_unit * self.volume_per_atom
        return self.lammps.thermo("pe") / self.atoms + work

    def stored(self, name: str) -> Configuration:
        """Returns a stored configuration. One rank reads it, as a task may be replacing it."""
        ranks, path = self.lammps.ranks, self._folder.configuration_path(name)
        with ranks.together():
            found = ranks.broadcast(Configuration.read(path) if ranks.rank == 0 else None)
        assert found is not None
        return found

    def store(self, name: str) -> None:
        configuration = self.configuration()
        with self.lammps.ranks.together():
            if self.lammps.ranks.rank == 0:
                configuration.write(self._folder.configuration_path(name))

    def load(self, configuration: Configuration) -> None:
        """Starts afresh from a configuration, with no integrator."""
        if configuration.repeats != self.repeats:
            self._build(configuration.repeats)
        self._remove_fixes()
        self._shear = least_tilt(configuration.cell)
        upright = configuration.sheared(self._shear)
        owners = self._bodies.owners if self._bodies else None
        place_atoms(self.lammps, upright, self._rows(), self.material.is_triclinic, owners)

    def configuration(self) -> Configuration:
        frame = self._system.frame()
        fractions = (frame.positions - frame.origin) @ np.linalg.inv(frame.cell) % 1
        both = by_id(self.lammps, np.hstack([fractions, self.lammps.velocities()]))
        upright = Configuration(self.repeats, frame.cell, both[:, :3], both[:, 3:])
        if self._bodies:
            centres, offsets = self._bodies.centres_and_offsets(upright.positions, frame.cell)
            upright = upright._replace(fractions=centres, offsets=offsets)
        return upright.sheared(np.linalg.inv(self._shear).round().astype(float))

    def draw_velocities(self, temperature: float) -> None:
        """Draws from Maxwell's distribution, with no total momentum."""
        masses = self._masses[:, None]
        spreads = np.sqrt(self.material.boltzmann * temperature / masses)
        velocities = self.random.normal(size=(len(masses), 3)) * spreads
        velocities -= (masses * velocities).sum(axis=0) / masses.sum()
        self.lammps.velocities()[:] = velocities[self._rows()]

    def hold_at(self, temperature: float, axes: str) -> None:
        """Sets up Nose-Hoover dynamics with the script's time step.

        Args:
            axes: what the barostat moves: "iso", "z", or "all" for every edge and tilt.
        """
        damping = self._set_time_step(temperature, 1.0)
        thermostat = f"temp {temperature} {temperature} {damping}"
        self._integrate("all", "npt", f"{thermostat} {self._barostat(temperature, axes)}")

    def settle_at(
        self,
        temperature: float,
        axes: str = "",
        mobile: NDArray[np.bool_] | None = None,
        step_scale: float = 1.0,
        longest_move: float = 0.0,
    ) -> None:
        """Sets up damped dynamics, which brings each atom to the temperature and quiets the box.

        Args:
            axes: as for `hold_at`. By default the box is fixed.
            mobile: the atoms that move, if not all. The box must then be fixed.
            longest_move: the farthest that an atom may go in one step, in a fixed box.
        """
        lammps, damping, group = self.lammps, self._set_time_step(temperature, step_scale), "all"
        if mobile is not None:
            mobile = mobile[self._bodies.owners] if self._bodies else mobile
            define_group(lammps, group := "crgw_mobile", self._ids[mobile])
        bath = f"{temperature} {temperature} {damping}"
        if self.material.is_rigid:
            # LAMMPS's Langevin bath for these bodies reads memory that it has not yet written.
            barostat = self._barostat(temperature, axes) if axes else ""
            return self._integrate(group, "npt" if axes else "nvt", f"temp {bath} {barostat}")
        seed = seed_for_lammps(int(self.random.integers(2**31)))
        lammps.command(f"fix {_BATH} {group} langevin {bath} {seed} zero yes")
        if axes:
            barostat = f"{self._barostat(temperature, axes)} ptemp {temperature} drag 1"
            return self._integrate(group, "nph", barostat)
        return self._integrate(
            group, *(("nve/limit", longest_move) if longest_move else ("nve", ""))
        )

    def coast(self, temperature: float, duration: float) -> float:
        """Draws all momenta anew, and runs at constant enthalpy. Returns for how long exactly.

        That is reversible, as a move of hybrid Monte Carlo must be, only if the barostat's momentum
        is drawn too. LAMMPS starts it at 0, so a pulse of pressure in the first step gives it.
        """
        material = self.material
        self._set_time_step(temperature, 1.0)
        self.draw_velocities(temperature)
        period = _BAROSTAT_TIME * material.flight_time(temperature)
        momentum = material.boltzmann * temperature * period * math.sqrt((len(self._ids) + 1) / 3)
        pulse = momentum * self.random.normal() / (self.lammps.thermo("vol") * self._time_step)
        ramp = f"iso {self.pressure} {self.pressure + pulse * material.pressure_unit} {period}"
        self._integrate("all", "nph", f"{ramp} ptemp {temperature} pchain 0 flip no")
        # The first step is at the top of the ramp, and the others stay at its foot.
        time = self.run(self._time_step)
        return time + self.run(duration - time, long_span(self.lammps.step, self.lammps.step))

    def run(self, duration: float, span: str = "") -> float:
        """Runs for about so long, and returns for how long exactly."""
        lammps, steps = self.lammps, max(round(duration / self._time_step), 1)
        if lammps.ranks.any(time.monotonic() > self.deadline):
            raise OutOfTimeError
        try:
            lammps.command(f"run {steps} {span} pre {'no' if self._is_set_up else 'yes'} post no")
        except LammpsError as error:
            if not error.everywhere and lammps.ranks.size > 1:
                raise
            raise BlowUpError(
                str(error).removeprefix("ERROR").strip(": ").splitlines()[0]
            ) from None
        self._is_set_up = not lammps.address("respa_levels")  # Then LAMMPS insists on a set-up.
        has_lost = lammps.ranks.sum(lammps.owned) != len(self._ids)
        if has_lost or not math.isfinite(lammps.thermo("pe")):
            raise BlowUpError("lost atoms")
        return steps * self._time_step

    def frames(self, duration: float, count: int) -> Iterator[float]:
        """Runs for so long in equal parts, and yields the length of each."""
        for _ in range(count):
            yield self.run(duration / count)

    def static_energy(self) -> float:
        self._constrain()  # SHAKE turns off the energy of its bonds.
        self.lammps.command("run 0 post no")
        return self.lammps.thermo("pe") / self.atoms

    def observe(self) -> Observation:
        seen = self.observer.observe(self.lammps, self._system.frame(is_set_up=True))
        return seen._replace(weights=seen.weights[self._bodies.firsts]) if self._bodies else seen

    def phase_of(self, configuration: Configuration) -> str:
        """Returns the crystal that a configuration of this box holds, or "" for none."""
        frame = self._system.frame(is_set_up=True)
        owners = self._bodies.owners if self._bodies else None
        with self.lammps.ranks.together():
            types = by_id(self.lammps, frame.types)
            return self.observer.phase_of(configuration, types, owners, frame)

    def step_heating(self, temperature: float) -> float:
        """Returns the share by which a finite time step makes the atoms hotter than they read."""
        forces, masses = by_id(self.lammps, self.lammps.forces()), self._masses
        if self._bodies and self.material.is_rigid:  # The forces within a body move nothing.
            forces, masses = self._bodies.sums(forces), self._bodies.masses
        squares, thermal_energy = (forces**2).mean(axis=1), self.material.boltzmann * temperature
        return self._time_step**2 * float(np.mean(squares / masses)) / (6 * thermal_energy)

    def _build(self, repeats: Repeats) -> None:
        lammps, material, path = self.lammps, self.material, self._folder.restart_path(UNIT)
        require_whole(lammps, path)
        read_restart(lammps, material, path)
        for command in (
            "replicate {} {} {}".format(*repeats),
            f"neighbor {_SKIN * material.spacing} bin",
            *material.after,
            "neigh_modify every 1 delay 0 check yes",
            "thermo_style custom step pe",
            # We count the atoms ourselves: in some builds, an error ends the process.
            "thermo_modify norm no lost ignore",
        ):
            lammps.command(command)
        self.repeats, self._system = repeats, System(lammps, "crgw", "all")
        self._ids = by_id(lammps, lammps.ids()).astype(np.int64)
        masses = by_id(lammps, lammps.atom_masses())
        self._masses = masses * material.mass * material.atoms_in(repeats) / masses.sum()
        if material.owners:
            self._bodies = Bodies(owners_in(material, repeats), self._masses)

    def _rows(self) -> NDArray[np.int64]:
        """Returns the place of each of this rank's atoms in a configuration."""
        return np.searchsorted(self._ids, self.lammps.ids())

    def _constrain(self) -> None:
        """SHAKE must follow all that adds forces, and precede a barostat."""
        if self.material.shake:
            self.lammps.command(f"fix {_SHAKE} {self.material.shake}")

    def _integrate(self, group: str, style: str, arguments: str | float) -> None:
        self._constrain()
        style = f"rigid/{style}/small molecule" if self.material.is_rigid else style
        self.lammps.command(f"fix {_MOVE} {group} {style} {arguments}")

    def _remove_fixes(self) -> None:
        for name in _FIXES:
            if self.lammps.has("fix", name):
                self.lammps.command(f"unfix {name}")
        self._is_set_up = False

    def _set_time_step(self, temperature: float, scale: float) -> float:
        """Makes way for a new integrator, and returns the time constant of its thermostat."""
        self._remove_fixes()
        self.temperature = temperature
        self._time_step = self.material.time_step * self.step_scale * scale
        self.lammps.command(f"timestep {self._time_step}")
        usual = _THERMOSTAT_TIME * self.material.flight_time(temperature)
        return max(usual, _THERMOSTAT_STEPS * self._time_step)

    def _barostat(self, temperature: float, axes: str) -> str:
        if axes == "all":
            axes = "tri" if self.material.is_triclinic and not self.material.is_rigid else "aniso"
        damping = _BAROSTAT_TIME * self.material.flight_time(temperature)
        # A flip would change the edges, on which the fractional coordinates rest.
        flip = "" if self.material.is_rigid else "flip no"
        return f"{axes} {self.pressure} {self.pressure} {damping} {flip}"


def read_restart(lammps: Lammps, material: Material, path: Path) -> None:
    """Clears LAMMPS, and reads atoms that have no forces yet."""
    any_tilt = ["box tilt large"] if lammps.api["version"]() < _FIRST_WITH_ANY_TILT else []
    for command in ("clear", *material.before, *any_tilt, f'read_restart "{path}"'):
        lammps.command(command)


def place_atoms(
    lammps: Lammps,
    configuration: Configuration,
    rows: NDArray[np.int64],
    is_triclinic: bool,
    owners: NDArray[np.intp] | None = None,
) -> None:
    """Gives LAMMPS a configuration, in which this rank's atoms have these rows."""
    configuration = configuration if owners is None else configuration.by_atom(owners)
    # LAMMPS wraps the atoms into the old box before it changes that, so they start inside it.
    origin = lammps.quantity("boxlo", np.float64, 3)
    lammps.positions()[:] = origin + configuration.fractions[rows] @ cell_of(lammps)
    lammps.velocities()[:] = configuration.velocities[rows]
    if owners is not None:
        # `replicate` and rigid bodies tell a whole molecule by the image flags, which this renews.
        lammps.command("set group all image 0 0 0")
        lammps.command("displace_atoms all move 0 0 0 units box")
    (x, _, _), (xy, y, _), (xz, yz, z) = configuration.cell.tolist()
    tilts = f"xy final {xy} xz final {xz} yz final {yz}" * is_triclinic
    # This also sends each atom to the rank that now owns it.
    edges = f"x final 0 {x} y final 0 {y} z final 0 {z}"
    lammps.command(f"change_box all {edges} {tilts} remap units box")


def define_group(lammps: Lammps, name: str, ids: NDArray[np.generic]) -> None:
    lammps.command(f"group {name} empty")
    lammps.command(f"group {name} clear")
    if len(ids):
        lammps.command(f"group {name} id {' '.join(map(str, ids.astype(np.int64).tolist()))}")
