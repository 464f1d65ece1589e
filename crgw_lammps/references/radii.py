"""An atom's sorted distances to its nearest atoms are a signature that no rotation changes."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.references.sites import SHELL, Site

# A signature has this many distances, starting with the centre's own 0. Each is kept in one byte.
RADII, RADIUS_STEP = 32, 1 / 128
LONGEST_RADIUS = 255 * RADIUS_STEP

# Noise smooths the steps between shells, so a site has a signature for each of these.
_SIGMAS = (0.015, 0.045, 0.085)
_COPIES = 24


def shaken_radii(
    site: Site, dimension: int, reach: float, sigma: float, copies: int
) -> NDArray[np.float64]:
    """Returns the sorted distances in shaken copies of a site, as the kernel measures them."""
    ideal = site.offsets[: 2 * RADII, :dimension]
    shaken = ideal + sigma * _noise(copies, *ideal.shape)
    offsets = shaken - shaken[:, :1]
    radii = np.sqrt(np.sort(np.einsum("...i,...i", offsets, offsets), axis=1)[:, :RADII])
    radii /= radii[:, 1 : SHELL[dimension] + 1].mean(axis=1, keepdims=True)
    return np.minimum(radii, min(reach, LONGEST_RADIUS))


def signatures(site: Site, dimension: int, reach: float) -> NDArray[np.uint8]:
    """Returns a site's mean signature at each level of noise, in steps of RADIUS_STEP."""
    rows = np.full((len(_SIGMAS), RADII), min(reach, LONGEST_RADIUS))
    for row, sigma in zip(rows, _SIGMAS, strict=True):
        mean = shaken_radii(site, dimension, reach, sigma, _COPIES).mean(axis=0)
        row[: len(mean)] = mean
    return np.rint(rows / RADIUS_STEP).astype(np.uint8)


@cache
def _noise(*shape: int) -> NDArray[np.float64]:
    return np.random.default_rng(0).standard_normal(shape)
