"""The cage of an atom's neighbours, whose middle is the origin of its frames.

A hot atom rattles in its cage, and the cage's middle moves far less. Atoms count fully up to the
cage's edge and then fade out. A shell on that slope would add noise instead of removing it, so the
cage is chosen to suit the references.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.references.sites import Site

LARGEST_CAGE = 1.45
CAGE_ATOMS = 32


class Cage(NamedTuple):
    radius: float
    edge: float

    def middle(self, offsets: NDArray[np.float64]) -> NDArray[np.float64]:
        """Of (..., n, 3) offsets that start with the atom itself, nearest first."""
        nearest = offsets[..., :CAGE_ATOMS, :]
        lengths = np.linalg.norm(nearest, axis=-1, keepdims=True)
        weights = np.clip((self.radius - lengths) / self.edge, 0, 1)
        return (weights * nearest).sum(axis=-2) / weights.sum(axis=-2)


def steadiest_cage(sites: Sequence[Site]) -> Cage:
    """The cage whose middle moves least when the sites' atoms are shaken."""
    random = np.random.default_rng(0)
    cages = [
        Cage(*shape) for shape in product((0.4, 0.95, 1.05, 1.2, 1.35, LARGEST_CAGE), (0.2, 0.35))
    ]
    drifts = np.zeros(len(cages))
    for site in sites:
        ideal = site.offsets[:CAGE_ATOMS]
        shaken = ideal + 0.07 * random.standard_normal((100, *ideal.shape))
        for index, cage in enumerate(cages):
            drift = shaken[:, 0] + cage.middle(shaken - shaken[:, :1]) - cage.middle(ideal)
            drifts[index] += np.mean(drift**2) ** 2  # Squared again, so that no site is given up.
    return cages[drifts.argmin()]
