"""The symmetry of a cell of many atoms, found quickly.

spglib compares every atom with every other, and takes minutes over a snapshot. Here a k-d tree
folds a supercell down first, and shows when what is left has too little symmetry to be a crystal.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csgraph
from scipy.spatial import KDTree

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

# A shift is tried on a few atoms, then on a batch, and only then on all of them.
_FIRST_PROBES, _FIRST_BATCH = 4, 512
# Noise just over the tolerance fails each of very many candidates, so a search has to give up.
_LOOKUPS_FOR_TRANSLATIONS, _LOOKUPS_FOR_A_ROTATION = 200_000, 4_000


@dataclass(frozen=True, eq=False)
class PeriodicAtoms:
    """Atoms in a periodic cell. Its edges must be the shortest, so use `in_short_cell`."""

    cell: Floats
    positions: Floats
    kinds: Indices

    @classmethod
    def in_short_cell(cls, cell: Floats, positions: Floats, kinds: Indices) -> "PeriodicAtoms":
        from ase.geometry.minkowski_reduction import minkowski_reduce

        return cls(minkowski_reduce(cell)[1] @ cell, positions, kinds)

    def __len__(self) -> int:
        return len(self.kinds)

    def shortest(self, offsets: Floats) -> Floats:
        """The periodic images of the offsets that lie in the cell around the origin."""
        return offsets - np.rint(offsets @ np.linalg.inv(self.cell)) @ self.cell

    def nearest(self, points: Floats, kinds: Indices | np.intp) -> tuple[Indices, Floats]:
        """For each point, the nearest atom of that kind and the offset to it."""
        atoms = self._tree.query(self._boxed(points, kinds))[1]
        return atoms, self.shortest(self.positions[atoms] - points)

    def bonds(self) -> Floats:
        """The distance from each atom to its nearest neighbour, of whatever kind."""
        lengths = np.linalg.norm(self.cell, axis=1)
        if len(self) == 1:
            return lengths.min(keepdims=True)
        points = self._boxed(self.positions, np.intp(0))[:, :3]
        pairs = KDTree(points, boxsize=lengths, balanced_tree=False).query(points, 2)[1]
        offsets = self.shortest(self.positions[pairs[:, 0]] - self.positions[pairs[:, 1]])
        return np.minimum(np.linalg.norm(offsets, axis=1), lengths.min())

    @cached_property
    def _tree(self) -> KDTree:
        lengths = np.linalg.norm(self.cell, axis=1)
        points = self._boxed(self.positions, self.kinds)
        return KDTree(points, boxsize=[*lengths, 0], balanced_tree=False)

    def _boxed(self, points: Floats, kinds: Indices | np.intp) -> Floats:
        """Maps points into the tree's rectangular box. A fourth coordinate separates the kinds."""
        lengths = np.linalg.norm(self.cell, axis=1)
        boxed = points @ np.linalg.inv(self.cell) % 1 * lengths % lengths
        return np.column_stack([boxed, np.broadcast_to(kinds * lengths.sum(), len(points))])


def folded(atoms: PeriodicAtoms, tolerance: float) -> PeriodicAtoms:
    """The smallest cell that repeats to give the atoms, with the mean position of each."""
    for partners, steps in _mappings(atoms, np.eye(3), tolerance, _LOOKUPS_FOR_TRANSLATIONS):
        if smaller := _folded_once(atoms, partners, steps.mean(axis=0), tolerance):
            return folded(smaller, tolerance)
    return atoms


def has_rotations(atoms: PeriodicAtoms, rotations: Floats, needed: int, tolerance: float) -> bool:
    """Whether `needed` of these rotations, each with some shift, leave the atoms unchanged."""
    found = 0
    for tried, rotation in enumerate(rotations):
        if found >= needed or found + len(rotations) - tried < needed:
            break
        search = _mappings(atoms, rotation, tolerance, _LOOKUPS_FOR_A_ROTATION)
        found += next(search, None) is not None
    return found >= needed


