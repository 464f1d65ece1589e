"""Hybrid Monte Carlo in a window, and free runs from the top of the barrier."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from crgw_lammps.sampling.material.campaign import Record, Task
from crgw_lammps.sampling.material.configuration import Configuration
from crgw_lammps.sampling.material.material import Floats, heights_of
from crgw_lammps.sampling.material.observer import Observation
from crgw_lammps.sampling.material.sample import Sample

_SOLID_WEIGHT = 0.5  # Only atoms with this crystallinity count towards the width of a nucleus.
_NARROWEST_GAP = 2.5  # A nucleus feels its image across fewer spacings of melt than this.


def bias(roots: ArrayLike, centre: float, spring: float, is_wall: bool) -> Floats:
    """Returns the energy of a window, in kT. A wall acts only beyond its centre."""
    offsets = np.asarray(roots) - centre
    return spring / 2 * (np.maximum(offsets, 0) if is_wall else offsets) ** 2


@dataclass(frozen=True)
class Stint(Record):
    """Some moves in a window.

    Attributes:
        window: its number. `centre` and `spring` are on the scale of the root.
        box: the number of its box, and `atoms` how many that holds.
        chain: the name of its configuration.
        sizes: `nucleus_size` after each move.
        accepted, near_image: the share of the moves that were accepted, and that of those after
            which the nucleus was near its periodic image.
        labelled: the mean number of the nucleus's atoms that had each phase.
        census: in the plain melt, the number of clusters of each rounded size, over all moves.
    """

    window: int
    centre: float
    spring: float
    box: int
    atoms: int
    chain: str
    move_time: float
    sizes: tuple[float, ...]
    accepted: float
    near_image: float
    labelled: tuple[float, ...]
    census: tuple[int, ...]

    @property
    def time(self) -> float:
        return self.move_time * len(self.sizes)


@dataclass(frozen=True)
class RunStint(Task):
    """Makes moves from the configuration `start`, and stores the last as `chain`.

    The dynamics keeps the ensemble of the melt by itself, so only the bias decides on a move.
    """

    window: int
    centre: float
    spring: float
    box: int
    start: str
    chain: str
    temperature: float
    move_time: float
    moves: int

    def run(self, sample: Sample) -> Stint:
        def energy(seen: Observation) -> float:
            return float(bias(np.cbrt(seen.size), self.centre, self.spring, not self.window))

        sample.load(current := sample.stored(self.start))
        sample.static_energy()  # The analysis needs a run that has been set up.
        seen, accepted, move_time = sample.observe(), 0, self.move_time
        sizes, labelled, near_image, census = [], [], [], Counter[int]()
        for _ in range(self.moves):
            move_time = sample.coast(self.temperature, self.move_time)
            if np.log(sample.random.random()) < energy(seen) - energy(trial := sample.observe()):
                current, seen, accepted = sample.configuration(), trial, accepted + 1
            else:
                sample.load(current)
            sizes.append(round(seen.size, 3))
            labelled.append(seen.labelled)
            near_image.append(
                gap_to_image(current, seen) < _NARROWEST_GAP * sample.material.spacing
            )
            census.update({} if self.window else dict(seen.census))
        sample.store(self.chain)
        return Stint(
            name=self.name,
            window=self.window,
            centre=self.centre,
            spring=self.spring,
            box=self.box,
            atoms=sample.atoms,
            chain=self.chain,
            move_time=move_time,
            sizes=tuple(sizes),
            accepted=accepted / self.moves,
            near_image=float(np.mean(near_image)),
            labelled=tuple(np.mean(labelled, axis=0).round(2).tolist()),
            census=tuple(census[size] for size in range(max(census, default=-1) + 1)),
        )


def gap_to_image(configuration: Configuration, seen: Observation) -> float:
    """Returns the thickness of the thinnest sheet of melt that parts a nucleus from its image."""
    fractions = np.sort(configuration.fractions[seen.weights >= _SOLID_WEIGHT], axis=0)
    gaps = np.diff(fractions, axis=0, append=fractions[:1] + 1).max(axis=0) if len(fractions) else 1
    return float(np.min(gaps * heights_of(configuration.cell)))


@dataclass(frozen=True)
class FreeRun(Record):
    """The size of a nucleus with no bias, at the start and after each `frame_time`."""

    frame_time: float
    sizes: tuple[float, ...]


@dataclass(frozen=True)
class RunFree(Task):
    start: str
    temperature: float
    frame_time: float
    frames: int

    def run(self, sample: Sample) -> FreeRun:
        sample.load(sample.stored(self.start))
        sample.draw_velocities(self.temperature)
        sample.hold_at(self.temperature, "iso")
        sizes, frame_time = [], self.frame_time
        for _ in range(self.frames + 1):
            frame_time = sample.run(self.frame_time)
            sizes.append(round(sample.observe().size, 3))
        return FreeRun(self.name, frame_time, tuple(sizes))
