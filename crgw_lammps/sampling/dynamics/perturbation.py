"""Making shots from one configuration diverge, whatever the thermostat."""

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.parallel.ranks import Ranks

# The velocities turn by this many radians. They stay 99.5% correlated with the old ones, and chaos
# amplifies the difference within a few collisions.
_ANGLE = 0.1


def perturb(
    velocities: NDArray[np.float64],
    masses: NDArray[np.float64],
    ids: NDArray[np.integer],
    random_seed: int,
    ranks: Ranks,
) -> None:
    """Turns the (n, 3) velocities a little in a random direction, in place.

    The mass-weighted velocities take a step on their sphere of constant kinetic energy and
    momentum. No direction is preferred, so any ensemble stays as it is, and no temperature has to
    be known. Components that are exactly 0, as in 2D or in a frozen wall, stay so.

    Every rank must call this.
    """
    moving_masses = masses[:, None] * (velocities != 0)
    total_mass = np.maximum(ranks.sum(moving_masses.sum(axis=0)), np.finfo(float).tiny)

    def without_drift(values: NDArray[np.float64]) -> NDArray[np.float64]:
        return (values - ranks.sum((moving_masses * values).sum(axis=0)) / total_mass) * (
            moving_masses > 0
        )

    def norm(values: NDArray[np.float64]) -> float:
        return float(np.sqrt(ranks.sum((moving_masses * values**2).sum())))

    # The noise is looked up by atom id, so that it does not depend on which rank has an atom.
    noise = np.random.default_rng(random_seed).standard_normal((int(ids.max(initial=0)) + 1, 3))[
        ids
    ]
    thermal, step = without_drift(velocities), without_drift(noise / np.sqrt(masses)[:, None])
    if speed := norm(thermal):
        turned = thermal + _ANGLE * speed / norm(step) * step
        velocities += turned * (speed / norm(turned)) - thermal
