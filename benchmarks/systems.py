"""Crystals and melts other than the simple metals, made with LAMMPS."""

import ase
import numpy as np
from ase.build import bulk, fcc100
from ase.spacegroup import crystal
from numpy.typing import NDArray

from benchmarks.snapshots import MATERIALS, OUT, from_file, simulated

# Fumi and Tosi's salt; type 1 is Cl.
SALT = """
set type 1 charge -1
set type 2 charge 1
pair_style born/coul/dsf 0.22 9
pair_coeff 1 1 0.1582 0.317 3.170 72.4022 -145.4278
pair_coeff 1 2 0.2110 0.317 2.755 6.9906 -8.6758
pair_coeff 2 2 0.2637 0.317 2.340 1.0486 -0.4993
"""
# Type 1 is O.
_ZIRCONIA = """
set type 1 charge -1.2
set type 2 charge 2.4
pair_style buck/coul/long 10
pair_coeff 1 1 1388.773 0.362319 175
pair_coeff 1 2 17243.394 0.2265 128.3513
pair_coeff 2 2 0 1 0
kspace_style pppm 1e-4
"""
# Model oxides: a Buckingham form with full charges, and a Morse form with partial ones. The
# parameters have not been checked against a source. Types are Mg, O and O, Sr, Ti.
_MAGNESIA = """
set type 1 charge 2
set type 2 charge -2
pair_style born/coul/dsf 0.25 8
pair_coeff 1 1 0 1 0 0 0
pair_coeff 1 2 821.6 0.3242 0 0 0
pair_coeff 2 2 22764 0.149 0 27.88 0
"""
TITANATE = """
set type 1 charge -1.2
set type 2 charge 1.2
set type 3 charge 2.4
pair_style hybrid/overlay coul/dsf 0.25 8 morse 5.5
pair_coeff * * coul/dsf
pair_coeff 1 1 morse 0.042395 1.379316 3.618701
pair_coeff 1 2 morse 0.019623 1.886000 3.328330
pair_coeff 1 3 morse 0.024235 2.254703 2.708943
"""
_BADDELEYITE = crystal(
    ["Zr", "O", "O"],
    [(0.2754, 0.0395, 0.2083), (0.0700, 0.3317, 0.3447), (0.4496, 0.7569, 0.4792)],
    spacegroup=14,
    cellpar=[5.1505, 5.2116, 5.3173, 90, 99.23, 90],
)


def salt(temperature: float, frames: int, liquid: bool = False) -> list[ase.Atoms]:
    block = bulk("NaCl", "rocksalt", a=5.8, cubic=True).repeat(5)
    stages = [2000, temperature, temperature] if liquid else [temperature]
    return simulated(block, SALT, stages, frames=frames)


def silicon(temperature: float, frames: int, liquid: bool = False) -> list[ase.Atoms]:
    block, forces = bulk("Si", cubic=True).repeat(5), from_file("sw", "Si.sw", "Si")
    stages = [4000, 3000, temperature, temperature] if liquid else [temperature]
    return simulated(block, forces, stages, frames=frames, timestep=0.002)


def nickel_aluminide(temperature: float, frames: int, is_ordered: bool) -> list[ase.Atoms]:
    block = bulk("Ni", a=3.57, cubic=True)
    block.symbols[0] = "Al"
    block = block.repeat(6)
    if not is_ordered:
        block.numbers = np.random.default_rng(0).permutation(block.numbers)
    forces = from_file("eam/alloy", "NiAlH_jea.eam.alloy", "Al Ni")
    return simulated(block, forces, [temperature], frames=frames)


def zirconia(temperature: float, frames: int, is_cubic: bool) -> list[ase.Atoms]:
    """In a fixed cell: at zero pressure this potential keeps neither phase when warm."""
    cell = bulk("ZrO2", "fluorite", a=5.1, cubic=True) if is_cubic else _BADDELEYITE
    return simulated(
        cell.repeat(4), _ZIRCONIA, [temperature], frames=frames, coupling=None, timestep=0.002
    )


def magnesia(temperature: float, frames: int) -> list[ase.Atoms]:
    block = bulk("MgO", "rocksalt", a=4.35, cubic=True).repeat(5)
    return simulated(block, _MAGNESIA, [temperature], frames=frames, timestep=0.002)


def strontium_titanate(temperature: float, frames: int) -> list[ase.Atoms]:
    basis, cube = [(0, 0, 0), (0.5, 0.5, 0.5), (0.5, 0.5, 0)], [4, 4, 4, 90, 90, 90]
    block = crystal(["Sr", "Ti", "O"], basis, spacegroup=221, cellpar=cube).repeat(6)
    return simulated(block, TITANATE, [temperature], frames=frames, timestep=0.002)


def cadmium_telluride(temperature: float, frames: int) -> list[ase.Atoms]:
    block = bulk("CdTe", "zincblende", a=6.5, cubic=True).repeat(5)
    return simulated(block, from_file("sw", "CdTe.sw", "Cd Te"), [temperature], frames=frames)


def zirconia_references() -> list[str]:
    OUT.mkdir(exist_ok=True)
    _BADDELEYITE.write(path := OUT / "baddeleyite.vasp")
    return ["cubic=fluorite:Zr,O", f"monoclinic={path}"]


def faulted_copper(temperature: float, frames: int) -> tuple[list[ase.Atoms], NDArray[np.bool_]]:
    """Two twin planes and an intrinsic stacking fault, and which atoms lie in them."""
    layers, spacing = np.array([ord(layer) - 65 for layer in "ABCABCBACBABCABCBCABC"]), 2.59
    row, height = spacing * 3**0.5, spacing * (2 / 3) ** 0.5
    positions = [
        (half * spacing / 2, (half / 2 + layer / 3) % 1 * row, level * height)
        for level, layer in enumerate(layers)
        for half in (0, 1)
    ]
    column = ase.Atoms(f"Cu{len(positions)}", positions, cell=[spacing, row, len(layers) * height])
    is_hcp = np.tile(np.repeat(np.roll(layers, 1) == np.roll(layers, -1), 2), 7 * 4)
    block, forces = column.repeat((7, 4, 1)), MATERIALS["Cu"].forces
    return simulated(block, forces, [temperature], frames=frames, coupling="aniso"), is_hcp


def copper_slab(temperature: float, frames: int) -> tuple[list[ase.Atoms], NDArray[np.bool_]]:
    """Two (100) surfaces, and which atoms lie one layer below them."""
    slab = fcc100("Cu", (8, 8, 12), a=3.67, vacuum=10, orthogonal=True)
    made = simulated(slab, MATERIALS["Cu"].forces, [temperature], frames=frames, coupling=None)
    return made, np.isin(slab.get_tags(), (2, 11))
