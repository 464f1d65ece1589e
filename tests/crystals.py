"""Crystals and liquids for tests, built without the package's own references."""

from functools import cache

import numpy as np
from ase import Atoms
from ase.build import bulk, graphene
from ase.spacegroup import crystal

METALS = ["fcc", "hcp", "bcc"]
# This is a perovskite in which Zr and Ti share a site.
SHARED_SITE_CIF = (
    "data_x\n_symmetry_space_group_name_H-M 'P m -3 m'\n"
    + "".join(f"_cell_length_{axis} 4\n" for axis in "abc")
    + "".join(f"_cell_angle_{angle} 90\n" for angle in ("alpha", "beta", "gamma"))
    + "loop_\n_atom_site_label\n_atom_site_fract_x\n_atom_site_fract_y\n_atom_site_fract_z\n"
    + "_atom_site_occupancy\nSr 0 0 0 1\nZr .5 .5 .5 .6\nTi .5 .5 .5 .4\nO .5 .5 0 1\n"
)


def from_group(symbols, basis, group, *cell):
    atoms = crystal(symbols, basis, spacegroup=group, cellpar=[*cell, 90, 90, 90][:6])
    return Atoms(atoms.symbols, atoms.positions, cell=atoms.cell, pbc=True)


def stacking(layers, symbols=("Cu",), a=2.55):
    """Close-packed layers, such as "ABC"; with two symbols, tetrahedral double layers."""
    places = {"A": (0, 0), "B": (1 / 3, 2 / 3), "C": (2 / 3, 1 / 3)}
    fractions = [
        (*places[layer], (index + 0.75 * upper) / len(layers))
        for index, layer in enumerate(layers)
        for upper in range(len(symbols))
    ]
    cell = [a, a, a * (2 / 3) ** 0.5 * len(layers), 90, 90, 120]
    return Atoms(list(symbols) * len(layers), scaled_positions=fractions, cell=cell, pbc=True)


CELLS = {
    "fcc": bulk("Cu", cubic=True),
    "hcp": bulk("Mg"),
    "bcc": bulk("Fe", cubic=True),
    "sc": bulk("Po"),
    "diamond": bulk("Si", cubic=True),
    "hex_diamond": stacking("AB", ("C", "C")),
    "rocksalt:Na,Cl": bulk("NaCl", "rocksalt", a=5.64, cubic=True),
    "B2:Cu,Zr": bulk("CuZr", "cesiumchloride", a=3.26),
    "L10:Fe,Pt": from_group(["Fe", "Pt"], [(0, 0, 0), (0.5, 0.5, 0.5)], 123, 2.72, 2.72, 3.71),
    "L12:Ni,Al": from_group(["Al", "Ni"], [(0, 0, 0), (0, 0.5, 0.5)], 221, 3.57, 3.57, 3.57),
    "fluorite:Zr,O": bulk("ZrO2", "fluorite", a=5.1),
    "zincblende:Si,C": bulk("SiC", "zincblende", a=4.36),
    "wurtzite:Ga,N": bulk("GaN", "wurtzite", a=3.19, c=5.19),
    "perovskite:Sr,Ti,O": from_group(
        ["Sr", "Ti", "O"], [(0, 0, 0), (0.5, 0.5, 0.5), (0.5, 0.5, 0)], 221, 3.9, 3.9, 3.9
    ),
}
RUTILE = from_group(["Ti", "O"], [(0, 0, 0), (0.305, 0.305, 0)], 136, 4.59, 4.59, 2.96)
ANATASE = from_group(["Ti", "O"], [(0, 0, 0), (0, 0, 0.208)], 141, 3.785, 3.785, 9.51)
A15 = from_group(["W", "W"], [(0, 0, 0), (0.25, 0, 0.5)], 223, 5.05, 5.05, 5.05)
GRAPHITE = from_group(
    ["C", "C"], [(0, 0, 0.25), (1 / 3, 2 / 3, 0.25)], 194, 2.46, 2.46, 6.71, 90, 90, 120
)
SHEETS = {
    "triangular": Atoms("Ar", cell=[[1, 0, 0], [0.5, 0.75**0.5, 0], [0, 0, 0]], pbc=[1, 1, 0]),
    "square": Atoms("Ar", cell=[1, 1, 0], pbc=[1, 1, 0]),
    "honeycomb": graphene(),
}


def shaken(atoms, sigma, seed=0):
    """`sigma` is in distance units. A flat sheet stays flat."""
    moved = atoms.copy()
    noise = sigma * np.random.default_rng(seed).normal(size=(len(atoms), 3))
    moved.positions += noise * [1, 1, atoms.pbc[2] or np.ptp(atoms.positions[:, 2]) > 0]
    return moved


def block(cell, sigma=0.0, count=500):
    """About `count` atoms, shaken by `sigma` times the spacing of fcc at their density."""
    volume = cell.get_volume() / len(cell)
    repeats = np.maximum(np.round((count * volume) ** (1 / 3) / cell.cell.lengths()), 1)
    return shaken(cell.repeat(repeats.astype(int)), sigma * (volume * 2**0.5) ** (1 / 3))


def saved(cell, path):
    cell.write(path)
    return f"{path.stem}={path}"


@cache
def lennard_jones(is_liquid):
    """864 atoms at the melting point of Lennard-Jones at pressure 1, made with LAMMPS."""
    from mpi4py import MPI  # noqa: I001  (It must load the MPI library first.)
    import lammps

    hottest = 4 if is_liquid else 0.75
    with lammps.lammps(cmdargs=["-screen", "none", "-log", "none"], comm=MPI.COMM_SELF) as lmp:
        lmp.commands_string(f"""
            lattice fcc {0.87 if is_liquid else 0.97}
            region box block 0 6 0 6 0 6
            create_box 1 box
            create_atoms 1 box
            mass 1 1
            pair_style lj/cut 2.5
            pair_coeff * * 1 1
            velocity all create {hottest} 1
            fix move all nve
            fix heat all langevin {hottest} {hottest} 0.2 1
            run 500
            fix heat all langevin 0.75 0.75 0.2 1
            run 600
        """)
        positions = lmp.numpy.extract_atom("x")[: lmp.get_natoms()].copy()
        return Atoms(positions=positions, cell=lmp.extract_box()[1], pbc=True)
