"""Metals with boundaries, glasses, nuclei and interfaces, made with LAMMPS."""

from collections.abc import Sequence

import ase
import numpy as np
from ase.build import fcc111
from ase.neighborlist import neighbor_list
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from benchmarks.snapshots import MATERIALS, MELTING_POINTS, perfect_crystal, simulated, snapshot


def melting_point(element: str) -> float:
    """That of the potential where it is known, and otherwise the experimental one."""
    return MELTING_POINTS.get(element, MATERIALS[element].melting_point)


def bond_length(atoms: ase.Atoms) -> float:
    """The nearest-neighbour distance of fcc at this density."""
    return float((2**0.5 * atoms.get_volume() / len(atoms)) ** (1 / 3))


def without_overlaps(atoms: ase.Atoms) -> NDArray[np.bool_]:
    """Which atoms to keep so that no two are too close. Of such a pair, the earlier stays."""
    first, second = neighbor_list("ij", atoms, 0.72 * bond_length(atoms))
    return ~np.isin(np.arange(len(atoms)), second[first < second])


def voronoi_grains(
    element: str, grains: int, atoms: int, low_angles: Sequence[float] = (), seed: int | None = None
) -> tuple[ase.Atoms, NDArray[np.intp]]:
    """A periodic cube of randomly oriented grains, not relaxed, and each atom's grain.

    The first two grains differ by the first of `low_angles`, the next two by the second, and so on.
    """
    random = np.random.default_rng(grains if seed is None else seed)
    crystal = perfect_crystal(element, 30 * atoms // grains)
    side = (atoms * crystal.get_volume() / len(crystal)) ** (1 / 3)
    # The best of many draws, so that no grain is a sliver.
    draws = random.uniform(0, side, (200, grains, 3))
    centres = max(draws, key=lambda c: KDTree(c, boxsize=side).query(c, 2)[0][:, 1].min())
    tree, pieces = KDTree(centres, boxsize=side), []
    turns = list(Rotation.random(grains, random))
    for pair, degrees in enumerate(low_angles):
        axis = random.normal(size=3)
        twist = Rotation.from_rotvec(axis / np.linalg.norm(axis) * degrees, degrees=True)
        turns[2 * pair + 1] = twist * turns[2 * pair]
    for grain, turn in enumerate(turns):
        offsets = turn.apply(crystal.positions - crystal.positions.mean(axis=0))
        points = (centres[grain] + offsets[(np.abs(offsets) < side / 2).all(axis=1)]) % side
        pieces.append(points[tree.query(points)[1] == grain])
    built_in = np.repeat(np.arange(grains), list(map(len, pieces)))
    whole = ase.Atoms([element] * len(built_in), np.concatenate(pieces), cell=[side] * 3, pbc=True)
    kept = without_overlaps(whole)
    return whole[kept], built_in[kept]


def polycrystal(element: str, temperature: float) -> list[ase.Atoms]:
    """Eight frames of four grains, about 4 nm across, after annealing."""
    start, stages = (
        voronoi_grains(element, 4, 8000)[0],
        [0.55 * melting_point(element), temperature],
    )
    return simulated(start, MATERIALS[element].forces, stages, frames=8, steps=500)


def low_angle_palladium(seed: int, temperature: float) -> tuple[ase.Atoms, NDArray[np.intp]]:
    """Eight annealed grains, in pairs that are 7, 10, 6 and 8 degrees apart, and each atom's."""
    start, built_in = voronoi_grains("Pd", 8, 40_000, (7, 10, 6, 8), seed)
    return simulated(start, MATERIALS["Pd"].forces, [600, temperature], steps=200)[0], built_in


def glass(element: str, temperature: float) -> list[ase.Atoms]:
    melting = melting_point(element)
    stages = [2.2 * melting, 0.6 * melting, 0.2 * melting, max(temperature, 0.01)]
    return simulated(perfect_crystal(element, 2000), MATERIALS[element].forces, stages)


def seed_in_melt(
    element: str, temperature: float, is_slab: bool = False
) -> tuple[list[ase.Atoms], NDArray[np.bool_]]:
    """A ball of about 400 crystal atoms, or a slab, in its melt; and which atoms are its core.

    Those were built at least one layer below its surface, and are on their sites in the last frame.
    """
    crystal = snapshot(element, temperature, atoms=4000)
    melt = snapshot(element, melting_point(element), liquid=True, atoms=1400).repeat(2)
    crystal.wrap()
    melt.wrap()
    melt = melt[(melt.positions < crystal.cell.lengths()).all(axis=1)]
    melt.cell = crystal.cell

    def is_inside(atoms: ase.Atoms, layers: int = 0) -> NDArray[np.bool_]:
        offsets = atoms.positions - crystal.cell.lengths() / 2
        bond = bond_length(crystal)
        if is_slab:
            return np.abs(offsets[:, 2]) < crystal.cell[2, 2] / 4 - layers * bond
        return np.linalg.norm(offsets, axis=1) < (4.1 - layers) * bond

    seed = crystal[is_inside(crystal)]
    start = seed + melt[~is_inside(melt)]
    kept = without_overlaps(start)
    start, is_seed = start[kept], (np.flatnonzero(kept) < len(seed)) & is_inside(start[kept], 1)
    frames = simulated(start, MATERIALS[element].forces, [temperature], frames=3, steps=400)
    moves = frames[-1].get_scaled_positions(wrap=False) - start.get_scaled_positions(wrap=False)
    moves = (moves - np.median(moves[is_seed], axis=0)) @ start.cell
    return frames, is_seed & (np.linalg.norm(moves, axis=1) < 0.4 * bond_length(crystal))


def dislocated_copper(temperature: float) -> list[ase.Atoms]:
    """Eight frames with two edge dislocations: half of the (111) layers are one period short."""
    halves = []
    for periods in (24, 23):
        half = fcc111("Cu", (periods, 4, 9), a=3.63, orthogonal=True, periodic=True)
        half.set_cell(half.cell * [[23.5 / periods], [1], [1]], scale_atoms=True)
        halves.append(half)
    halves[1].positions += halves[0].cell[2]
    both = halves[0] + halves[1]
    both.cell[2] *= 2
    return simulated(both, MATERIALS["Cu"].forces, [temperature], frames=8, coupling="aniso")


def nucleating_nickel() -> list[ase.Atoms]:
    """120 frames, 0.6 ps apart, of an undercooled melt that nucleates and crystallises."""
    start, forces = perfect_crystal("Ni", 2900), MATERIALS["Ni"].forces
    melt = simulated(start, forces, [3500, 1700], timestep=0.003)[0]
    return simulated(melt, forces, [1080], frames=120, timestep=0.006, steps=400)


def time_average(frames: list[ase.Atoms]) -> ase.Atoms:
    """Thermal motion averaged out, for the oracles to judge."""
    mean = frames[len(frames) // 2].copy()
    mean.set_scaled_positions(np.mean([f.get_scaled_positions(wrap=False) for f in frames], axis=0))
    return mean
