"""How the odd sites of a lattice, the empty ones or those of a minor species, are arranged.

If they repeat, the true cell is larger. If they gather in patches, there are two phases. Only if
they are at random is the crystal an alloy, or partly filled.
"""

from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from crgw_lammps.identify.folding import Folded
from crgw_lammps.identify.occupation import Occupation
from crgw_lammps.identify.translations import shortest_three

FEW_ODD = 0.015  # With a smaller share of odd sites, their pattern does not matter.
_LONGEST_STEP = 6  # They may repeat after this many cells.
_FEWEST_PAIRS = 12  # A step is judged only if it leads from so many of them.
# A step repeats them if their correlation across it is this many standard errors, and this share
# of that across the best steps.
_SIGNIFICANT, _NEARLY_BEST = 4, 0.65
# They are in patches if their share among so many sites has this many times the variance of chance.
_PATCH, _PATCHINESS = 20, 2.2
_ONE_SIDED = 20  # Chance gives them a dipole with this chi-square once in 6000 times.


def superlattice(
    fit: Folded, occupation: Occupation, is_odd: NDArray[np.bool_]
) -> NDArray[np.float64] | None:
    """Returns the edges of a larger cell in which the odd sites repeat, if there is one."""
    if is_odd.sum() < max(_FEWEST_PAIRS, FEW_ODD * len(is_odd)):
        return None
    sites = occupation.sites
    excess = is_odd - (np.bincount(sites, is_odd) / np.maximum(np.bincount(sites), 1))[sites]
    places = occupation.cells - occupation.cells.min(axis=0) + _LONGEST_STEP
    grid = np.full((len(fit.sites), *places.max(axis=0) + _LONGEST_STEP + 1), np.nan)
    grid[sites, *places.T] = excess
    steps = np.array(list(product(range(-_LONGEST_STEP, _LONGEST_STEP + 1), repeat=3)))
    # A pattern must show twice, or two phases side by side would be one with a long cell.
    radius = np.linalg.norm(occupation.places(fit), axis=1).max()
    steps = steps[len(steps) // 2 + 1 :]
    steps = steps[np.linalg.norm(steps @ fit.lattice, axis=1) < radius]
    # The odd sites, or else the others, are few and carry the whole pattern.
    is_rare = np.abs(excess) >= 0.5
    ends = np.moveaxis(places[is_rare] + steps[:, None], 2, 0)
    ratios = grid[sites[is_rare], *ends] / excess[is_rare]
    pairs = np.isfinite(ratios).sum(axis=1)
    correlations = np.nansum(ratios, axis=1) / np.maximum(pairs, 1)
    errors = np.sqrt(np.mean(1 / np.abs(excess[is_rare]) - 1) / np.maximum(pairs, 1))
    repeats = (pairs >= _FEWEST_PAIRS) & (correlations > _SIGNIFICANT * errors)
    if repeats.sum() < 3:
        return None
    repeats &= correlations > _NEARLY_BEST * np.sort(correlations[repeats])[-3:].mean()
    return shortest_three(steps[repeats] @ fit.lattice)


def is_patchy(places: NDArray[np.float64], amounts: NDArray[Any], independent: float = 1) -> bool:
    """Whether what is counted at these places gathers in patches, or on one side.

    Args:
        independent: the share of the places that are no periodic images.
    """
    if amounts.sum() < max(3, FEW_ODD * len(amounts)) or len(amounts) < _PATCH or not amounts.var():
        return False
    patches = amounts[KDTree(places).query(places, _PATCH)[1]].mean(axis=1)
    arms = places - places.mean(axis=0)
    dipole = amounts @ arms
    chi_square = dipole @ np.linalg.pinv(arms.T @ arms) @ dipole / amounts.var() * independent
    return bool(patches.var() > _PATCHINESS * amounts.var() / _PATCH or chi_square > _ONE_SIDED)
