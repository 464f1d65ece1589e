"""Runs of the crystal alone and of the melt alone."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.errors import CrgwError
from crgw_lammps.nucleation.nuclei.correlated import variance_of_mean
from crgw_lammps.sampling.material.campaign import Record, Task
from crgw_lammps.sampling.material.configuration import Configuration, ideal_crystal
from crgw_lammps.sampling.material.material import Floats, Material, Repeats
from crgw_lammps.sampling.material.sample import Sample

CRYSTAL, MELT, GAS, OTHER_SOLID = "crystal", "melt", "gas", "other solid"
_GAS_VOLUME = 3.0  # A sample has boiled once it has this many times the volume of the script's.
_FRAMES_PER_FLIGHT = 4
_FLOWING = 0.5  # In a solid, the median atom moves less than this many spacings.
_FROZEN_SHARE = 0.15  # A melt has begun to freeze once this share of it is one nucleus.
# While a crystal refuses to melt, its temperature and its volume grow by these factors.
_HEATING, _SWELLING, _MOST_HEATINGS = 1.4, 1.03, 20


@dataclass(frozen=True)
class Bulk(Record):
    """A run of one phase. The means are per atom, and hold only if it stayed that phase.

    Attributes:
        start: CRYSTAL or MELT.
        state: what it was at the end, which may also be GAS or OTHER_SOLID.
        phase: the crystal that it was at the end, if any.
        cell: the mean edges of one unit, row by row.
        diffusion: the coefficient of the slowest kind of atom.
        step_heating: the share by which the time step made it hotter than `temperature`.
    """

    start: str
    temperature: float
    state: str
    phase: str = ""
    time: float = 0.0
    enthalpy: float = 0.0
    enthalpy_error: float = 0.0
    volume: float = 0.0
    volume_error: float = 0.0
    cell: tuple[float, ...] = ()
    diffusion: float = 0.0
    step_heating: float = 0.0

    @property
    def has_lasted(self) -> bool:
        return self.state == self.start

    def hop_time(self, material: Material) -> float:
        """Returns how long an atom takes to diffuse by one spacing."""
        return material.spacing**2 / (6 * self.diffusion) if self.diffusion > 0 else math.inf


@dataclass(frozen=True)
class RunBulk(Task):
    """Runs the ideal crystal with a unit of this `cell`, or else the stored `melt`.

    Attributes:
        flights: how long it is measured, in flight times. It first settles for a third as long.
    """

    temperature: float
    flights: float
    repeats: Repeats = ()
    cell: tuple[float, ...] = ()
    melt: str = ""

    def run(self, sample: Sample) -> Bulk:
        start, axes = (MELT, "iso") if self.melt else (CRYSTAL, "all")
        material, temperature = sample.material, self.temperature
        if self.melt:
            sample.load(sample.stored(self.melt))
        else:
            sample.load(ideal_crystal(material, self.repeats, self.cell))
        sample.draw_velocities(temperature)
        if not settle(sample, temperature, axes, self.flights / 3):
            return Bulk(self.name, start, temperature, GAS)
        sample.hold_at(temperature, axes)
        path, rows, time = _Path(sample.configuration()), [], 0.0
        duration = self.flights * material.flight_time(temperature)
        for lapse in sample.frames(duration, round(_FRAMES_PER_FLIGHT * self.flights)):
            if has_boiled(sample):
                return Bulk(self.name, start, temperature, GAS)
            time += lapse
            path.add(sample.configuration())
            heating = sample.step_heating(temperature)
            rows.append((sample.enthalpy_per_atom, sample.volume_per_atom, heating))
        means, errors = np.mean(rows, axis=0), np.sqrt(variance_of_mean(np.array(rows))[0])
        state, phase = _state_of(sample, path, start)
        cell = np.mean(path.cells, axis=0) / np.reshape(sample.repeats, (3, 1))
        return Bulk(
            name=self.name,
            start=start,
            temperature=temperature,
            state=state,
            phase=phase,
            time=time,
            enthalpy=means[0],
            enthalpy_error=errors[0],
            volume=means[1],
            volume_error=errors[1],
            cell=tuple(cell.ravel().tolist()),
            diffusion=path.diffusion(material.kinds_in(sample.repeats), time),
            step_heating=means[2],
        )


@dataclass(frozen=True)
class ProbeCrystal(RunBulk):
    """A run that only asks whether the crystal lasts, and may be too hot for the time step."""

    is_preparation: ClassVar[bool] = True


@dataclass(frozen=True)
class Melted(Record):
    """A stored melt of this name, unless it `has_boiled`.

    Attributes:
        hot, swelling: the temperature and the factor on the volume at which the crystal gave way.
    """

    temperature: float
    hot: float
    swelling: float
    has_boiled: bool


@dataclass(frozen=True)
class MakeMelt(Task):
    """Melts the crystal in a fixed box, where it cannot boil, and cools it under the barostat."""

    repeats: Repeats
    cell: tuple[float, ...]
    temperature: float
    hot: float
    swelling: float = 1.05
    is_preparation: ClassVar[bool] = True

    def run(self, sample: Sample) -> Melted:
        crystal = ideal_crystal(sample.material, self.repeats, self.cell)
        sample.load(crystal.with_volume(crystal.volume_per_atom * self.swelling))
        hot = melt_in_place(sample, self.hot, self.temperature)
        swelling = sample.volume_per_atom / crystal.volume_per_atom
        if has_lasted := settle(sample, self.temperature, "iso", flights=4):
            sample.store(self.name)
        return Melted(self.name, self.temperature, hot, swelling, has_boiled=not has_lasted)


def melt_in_place(
    sample: Sample, hot: float, temperature: float, mobile: NDArray[np.bool_] | None = None
) -> float:
    """Heats atoms until they have left their sites, and cools them to `temperature`.

    Returns the temperature that it took. If all atoms are mobile, the box swells as well.
    """
    material, sites = sample.material, sample.configuration()
    moving = slice(None) if mobile is None else mobile
    kinds = material.kinds_in(sample.repeats)[moving]
    for _ in range(_MOST_HEATINGS):
        sample.draw_velocities(hot)
        sample.settle_at(hot, mobile=mobile, step_scale=min(math.sqrt(temperature / hot), 1))
        sample.run(3 * material.flight_time(hot))
        now = sample.configuration()
        squares = (now.displacements_from(sites)[moving] ** 2).sum(axis=1)
        if _slowest(squares, kinds) > (1.5 * _FLOWING * material.spacing) ** 2 and (
            sample.observe().weights[moving].mean() < _FROZEN_SHARE
        ):
            sample.run(2 * material.flight_time(hot))  # The last patches of lattice go too.
            sample.draw_velocities(temperature)
            sample.settle_at(temperature, mobile=mobile, step_scale=0.5)
            sample.run(0.5 * material.flight_time(temperature))
            return hot
        hot *= _HEATING
        if mobile is None:
            sample.load(now.with_volume(now.volume_per_atom * _SWELLING))
    raise CrgwError(
        f"the crystal does not melt even at a temperature of {hot:.3g}; check its forces"
    )


def settle(sample: Sample, temperature: float, axes: str, flights: float) -> bool:
    """Brings the sample to the temperature and the pressure. Returns false if it boils."""
    sample.settle_at(temperature, axes)
    duration = flights * sample.material.flight_time(temperature)
    frames = sample.frames(duration, math.ceil(_FRAMES_PER_FLIGHT * flights))
    return not any(has_boiled(sample) for _ in frames)


def has_boiled(sample: Sample) -> bool:
    return sample.volume_per_atom > _GAS_VOLUME * sample.material.spacing**3


class _Path:
    """The displacements of the atoms in each frame of a run, followed across periodic faces."""

    def __init__(self, start: Configuration) -> None:
        self._start = self._latest = start
        self.cells, self._shifts = [start.cell], [np.zeros_like(start.fractions)]

    def add(self, configuration: Configuration) -> None:
        self._shifts.append(self._shifts[-1] + configuration.displacements_from(self._latest))
        self.cells.append(configuration.cell)
        self._latest = configuration

    def squares(self, first: int = 0, last: int = -1) -> Floats:
        return ((self._shifts[last] - self._shifts[first]) ** 2).sum(axis=1)

    def diffusion(self, kinds: NDArray[np.int64], time: float) -> float:
        """The first quarter is left out, as it holds the vibration."""
        quarter = (len(self._shifts) - 1) // 4
        gains = self.squares() - self.squares(last=quarter)
        least = min(gains[kinds == kind].mean() for kind in np.unique(kinds))
        return max(float(least), 0.0) / (6 * time * (1 - quarter / (len(self._shifts) - 1)))

    def averaged_end(self) -> Configuration:
        """Returns the mean of the last frames, in which even a superheated crystal is plain."""
        cell, shifts = (
            np.mean(x[-2 * _FRAMES_PER_FLIGHT :], 0) for x in (self.cells, self._shifts)
        )
        fractions = self._start.fractions + shifts @ np.linalg.inv(cell)
        return self._latest._replace(cell=cell, fractions=fractions % 1)


def _state_of(sample: Sample, path: _Path, start: str) -> tuple[str, str]:
    """Returns the state at the end of a run, and the name of its crystal."""
    material, share = sample.material, sample.observe().share
    # A crystal may have moved when it changed its shape, so only its latest steps count.
    squares = path.squares(first=-3 * _FRAMES_PER_FLIGHT if start == CRYSTAL else 0)
    distance = math.sqrt(_slowest(squares, material.kinds_in(sample.repeats)))
    if distance > _FLOWING * material.spacing and (start == CRYSTAL or share < _FROZEN_SHARE):
        return MELT, ""
    phase = sample.phase_of(path.averaged_end())
    if start == MELT and not phase:
        return (MELT, "") if share < _FROZEN_SHARE else (CRYSTAL, material.phase)
    return CRYSTAL if phase == material.phase else OTHER_SOLID, phase


def _slowest(squares: Floats, kinds: NDArray[np.int64]) -> float:
    """Returns the least median of a kind, as a superionic crystal flows in all but one."""
    return min(float(np.median(squares[kinds == kind])) for kind in np.unique(kinds))
