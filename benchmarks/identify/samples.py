"""Snapshots of a compound in four shapes, and a check that the potential keeps its crystal."""

import numpy as np
import spglib
from ase import Atoms

from benchmarks.identify.compounds import Compound
from benchmarks.snapshots import simulated

SHAPES = ("hot", "small", "damaged", "particle")
_STEPS, _FRAMES = 1000, 4
_VACANT, _STRAIN = 0.02, 0.015


def snapshot(compound: Compound, shape: str, seed: int) -> Atoms:
    """The seed draws the size, the temperature, the vacancies and the strain."""
    random = np.random.default_rng([seed, SHAPES.index(shape)])
    scale, heat = random.uniform(0.8, 1.2), random.uniform(0.35, 0.6)
    if shape == "hot":
        return _hot_frames(compound, seed)[1][-1]
    if shape == "small":
        return _run(compound, _block(compound.cell, 130 * scale), heat, "aniso")[0]
    cell = compound.cell.copy()
    cell.set_cell(_mean_cell(compound, seed).cell, scale_atoms=True)
    if shape == "damaged":
        block = _block(cell, 900 * scale)
        strain = np.diag(1 + random.uniform(-_STRAIN, _STRAIN, 3))
        block.set_cell(block.cell @ strain, scale_atoms=True)
        return _run(compound, block[random.random(len(block)) > _VACANT], heat, None)[0]
    block = _block(cell, 6000)
    from_middle = np.linalg.norm(block.positions - block.positions.mean(axis=0), axis=1)
    inner = np.sort(from_middle.argsort()[: round(700 * scale)])
    particle = Atoms(block.numbers[inner], block.positions[inner], pbc=True)
    particle.center(vacuum=7)
    return _run(compound, particle, heat, None)[0]


def is_kept(compound: Compound, seed: int) -> bool:
    """Whether the hot crystal's mean cell still has the space group that it was built with."""
    mean = _mean_cell(compound, seed)
    cell = mean.cell.array, mean.get_scaled_positions(), mean.numbers
    return bool(spglib.get_symmetry_dataset(cell, symprec=0.2).number == compound.group)


def _mean_cell(compound: Compound, seed: int) -> Atoms:
    """Averages over frames and cells. It knows in which cell and site each atom was built."""
    built, frames = _hot_frames(compound, seed)
    repeats = np.rint(built.cell.lengths() / compound.cell.cell.lengths())
    fractions = np.mean([frame.get_scaled_positions(wrap=False) for frame in frames], axis=0)
    moves = (fractions - built.get_scaled_positions(wrap=False)) * repeats
    moves = (moves - np.rint(moves - np.median(moves, axis=0))).reshape(-1, len(compound.cell), 3)
    edges = np.mean([frame.cell.array for frame in frames], axis=0) / repeats[:, None]
    places = compound.cell.get_scaled_positions(wrap=False) + moves.mean(axis=0)
    return Atoms(compound.cell.numbers, scaled_positions=places, cell=edges, pbc=True)


def _hot_frames(compound: Compound, seed: int) -> tuple[Atoms, list[Atoms]]:
    built = _block(compound.cell, 800 * np.random.default_rng(seed).uniform(0.8, 1.2))
    return built, _run(compound, built, 1 + seed / 1000, "aniso", _FRAMES)


def _block(cell: Atoms, atoms: float) -> Atoms:
    edge = (atoms * cell.get_volume() / len(cell)) ** (1 / 3)
    return cell.repeat(np.maximum(np.rint(edge / cell.cell.lengths()), 2).astype(int))


def _run(
    compound: Compound, atoms: Atoms, heat: float, coupling: str | None, frames: int = 1
) -> list[Atoms]:
    return simulated(
        atoms,
        compound.forces,
        [round(heat * compound.hot)],
        frames=frames,
        coupling=coupling,
        timestep=compound.timestep,
        steps=_STEPS,
    )
