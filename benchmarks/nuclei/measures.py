"""What is measured on each system, for `nucleus_size` and for the rival."""

from collections.abc import Sequence
from typing import NamedTuple

import ase
import numpy as np
from numpy.typing import NDArray

from benchmarks.nuclei import runs
from benchmarks.nuclei.rivals import RIVALS, largest_cluster
from benchmarks.nuclei.systems import System
from crgw_lammps import Classifier

# The rival's threshold is tried at these shares of the way from its mean in the melt to that in
# the crystal. The first gives its sizes, and the steadiest of all gives its flicker.
_THRESHOLDS = (0.5, 0.3, 0.4, 0.6, 0.7)
_UNSQUEEZED = 0.6  # Without its pressure, Lennard-Jones melts at this share of the temperature.
_LATER_FRAMES = 25
_FULLEST_SLAB = 0.8  # Beyond this share of the box, the two faces of a slab start to meet.


class Ratios(NamedTuple):
    """Our figure and the rival's over what the enthalpy implies, and ours over the volume's."""

    ours: float
    rival: float
    by_volume: float


def our_sizes(refs: Sequence[str], frames: Sequence[ase.Atoms]) -> NDArray[np.float64]:
    classifier = Classifier(refs, nuclei=True)
    return np.array([classifier.classify(atoms).nucleus_size for atoms in frames])


def rival_sizes(system: System, run: runs.Run) -> NDArray[np.float64]:
    """Returns (thresholds, frames) the rival's largest cluster."""
    order, hot = RIVALS[system.rival], system.melting_point
    solid, liquid = (
        np.mean([order(atoms)[0].mean() for atoms in phase(system, hot).frames[::10]])
        for phase in (runs.crystal, runs.melt)
    )
    limits = [liquid + share * (solid - liquid) for share in _THRESHOLDS]
    orders = map(order, run.frames)
    return np.array(
        [[largest_cluster(x > limit, near) for limit in limits] for x, near in orders]
    ).T


def slab_sizes(system: System) -> Ratios:
    """Compares the mean size of a slab at the melting point."""
    run = runs.slab(system, system.melting_point)
    by_enthalpy, by_volume = (x.mean() for x in _implied_solid(system, system.melting_point, run))
    ours, rival = our_sizes(system.refs, run.frames).mean(), rival_sizes(system, run)[0].mean()
    return Ratios(ours / by_enthalpy, rival / by_enthalpy, ours / by_volume)


def growth_rates(system: System) -> Ratios:
    """Compares the rate at which a slab grows."""
    run = runs.growing_slab(system)
    by_enthalpy, by_volume = _implied_solid(system, system.growth_temperature, run)
    ours, rival = our_sizes(system.refs, run.frames), rival_sizes(system, run)[0]

    def ratio(sizes: NDArray[np.float64], implied: NDArray[np.float64]) -> float:
        kept = np.flatnonzero(np.maximum.accumulate(implied) < _FULLEST_SLAB * len(run.frames[0]))
        return np.polyfit(kept, sizes[kept], 1)[0] / np.polyfit(kept, implied[kept], 1)[0]

    return Ratios(ratio(ours, by_enthalpy), ratio(rival, by_enthalpy), ratio(ours, by_volume))


def flicker(system: System) -> float:
    """Returns the mean square step of a seed's radius, as ours over the rival's least.

    Each is divided by its own mean square change over 25 frames, so that a size gains nothing by
    being small or sluggish.
    """
    run = runs.seed(system, 1)
    ours, rivals = our_sizes(system.refs, run.frames), rival_sizes(system, run)

    def noise(sizes: NDArray[np.float64]) -> float:
        radii = sizes ** (1 / system.dimension)
        step, change = (np.square(radii[k:] - radii[:-k]).mean() for k in (1, _LATER_FRAMES))
        return float(step / change)

    return noise(ours) / min(map(noise, rivals))


def embryos(system: System) -> tuple[int, int]:
    """Returns the frames of a cold melt in which the rival has 3 to 30 atoms, and we have any."""
    run = runs.melt(system, system.seed_temperature)
    rival = rival_sizes(system, run)[0]
    has_embryo = (rival >= 3) & (rival <= 30)
    return int(has_embryo.sum()), int((our_sizes(system.refs, run.frames)[has_embryo] > 0).sum())


def largest_in_melt(system: System) -> tuple[float, float]:
    """Returns our largest size in the melt at the melting point, and the rival's."""
    run = runs.melt(system, system.melting_point)
    return our_sizes(system.refs, run.frames).max(), rival_sizes(system, run)[0].max()


def particle_share(system: System) -> float:
    """Returns the size of a particle over its atoms, at 0.45 of its melting point in a vacuum."""
    temperature = 0.45 * system.melting_point * (_UNSQUEEZED if system.pressure > 1 else 1)
    frames = runs.particle(system, temperature).frames
    return float(our_sizes(system.refs, frames).mean() / len(frames[0]))


def _implied_solid(system: System, temperature: float, run: runs.Run) -> NDArray[np.float64]:
    """Returns (2, frames) the solid atoms that the enthalpy implies, and that the volume does."""
    solid, liquid = (
        np.mean([phase.enthalpies, phase.volumes], axis=1, keepdims=True)
        for phase in (runs.crystal(system, temperature), runs.melt(system, temperature))
    )
    return len(run.frames[0]) * (liquid - [run.enthalpies, run.volumes]) / (liquid - solid)
