"""Folds a ball of atoms into one cell, which averages out the thermal noise.

If the lattice is right, moving every atom by whole edges into one cell piles the atoms up on a few
sites. Lengths are in bonds, that is, in nearest-neighbour distances.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlogy

from crgw_lammps.identify.sample import Ball

ON_SITE = 0.42  # An atom this close to a site belongs to it.
_MOST_PLACES = 250  # These are the sites, and the places of stray atoms.
_MOST_STRAYS = 25  # After so many stray atoms in a row, no site is left to find.
_LEAST_OCCUPANCY = 0.4  # A site must collect this share of the atoms that a typical one does.
_LEAST_ATOMS_ON_A_SITE = 6
_FIT_ITERATIONS = 2


@dataclass(frozen=True)
class Folded:
    """A cell that has been fitted to a ball.

    Attributes:
        lattice: (3, 3) the edges, as rows.
        sites: (k, 3) the Cartesian positions of the sites.
        counts: (k, species) how many atoms of each species fold onto each site.
        explained: the share of the ball's atoms that are on a site.
        noise: the root-mean-square displacement of those atoms from their sites, along one axis.
        distinct: how many different atoms those are, as a ball may hold periodic images.
    """

    lattice: NDArray[np.float64]
    sites: NDArray[np.float64]
    counts: NDArray[np.intp]
    explained: float
    noise: float
    distinct: int

    @property
    def atoms(self) -> int:
        """The number of atoms that are on a site."""
        return int(self.counts.sum())

    @property
    def copies(self) -> float:
        """The number of different atoms on a site, on average."""
        return self.distinct / len(self.sites)

    @property
    def entropy(self) -> float:
        """The entropy of mixing of the species on their sites, for an atom and in units of k."""
        shares = self.counts / self.counts.sum(axis=1, keepdims=True)
        return float(-xlogy(self.counts, shares).sum() / self.atoms)

    @property
    def mixing(self) -> float:
        """The share of the atoms that are not of their site's commonest species."""
        return 1 - float(self.counts.max(axis=1).sum()) / self.atoms


def fold(ball: Ball, lattice: NDArray[np.float64]) -> Folded | None:
    """Finds the sites of a ball in this lattice, or returns None if the atoms do not pile up."""
    sites = _guess_sites(ball.positions, lattice)
    return refit(ball, lattice, sites) if len(sites) else None


def refit(ball: Ball, lattice: NDArray[np.float64], sites: NDArray[np.float64]) -> Folded | None:
    """Fits the edges and the sites to the atoms by least squares, starting from these.

    Returns None if a site has too few atoms, or if the atoms do not determine all three edges.
    """
    for _ in range(_FIT_ITERATIONS):
        site_of_atom, cells, gaps = nearest_sites(ball.positions, lattice, sites)
        used = gaps < ON_SITE
        counts = np.bincount(site_of_atom[used], minlength=len(sites))
        if counts.min() < _LEAST_ATOMS_ON_A_SITE:
            return None
        # The model is: position = cell indices @ edges + site.
        design = np.column_stack([cells[used], np.eye(len(sites))[site_of_atom[used]]])
        normal = design.T @ design
        if np.linalg.matrix_rank(normal) < len(normal):
            return None
        solution = np.linalg.solve(normal, design.T @ ball.positions[used]).astype(np.float64)
        lattice, sites = solution[:3], solution[3:]
    mean_square = ((design @ solution - ball.positions[used]) ** 2).mean()
    by_species = np.zeros((len(sites), ball.species_count), np.intp)
    np.add.at(by_species, (site_of_atom[used], ball.species[used]), 1)
    # Images tell nothing new, so the degrees of freedom are those of the different atoms.
    distinct = len(np.unique(ball.rows[used]))
    noise = float(np.sqrt(mean_square * distinct / max(distinct - len(sites), 1)))
    return Folded(lattice, sites, by_species, float(used.mean()), noise, distinct)


def nearest_sites(
    positions: NDArray[np.float64], lattice: NDArray[np.float64], sites: NDArray[np.float64]
) -> tuple[NDArray[np.intp], NDArray[np.float64], NDArray[np.float64]]:
    """Returns each atom's nearest site, the indices of the cell that it is in, and the distance.

    In a skewed cell, the answer may be wrong for an atom that is far from every site.
    """
    inverse = np.linalg.inv(lattice)
    site_of_atom, cells = np.zeros(len(positions), np.intp), np.zeros_like(positions)
    least = np.full(len(positions), np.inf)
    for index, site in enumerate(sites):
        nearest = np.rint((positions - site) @ inverse)
        errors = positions - site - nearest @ lattice
        squares = np.einsum("ij,ij->i", errors, errors)
        is_nearer = squares < least
        site_of_atom[is_nearer], cells[is_nearer], least[is_nearer] = (
            index,
            nearest[is_nearer],
            squares[is_nearer],
        )
    return site_of_atom, cells, np.sqrt(least)


def displacements(ball: Ball, cell: Folded) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """Returns each atom's nearest site, and the vector from that to the atom."""
    sites, cells, _ = nearest_sites(ball.positions, cell.lattice, cell.sites)
    return sites, ball.positions - cell.sites[sites] - cells @ cell.lattice


def _guess_sites(
    positions: NDArray[np.float64], lattice: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Returns the places where the folded atoms pile up, or none if there are too many.

    The innermost atom that has no place yet starts a new one, which then moves to the mean of the
    atoms near it. That goes on while the atoms that are left could fill another site.
    """
    inverse, is_unassigned = np.linalg.inv(lattice), np.ones(len(positions), np.bool_)
    places: list[NDArray[np.float64]] = []
    atom_counts: list[int] = []
    least, strays = 1.0, 0
    while is_unassigned.sum() >= least and strays < _MOST_STRAYS:
        if len(places) == _MOST_PLACES:
            return np.empty((0, 3))
        first = int(is_unassigned.argmax())
        place, unassigned = positions[first], np.flatnonzero(is_unassigned)
        for _ in range(3):
            offsets = positions[unassigned] - place
            offsets -= np.rint(offsets @ inverse) @ lattice
            is_near = np.einsum("ij,ij->i", offsets, offsets) < ON_SITE**2
            place = place + offsets[is_near].sum(axis=0) / max(is_near.sum(), 1)
        is_unassigned[unassigned[is_near]] = is_unassigned[first] = False
        places.append(place)
        atom_counts.append(max(int(is_near.sum()), 1))
        # This is a mean over atoms, so that the many places with one stray atom count for little.
        least = _LEAST_OCCUPANCY * float(np.average(atom_counts, weights=atom_counts))
        strays = strays + 1 if atom_counts[-1] < least else 0
    return np.array(places)[np.array(atom_counts) >= least]
