"""Periodic crystals with planar faults normal to z, each with the atoms that were built in them."""

from collections.abc import Sequence

import ase
import numpy as np
from ase.build import make_supercell
from numpy.typing import NDArray

Faulted = tuple[ase.Atoms, NDArray[np.bool_]]


def stacked(
    layers: str, faulty: Sequence[int], symbols: Sequence[str], a: float, side: int = 8
) -> Faulted:
    """Close-packed layers such as "ABC". With two symbols, each layer is a bonded pair of them."""
    places = {"A": (0, 0), "B": (1 / 3, 1 / 3), "C": (2 / 3, 2 / 3)}
    fractions = [
        (*places[layer], (index + 0.75 * upper) / len(layers))
        for index, layer in enumerate(layers)
        for upper in range(len(symbols))
    ]
    edges = a * np.array([[1, 0, 0], [0.5, 0.75**0.5, 0], [0, 0, (2 / 3) ** 0.5 * len(layers)]])
    cell = ase.Atoms(list(symbols) * len(layers), scaled_positions=fractions, cell=edges, pbc=True)
    is_faulty = np.isin(np.arange(len(layers)), faulty).repeat(len(symbols))
    atoms = cell.repeat((side, side, 1))
    atoms.cell[1, 0] = 0  # An even side makes the box rectangular.
    atoms.wrap()
    return atoms, np.tile(is_faulty, side * side)


def _slab(cell: ase.Atoms, plane: Sequence[Sequence[int]], width: float, depth: float) -> ase.Atoms:
    """A crystal that repeats along two normal lattice vectors, `depth` to either side."""
    first, second = np.array(plane) @ cell.cell
    axes = np.array([first, second, np.cross(first, second)])
    lengths = np.linalg.norm(axes, axis=1)
    axes /= lengths[:, None]
    upwards = np.eye(3, dtype=int)[np.abs(cell.cell @ axes[2]).argmax()]
    rise = upwards @ cell.cell @ axes[2]
    count = int(depth / abs(rise)) + 8
    column = make_supercell(cell, [*plane, upwards * count * 2 * int(np.sign(rise))])
    positions = (column.positions - upwards @ cell.cell * count * np.sign(rise)) @ axes.T
    slab = ase.Atoms(column.symbols, positions, cell=[*lengths[:2], 0], pbc=[True, True, False])
    slab.wrap()
    return slab.repeat([*np.ceil(width / lengths[:2]).astype(int), 1])


def twinned(
    cell: ase.Atoms, plane: Sequence[Sequence[int]], width: float = 20, depth: float = 16
) -> Faulted:
    """A crystal and its mirror image, which share the atoms of two planes.

    A plane of hcp is corrugated, and its two levels are flattened into one.
    """
    slab = _slab(cell, plane, width, 2 * depth)
    levels = np.unique(slab.positions[:, 2].round(3))
    gaps = np.diff(levels)
    is_paired = gaps < 0.9 * gaps.max()
    planes = (levels[:-1] + gaps / 2)[is_paired] if is_paired.any() else levels
    low, high = planes[np.abs(planes).argmin()], planes[np.abs(planes - depth).argmin()]
    heights, near = slab.positions[:, 2] - low, gaps.min() / 2 * is_paired.any() + 0.01
    slab.positions[:, 2] = heights
    is_shared = (np.abs(heights) < near) | (np.abs(heights - (high - low)) < near)
    slab.positions[is_shared, 2] = np.rint(heights[is_shared] / (high - low)) * (high - low)
    inner = slab[(heights > 0) & (heights < high - low) & ~is_shared]
    mirrored = inner.copy()
    mirrored.positions[:, 2] *= -1
    atoms = slab[is_shared] + inner + mirrored
    atoms.cell[2, 2], atoms.pbc = 2 * (high - low), True
    atoms.wrap()
    return atoms, np.arange(len(atoms)) < is_shared.sum()


def with_antiphase(
    cell: ase.Atoms, plane: Sequence[Sequence[int]], shift: Sequence[float], depth: float = 14
) -> ase.Atoms:
    """A film whose upper half is moved by `shift`, in the cell's edges."""
    moved = cell.copy()
    moved.positions += np.array(shift) @ cell.cell
    lower, upper = (_slab(one, plane, 20, depth) for one in (cell, moved))
    halves = [
        half[(sign * (half.positions[:, 2] - 0.1) > 0) & (np.abs(half.positions[:, 2]) < depth)]
        for sign, half in ((-1, lower), (1, upper))
    ]
    atoms = halves[0] + halves[1]
    atoms.positions[:, 2] += 2 * depth
    atoms.cell[2, 2], atoms.pbc = 4 * depth, True
    return atoms
