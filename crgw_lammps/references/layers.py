"""The layers of a layered crystal, such as graphite or MoS2, each as a sheet on its own."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.references.crystal import Crystal
from crgw_lammps.references.sites import SHELL, Site, distinct_sites, periodic_images

# Layers are this much further from each other than any bond that holds one together. Bi2Te3 has
# 1.12, and the close-packed planes of zinc have 1.09.
_LEAST_RATIO = 1.1
# The empty slab between two layers is at least this share of their distance. Bismuth has 0.66, and
# the interlocking sheets of alpha uranium have 0.53.
_LEAST_GAP = 0.6
# This is in the site's unit. The layers of graphite, at 1.5, are about as far apart as any.
_LONGEST_BOND = 2.0
# Larger cells are seldom layered, and each site of a layer takes time and memory.
_MOST_ATOMS = 32


class _Bond(NamedTuple):
    """A bond from an atom of the cell to an atom or one of its periodic images."""

    length: float
    first: int
    second: int
    vector: NDArray[np.float64]


class _Network:
    """The atoms of a cell, which bonds join one by one into pieces that may span many cells.

    Attributes:
        pieces: (n,) the piece of each atom.
        positions: (n, 3) for each atom, the periodic image that is bonded to the rest of its piece.
        periods: for each piece, independent translations along which it goes on for ever.
    """

    def __init__(self, crystal: Crystal) -> None:
        self.pieces = np.arange(len(crystal.positions))
        self.positions = crystal.positions.copy()
        self.periods = {piece: np.zeros((0, 3)) for piece in self.pieces.tolist()}

    def join(self, bond: _Bond) -> int:
        """Adds a bond, and returns the number of dimensions in which its piece now repeats."""
        piece, other = int(self.pieces[bond.first]), int(self.pieces[bond.second])
        jump = self.positions[bond.first] + bond.vector - self.positions[bond.second]
        if other != piece:
            self.positions[self.pieces == other] += jump
            self.pieces[self.pieces == other] = piece
        for period in self.periods.pop(other) if other != piece else [jump]:
            periods = np.vstack([self.periods[piece], period])
            if np.linalg.matrix_rank(periods, tol=1e-3) == len(periods):
                self.periods[piece] = periods
        return len(self.periods[piece])


def free_layer_sites(site: Site, thickness: int) -> list[Site]:
    """Returns the distinct sites of a film that is `thickness` layers of this site's crystal.

    They get the site's own radius, so that they would notice a further layer on the film.
    """
    if site.crystal is None or site.extent < 3:
        return []
    layers, lattice, found = layers_of(site.crystal), site.crystal.lattice, list[Site]()
    for bottom in layers:
        stack = [bottom]
        while len(stack) < thickness:
            stack.append(_next_above(stack[-1], layers, lattice))
        positions = np.concatenate([layer.positions for layer in stack])
        occupants = tuple(one for layer in stack for one in layer.occupants)
        film = replace(bottom, positions=positions, occupants=occupants)
        for new in distinct_sites(film, SHELL[3]):
            if not any(_are_same(new, earlier) for earlier in found):
                name = f"{new.name}.{'monolayer' if thickness == 1 else 'bilayer'}"
                named = replace(new, name=name, rotations=site.rotations)
                found.append(named.with_radius(site.radius * new.bond / site.bond))
    return found


def layers_of(crystal: Crystal) -> list[Crystal]:
    """Returns the layers in one cell, or none unless every atom is in a layer.

    The crystal's lengths must be in the unit of a site.
    """
    if len(crystal.positions) > _MOST_ATOMS or crystal.contact:
        return []
    bonds, network = _bonds_by_length(crystal), _Network(crystal)
    # The bond that first joins atoms in all three dimensions is the shortest across a gap.
    across = next((bond.length for bond in bonds if network.join(bond) == 3), np.inf)
    network = _Network(crystal)
    for bond in bonds:
        if bond.length * _LEAST_RATIO <= across:
            network.join(bond)
    if any(len(periods) != 2 for periods in network.periods.values()):
        return []
    plane = _plane_lattice(crystal.lattice, next(iter(network.periods.values())))
    layers = []
    for piece in network.periods:
        atoms = np.flatnonzero(network.pieces == piece)
        occupants = tuple(crystal.occupants[atom] for atom in atoms)
        layers.append(Crystal(crystal.name, plane, network.positions[atoms], occupants))
    for layer in layers:
        gap = _heights(_next_above(layer, layers, crystal.lattice)).min() - _heights(layer).max()
        if gap < _LEAST_GAP * across:
            return []
    return layers


def _normal(layer: Crystal) -> NDArray[np.float64]:
    normal = np.cross(*layer.lattice)
    return np.array(normal / np.linalg.norm(normal))


def _heights(layer: Crystal) -> NDArray[np.float64]:
    return layer.positions @ _normal(layer)


def _next_above(layer: Crystal, layers: list[Crystal], lattice: NDArray[np.float64]) -> Crystal:
    """The copy of one of `layers` that lies on top of `layer`."""
    normal, steps = _normal(layer), np.array(list(product(range(-2, 3), repeat=3))) @ lattice
    step = min(steps[steps @ normal > 1e-3], key=lambda step: round(step @ normal, 3))
    copies = []
    for other in layers:
        repeats = (_heights(layer).mean() - _heights(other).mean() + 1e-3) // (step @ normal) + 1
        copies.append(replace(other, positions=other.positions + repeats * step))
    return min(copies, key=lambda copy: _heights(copy).mean())


def _bonds_by_length(crystal: Crystal) -> list[_Bond]:
    bonds, count = [], len(crystal.positions)
    for first, position in enumerate(crystal.positions):
        offsets = periodic_images(crystal.lattice, crystal.positions - position, _LONGEST_BOND)
        lengths = np.linalg.norm(offsets, axis=1)
        for image in np.flatnonzero((lengths > 0) & (lengths < _LONGEST_BOND)).tolist():
            if image % count >= first:
                bonds.append(_Bond(float(lengths[image]), first, image % count, offsets[image]))
    return sorted(bonds, key=lambda bond: bond.length)


def _plane_lattice(
    lattice: NDArray[np.float64], periods: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Returns the two shortest translations in the plane that the two `periods` span."""
    reach = np.ceil(np.abs(periods @ np.linalg.inv(lattice)).sum(axis=0)).astype(int)
    vectors = np.array(list(product(*(range(-n, n + 1) for n in reach)))) @ lattice
    vectors = vectors[np.abs(vectors @ np.cross(*periods)) < 1e-3]
    first, *longer = vectors[np.argsort(np.linalg.norm(vectors, axis=1), kind="stable")[1:]]
    return np.array([first, next(v for v in longer if np.linalg.norm(np.cross(first, v)) > 1e-3)])


def _are_same(one: Site, other: Site) -> bool:
    near = slice(60)
    return one.occupants[0] == other.occupants[0] and bool(
        np.allclose(one.lengths[near], other.lengths[near], atol=1e-3)
    )
