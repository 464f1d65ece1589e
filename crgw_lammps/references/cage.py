"""The cage of an atom's neighbours, whose centre is the origin of its axes.

A hot atom rattles in its cage, and the cage's centre moves far less. Atoms count fully up to the
cage's edge and then fade out. A shell on that slope would add noise instead of removing it, so the
cage is chosen to suit the references.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.references.sites import Site

CAGE_ATOMS = 32
# Neighbourhoods always reach this far, and further only if a reference does.
LEAST_REACH = 1.45


class Cage(NamedTuple):
    """Atoms count fully up to `radius - edge`, and their weight then falls to 0 at `radius`."""

    radius: float
    edge: float

    def centre(self, offsets: NDArray[np.float64]) -> NDArray[np.float64]:
        """Returns the weighted mean of (..., n, 3) offsets, which start with the atom itself."""
        nearest = offsets[..., :CAGE_ATOMS, :]
        lengths = np.sqrt(np.einsum("...i,...i", nearest, nearest))
        weights = np.clip((self.radius - lengths) / self.edge, 0, 1)
        return np.einsum("...n,...ni", weights, nearest) / weights.sum(axis=-1, keepdims=True)


_CAGES = [Cage(radius, edge=0.2) for radius in (0.4, 0.95, 1.05, 1.2, 1.35, LEAST_REACH)]
_CAGES += [Cage(radius=1.4, edge=0.35), Cage(radius=1.55, edge=0.4), Cage(radius=1.65, edge=0.5)]


def best_cage(sites: Sequence[Site]) -> Cage:
    """Returns the cage whose centre moves least when the sites' atoms are shaken."""
    random = np.random.default_rng(0)
    reach = max(LEAST_REACH, *(site.radius for site in sites))
    cages = [cage for cage in _CAGES if cage.radius <= reach]
    drifts = np.zeros(len(cages))
    for site in sites:
        ideal = site.offsets[: 2 * CAGE_ATOMS]
        shaken = ideal + 0.08 * random.standard_normal((100, *ideal.shape))
        offsets = shaken - shaken[:, :1]
        order = np.linalg.norm(offsets, axis=2, keepdims=True).argsort(axis=1)
        offsets = np.take_along_axis(offsets, order, axis=1)
        for index, cage in enumerate(cages):
            drift = shaken[:, 0] + cage.centre(offsets) - cage.centre(ideal)
            # The mean square is squared again, so that the worst site counts most.
            drifts[index] += np.mean(drift**2) ** 2
    return cages[drifts.argmin()]
