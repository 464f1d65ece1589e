"""Which sites of a fitted lattice hold an atom.

Folding shows that the atoms lie on sites, but not that the sites hold atoms. A honeycomb folds
perfectly into a triangular lattice, a third of which it leaves empty.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import ConvexHull, KDTree, QhullError

from crgw_lammps.identify.folding import ON_SITE, Folded, nearest_sites
from crgw_lammps.identify.sample import Ball
from crgw_lammps.identify.translations import shortest_three

FULL = 0.8  # A site with this share of its atoms is full, but for defects.
_DEPTH = 0.5  # A site counts if it lies this many bonds inside the outermost atoms.
# A site is in a pore if its 30th neighbour is this many times as far away as is typical.
_PORE_NEIGHBOURS, _PORE_FACTOR = 30, 1.15
_LONGEST_STEP = 6  # Empty sites may repeat after this many cells.
_FEWEST_PAIRS = 12  # A step is judged only if it leads from so many sites of the rarer sort.
_REPEATING = 0.75  # A step repeats the pattern if the correlation across it is above this.


@dataclass(frozen=True)
class Occupation:
    """The lattice sites inside a ball.

    Attributes:
        sites, cells: (m,) and (m, 3) which site of which cell each one is.
        atoms: (m,) how many atoms it holds.
        share_distinct: the share of the ball that is no periodic image.
    """

    sites: NDArray[np.intp]
    cells: NDArray[np.intp]
    atoms: NDArray[np.intp]
    share_distinct: float

    @property
    def vacant(self) -> float:
        """The share of the sites that are empty."""
        return float((self.atoms == 0).sum() / max(len(self.atoms), 1))

    @property
    def crowded(self) -> float:
        """The share of the sites that hold several atoms, and so stand for several sites."""
        return float((self.atoms > 1).sum() / max(len(self.atoms), 1))

    def filling(self, sites: NDArray[np.intp], full: float) -> float:
        """Returns the filled share of these sites, or 1 unless it is clearly below `full`."""
        is_filled = self.atoms[np.isin(self.sites, sites)] > 0
        if not len(is_filled):
            return 1.0
        error = np.sqrt(full * (1 - full) / (len(is_filled) * self.share_distinct))
        return float(is_filled.mean()) if is_filled.mean() < full - 2 * error else 1.0


def occupation_of(ball: Ball, fit: Folded) -> Occupation:
    site_of_atom, cell_of_atom, gaps = nearest_sites(ball.positions, fit.lattice, fit.sites)
    is_on_site = gaps < ON_SITE
    cells = cell_of_atom[is_on_site].astype(np.intp)
    lowest = cells.min(axis=0)
    atoms = np.zeros((len(fit.sites), *cells.max(axis=0) - lowest + 1), np.intp)
    np.add.at(atoms, (site_of_atom[is_on_site], *(cells - lowest).T), 1)
    sites, *indices = np.indices(atoms.shape).reshape(4, -1)
    cells, held = np.transpose(indices) + lowest, atoms.ravel()
    inner = _inside(cells @ fit.lattice + fit.sites[sites], held > 0, ball.positions[is_on_site])
    return Occupation(sites[inner], cells[inner], held[inner], fit.distinct / fit.atoms)


def superlattice(fit: Folded, occupation: Occupation) -> NDArray[np.float64] | None:
    """Returns the edges of a larger cell in which the empty sites repeat, if there is one."""
    if not occupation.vacant:
        return None
    sites, is_filled = occupation.sites, occupation.atoms > 0
    filling = np.bincount(sites, is_filled) / np.maximum(np.bincount(sites), 1)
    excess = is_filled - filling[sites]
    places = occupation.cells - occupation.cells.min(axis=0) + _LONGEST_STEP
    grid = np.full((len(fit.sites), *places.max(axis=0) + _LONGEST_STEP + 1), np.nan)
    grid[sites, *places.T] = excess
    # The empty sites, or else the filled ones, are few and carry the whole pattern.
    is_rare = np.abs(excess) >= 0.5
    sites, places, excess = sites[is_rare], places[is_rare], excess[is_rare]
    steps = np.array(list(product(range(-_LONGEST_STEP, _LONGEST_STEP + 1), repeat=3)))
    steps = steps[len(steps) // 2 + 1 :]
    ratios = grid[sites, *np.moveaxis(places + steps[:, None], 2, 0)] / excess
    pairs = np.isfinite(ratios).sum(axis=1)
    repeats = (pairs >= _FEWEST_PAIRS) & (np.nansum(ratios, axis=1) > _REPEATING * pairs)
    return shortest_three(steps[repeats] @ fit.lattice)


def _inside(
    places: NDArray[np.float64], is_filled: NDArray[np.bool_], atoms: NDArray[np.float64]
) -> NDArray[np.intp]:
    """Returns the indices of the places that lie among the atoms, and in no pore."""
    try:
        faces = ConvexHull(atoms).equations
    except QhullError:  # The atoms lie in one plane.
        return np.zeros(0, np.intp)
    radius = np.linalg.norm(atoms, axis=1).max()
    inner = np.flatnonzero(np.linalg.norm(places, axis=1) < radius - _DEPTH)
    inner = inner[(places[inner] @ faces[:, :3].T + faces[:, 3]).max(axis=1) < -_DEPTH]
    if not len(inner):
        return inner
    count = min(_PORE_NEIGHBOURS, len(atoms) - 1)
    # A site's own atom is left out, or empty sites would be taken for pores more often.
    without_own, with_own = KDTree(atoms).query(places[inner], [count, count + 1])[0].T
    reach = np.where(is_filled[inner], with_own, without_own)
    return np.array(inner[reach < _PORE_FACTOR * np.median(reach)])
