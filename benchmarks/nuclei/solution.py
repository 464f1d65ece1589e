"""Cubes of salt in water, with the force field of Joung and Cheatham for SPC/E.

I. S. Joung and T. E. Cheatham, J. Phys. Chem. B 112, 9020 (2008).
"""

import tempfile
from pathlib import Path

import ase
import ase.io
import lammps
import numpy as np
from ase.build import bulk
from scipy.spatial import KDTree

from benchmarks.nuclei.rivals import largest_cluster
from benchmarks.snapshots import OUT

_ELEMENTS = ("Na", "Cl", "O", "H")
_WATER = """water

3 atoms
2 bonds
1 angles

Coords

1 0 0 0
2 0.8165 0.5774 0
3 -0.8165 0.5774 0

Types

1 3
2 4
3 4

Bonds

1 1 1 2
2 1 1 3

Angles

1 1 2 1 3
"""
_WATER_LAYER = 7.5  # This many angstroms of water cover each face.
_DISSOLVED_PAIRS = 0.09  # The water holds this many pairs of ions a molecule, or 5 mol/kg.


def salt_in_water(cells: int, frames: int = 10) -> list[ase.Atoms]:
    """Returns a cube with this many unit cells along an edge, in brine at 300 K."""
    path = OUT / "nuclei" / f"salt_in_water_{cells}.extxyz"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        ase.io.write(path, _simulate(cells, frames))
    return list(ase.io.iread(path))


def bonded_ions(atoms: ase.Atoms) -> int:
    """Returns the largest cluster of ions that each touch three or more of the other kind."""
    ions = atoms[np.isin(atoms.symbols, ["Na", "Cl"])]
    box = ions.cell.lengths()
    at = ions.positions % box % box
    distances, neighbours = KDTree(at, boxsize=box).query(at, 7)
    is_bond = (distances < 3.5) & (ions.numbers[neighbours] != ions.numbers[:, None])
    bonded = np.where(is_bond, neighbours, np.arange(len(ions))[:, None])
    return largest_cluster(is_bond.sum(axis=1) >= 3, bonded)


def _simulate(cells: int, frames: int) -> list[ase.Atoms]:
    from mpi4py import MPI  # The LAMMPS wheel cannot find its MPI library until this loads it.

    cube = bulk("NaCl", "rocksalt", a=5.78, cubic=True).repeat(cells)
    inner = np.ptp(cube.positions[:, 0])
    edge = inner + 2 * (_WATER_LAYER + 1.5)
    side = round(edge / 3.1)
    grid = (np.indices([side] * 3).reshape(3, -1).T + 0.5) * edge / side
    grid = grid[np.abs(grid - edge / 2).max(axis=1) > inner / 2 + 2.4]
    grid = np.random.default_rng(0).permutation(grid)
    pairs = int(_DISSOLVED_PAIRS * len(grid) / (1 + 2 * _DISSOLVED_PAIRS))
    ions = np.concatenate([cube.positions + (edge - inner) / 2, grid[: 2 * pairs]])
    types = [_ELEMENTS.index(symbol) + 1 for symbol in cube.symbols] + [1, 2] * pairs
    quiet = ["-screen", "none", "-log", "none", "-nocite"]
    with (
        tempfile.TemporaryDirectory() as folder,
        lammps.lammps(cmdargs=quiet, comm=MPI.COMM_SELF) as lmp,
    ):
        Path(folder, "water").write_text(_WATER)
        lmp.commands_string(f"""
            units real
            atom_style full
            atom_modify map array
            region box block 0 {edge} 0 {edge} 0 {edge}
            create_box 4 box bond/types 1 angle/types 1 extra/bond/per/atom 2 &
                extra/angle/per/atom 1 extra/special/per/atom 2
            molecule water "{folder}/water"
        """)
        lmp.create_atoms(len(ions), None, types, ions.ravel().tolist())
        for seed, (x, y, z) in enumerate(grid[2 * pairs :], 1):
            lmp.command(f"create_atoms 0 single {x} {y} {z} mol water {seed} units box")
        lmp.commands_string(_dynamics(len(cube)))
        symbols = np.take(_ELEMENTS, np.array(lmp.gather_atoms("type", 0, 1)) - 1)
        made = []
        for _ in range(frames):
            lmp.command("run 100 post no")
            low, high = np.array(lmp.extract_box()[:2])
            positions = np.reshape(lmp.gather_atoms("x", 1, 3), (-1, 3)) - low
            made.append(ase.Atoms(symbols, positions, cell=high - low, pbc=True))
    return made


def _dynamics(cube_ions: int) -> str:
    """The cube is held while the water, which starts on a grid, settles around it."""
    return f"""
        mass 1 22.99
        mass 2 35.45
        mass 3 15.999
        mass 4 1.008
        set type 1 charge 1
        set type 2 charge -1
        set type 3 charge -0.8476
        set type 4 charge 0.4238
        pair_style lj/cut/coul/long 8
        pair_modify mix arithmetic
        pair_coeff 1 1 0.3526418 2.159538
        pair_coeff 2 2 0.0127850 4.830453
        pair_coeff 3 3 0.1553 3.166
        pair_coeff 4 4 0 1
        kspace_style pppm 1e-3
        bond_style harmonic
        bond_coeff 1 500 1
        angle_style harmonic
        angle_coeff 1 100 109.47
        group brine id > {cube_ions}
        fix rigid all shake 1e-4 50 0 b 1 a 1
        velocity brine create 300 1
        fix move brine nve
        fix heat brine temp/rescale 1 300 300 10 1
        timestep 0.3
        run 300
        timestep 2
        run 300
        unfix move
        unfix heat
        fix move all npt temp 300 300 100 iso 1 1 500
        run 1200
    """
