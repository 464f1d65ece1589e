"""The specialised parameters that people measure nuclei with. None uses our code."""

from collections.abc import Callable

import ase
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.special import sph_harm_y

# It gives a number for each atom that is higher in the crystal, and each atom's neighbours.
Order = Callable[[ase.Atoms], tuple[NDArray[np.float64], NDArray[np.intp]]]


def largest_cluster(is_solid: NDArray[np.bool_], neighbours: NDArray[np.intp]) -> int:
    first, slot = np.nonzero(is_solid[:, None] & is_solid[neighbours])
    links = coo_matrix((np.ones(len(first)), (first, neighbours[first, slot])), 2 * is_solid.shape)
    return int(np.bincount(connected_components(links, directed=False)[1][is_solid]).max(initial=0))


def _nearest(atoms: ase.Atoms, count: int) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """Returns the nearest neighbours of each atom in an orthogonal box, and the bonds to them."""
    box = atoms.cell.lengths()
    at = atoms.positions % box % box
    neighbours = KDTree(at, boxsize=box).query(at, count + 1)[1][:, 1:]
    bonds = at[neighbours] - at[:, None]
    return neighbours, bonds - box * np.round(bonds / box)


def _harmonics(bonds: NDArray[np.float64], degree: int) -> NDArray[np.complex128]:
    """Returns Steinhardt's vector for m from 0 up, scaled so that its norm is q."""
    polar = np.arccos(bonds[..., 2] / np.linalg.norm(bonds, axis=2))
    azimuth = np.arctan2(bonds[..., 1], bonds[..., 0])
    orders = range(degree + 1)
    parts = [sph_harm_y(degree, m, polar, azimuth).mean(1) * (2**0.5 if m else 1) for m in orders]
    return np.stack(parts, axis=1) * (4 * np.pi / (2 * degree + 1)) ** 0.5


def _averaged(degree: int, count: int) -> Order:
    """W. Lechner and C. Dellago, J. Chem. Phys. 129, 114707 (2008)."""

    def order(atoms: ase.Atoms) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
        neighbours, bonds = _nearest(atoms, count)
        vectors = _harmonics(bonds, degree)
        means = (vectors + vectors[neighbours].sum(axis=1)) / (count + 1)
        return np.linalg.norm(means, axis=1), neighbours

    return order


def _chill_plus(atoms: ase.Atoms) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
    """It is 1 for cubic, hexagonal and interfacial ice, and otherwise 0.

    A. H. Nguyen and V. Molinero, J. Phys. Chem. B 119, 9369 (2015).
    """
    neighbours, bonds = _nearest(atoms, 4)
    vectors = _harmonics(bonds, 3)
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    products = np.einsum("im,ikm->ik", vectors, vectors[neighbours].conj()).real
    staggered = (products <= -0.8).sum(axis=1)
    eclipsed = ((products >= -0.35) & (products <= 0.25)).sum(axis=1)
    best_beside = staggered[neighbours].max(axis=1)
    is_bulk = (staggered == 4) | ((staggered == 3) & (eclipsed == 1))
    is_interface = ((staggered == 2) & (best_beside > 2)) | ((staggered == 3) & (best_beside > 1))
    return (is_bulk | is_interface).astype(float), neighbours


def _hexatic(atoms: ase.Atoms) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
    neighbours, bonds = _nearest(atoms, 6)
    psi = np.exp(6j * np.arctan2(bonds[..., 1], bonds[..., 0])).mean(axis=1)
    return np.abs(psi + psi[neighbours].sum(axis=1)) / 7, neighbours


def _of_cations(atoms: ase.Atoms) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
    """The cations of a perovskite are bcc. Each oxygen goes with the cation nearest to it."""
    is_cation, box = ~(atoms.symbols == "O"), atoms.cell.lengths()
    at = atoms.positions % box % box
    nearest_cations = KDTree(at[is_cation], boxsize=box).query(at)[1]
    return _averaged(6, 14)(atoms[is_cation])[0][nearest_cations], _nearest(atoms, 12)[0]


RIVALS: dict[str, Order] = {
    "averaged q6": _averaged(6, 12),
    "averaged q4": _averaged(4, 6),
    "CHILL+": _chill_plus,
    "averaged psi6": _hexatic,
    "averaged q6 of the cations": _of_cations,
}