def _mappings(
    atoms: PeriodicAtoms, rotation: Floats, tolerance: float, lookups: int
) -> Iterator[tuple[Indices, Floats]]:
    """Finds the shifts that take the rotated atoms onto like atoms, shortest first.

    Args:
        lookups: about how many searches of the tree it may make before it gives up.

    Yields:
        For each such shift, the partner of each atom and the vector to that partner.
    """
    turned, kinds = atoms.positions @ rotation.T, atoms.kinds
    like = np.flatnonzero(kinds == np.bincount(kinds).argmin())
    shifts = atoms.shortest(atoms.positions[like] - turned[like[0]])
    shifts = shifts[np.argsort(np.linalg.norm(shifts, axis=1), kind="stable")]
    order = np.random.default_rng(0).permutation(len(atoms))

    def gaps(points: Floats, kind: np.intp) -> Floats:
        return np.linalg.norm(atoms.nearest(points, kind)[1], axis=1)

    for atom in order[:_FIRST_PROBES]:
        shifts = shifts[gaps(turned[atom] + shifts, kinds[atom]) < 2 * tolerance]
    lookups += len(atoms)
    while len(shifts) and lookups > 0:
        shift, shifts = shifts[0], shifts[1:]
        for batch in (order[:_FIRST_BATCH], np.arange(len(atoms))):
            partners, offsets = atoms.nearest(turned[batch] + shift, kinds[batch])
            misfits = np.linalg.norm(offsets - np.median(offsets, axis=0), axis=1)
            lookups -= len(batch)
            if misfits.max() > tolerance:
                break
        else:
            yield partners, shift + offsets
            continue
        # An atom out of place, or the hole that it met, rules out most other shifts as well.
        worst, gap = batch[misfits.argmax()], misfits.max()
        if gap > 4 * tolerance:
            hole = rotation @ (turned[worst] + shift)
            shifts = shifts[gaps(turned[worst] + shifts, kinds[worst]) < 2 * tolerance]
            shifts = shifts[gaps(hole + shifts, kinds[worst]) > tolerance]
            lookups -= len(shifts)


def _folded_once(
    atoms: PeriodicAtoms, partners: Indices, translation: Floats, tolerance: float
) -> PeriodicAtoms | None:
    """Returns the smaller cell that one translation gives.

    Returns None for a zero translation, or if the atoms drift off their lattice over many repeats.
    """
    count = len(atoms)
    links = coo_array((np.ones(count), (np.arange(count), partners)), shape=(count, count))
    _, sites = csgraph.connected_components(links, directed=False)
    _, firsts, sizes = np.unique(sites, return_index=True, return_counts=True)
    repeats = int(sizes[0])
    if repeats == 1 or (sizes != repeats).any():
        return None
    steps = np.rint(repeats * translation @ np.linalg.inv(atoms.cell)).astype(np.int64)
    edges = _basis_of([*(repeats * np.eye(3, dtype=np.int64)), steps]) / repeats
    smaller = PeriodicAtoms.in_short_cell(
        edges @ atoms.cell, atoms.positions[firsts], atoms.kinds[firsts]
    )
    offsets = smaller.shortest(atoms.positions - smaller.positions[sites])
    means = np.column_stack([np.bincount(sites, axis) for axis in offsets.T]) / repeats
    if np.linalg.norm(offsets - means[sites], axis=1).max() > tolerance:
        return None
    return PeriodicAtoms(smaller.cell, smaller.positions + means, smaller.kinds)


def _basis_of(rows: list[NDArray[np.int64]]) -> NDArray[np.int64]:
    """Three integer vectors that span the same lattice as the rows, by Euclid's algorithm."""
    basis = []
    for axis in range(3):
        pivot, *rows = rows
        for index, row in enumerate(rows):
            while row[axis]:
                pivot, row = row, pivot - pivot[axis] // row[axis] * row
            rows[index] = row
        basis.append(pivot)
    return np.array(basis)
