"""Which sites of a fitted lattice hold an atom.

Folding shows that the atoms lie on sites, but not that the sites hold atoms. A honeycomb folds
perfectly into a triangular lattice, a third of which it leaves empty.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import ConvexHull, KDTree, QhullError

from crgw_lammps.identify.folding import ON_SITE, Folded, displacements, nearest_sites
from crgw_lammps.identify.sample import Ball

FULL = 0.8  # A site with this share of its atoms is full, but for defects.
_STRAY = 0.75  # An atom within so many bonds of an empty site is the atom of that site.
_DEPTH = 0.5  # A site counts if it lies this many bonds inside the outermost atoms.
# A site is in a pore if its 30th neighbour is this many times as far away as is typical.
_PORE_NEIGHBOURS, _PORE_FACTOR = 30, 1.15
# A site may be split if its atoms spread by so many bonds along one axis, with so many times the
# variance along the next.
_LEAST_SPLIT, _ELONGATION = 0.12, 2.5
_TWO_PEAKS = 2.0  # It is split if their kurtosis is below this. One peak has 3, and two have 1.
_FEWEST_ON_SPLIT_SITE, _FEWEST_SPLIT = 8, 60  # That takes so many atoms on a site, and in all.


@dataclass(frozen=True)
class Occupation:
    """The lattice sites inside a ball.

    Attributes:
        sites, cells: (m,) and (m, 3) which site of which cell each one is.
        atoms: (m,) how many atoms it holds.
        is_minor: (m,) whether that is not of the site's commonest species.
        share_distinct: the share of the ball that is no periodic image.
    """

    sites: NDArray[np.intp]
    cells: NDArray[np.intp]
    atoms: NDArray[np.intp]
    is_minor: NDArray[np.bool_]
    share_distinct: float

    @property
    def vacant(self) -> float:
        """The share of the sites that are empty."""
        return float((self.atoms == 0).sum() / max(len(self.atoms), 1))

    @property
    def crowded(self) -> float:
        """The share of the sites that hold several atoms, and so stand for several sites."""
        return float((self.atoms > 1).sum() / max(len(self.atoms), 1))

    def places(self, fit: Folded) -> NDArray[np.float64]:
        """Returns the (m, 3) positions of the sites."""
        return self.cells @ fit.lattice + fit.sites[self.sites]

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
    is_minor = np.zeros(atoms.shape, np.bool_)
    leading = fit.counts.argmax(axis=1)[site_of_atom]
    is_minor[site_of_atom[is_on_site], *(cells - lowest).T] = (leading != ball.species)[is_on_site]
    # A very hot atom may stray from its site, which is not vacant for that.
    strays = cell_of_atom.astype(np.intp) - lowest
    is_stray = (gaps < _STRAY) & ((strays >= 0) & (strays < atoms.shape[1:])).all(axis=1)
    np.maximum.at(atoms, (site_of_atom[is_stray], *strays[is_stray].T), 1)
    sites, *indices = np.indices(atoms.shape).reshape(4, -1)
    cells, held = np.transpose(indices) + lowest, atoms.ravel()
    inner = _inside(cells @ fit.lattice + fit.sites[sites], held > 0, ball.positions[is_on_site])
    return Occupation(
        sites[inner], cells[inner], held[inner], is_minor.ravel()[inner], fit.distinct / fit.atoms
    )


def has_split_sites(ball: Ball, fit: Folded) -> bool:
    """Whether the atoms of some species sit to either side of their sites, and not on them.

    Two half-filled sites that are close together fold into one full one, as those of a proton
    between two oxygens do. Along their axis, the displacements then have two peaks.
    """
    sites, moves = displacements(ball, fit)
    # A long wave has two peaks as well, but it moves the neighbours too.
    near = KDTree(ball.positions).query(ball.positions, min(9, len(moves)))[1][:, 1:]
    moves -= moves[near].mean(axis=1)
    is_first = ball.is_first_copy()
    along = []
    for site in range(len(fit.sites)):
        if len(own := moves[is_first & (sites == site)]) >= _FEWEST_ON_SPLIT_SITE:
            variances, axes = np.linalg.eigh(np.cov(own.T))
            if variances[2] > max(_ELONGATION * variances[1], _LEAST_SPLIT**2):
                along.append((own - own.mean(axis=0)) @ axes[:, 2] / variances[2] ** 0.5)
    pooled = np.concatenate([[], *along])
    return len(pooled) >= _FEWEST_SPLIT and bool(
        (pooled**4).mean() < _TWO_PEAKS * pooled.var() ** 2
    )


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
