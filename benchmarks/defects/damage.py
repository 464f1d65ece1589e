"""Damaged crystals from real dynamics, each with the perfect crystal that it came from."""

import ase
import ase.io
import lammps
import numpy as np
from ase.build import bulk
from numpy.typing import NDArray

from benchmarks.snapshots import MATERIALS, OUT, from_file, perfect_crystal, simulated

FORCES = {name: material.forces for name, material in MATERIALS.items()} | {
    "Si": from_file("sw", "Si.sw", "Si"),
    "CSi": from_file("tersoff", "SiC_Erhart-Albe.tersoff", "C Si"),
    "AlNi3": from_file("eam/alloy", "NiAlH_jea.eam.alloy", "Al Ni"),
}
RELAX = "minimize 0 1e-2 200 400"


def forces_of(crystal: ase.Atoms) -> str:
    return FORCES[crystal.get_chemical_formula(empirical=True)]


def annealed(start: ase.Atoms, perfect: ase.Atoms, kelvin: float, steps: int = 500) -> ase.Atoms:
    forces = f"{forces_of(perfect)}\n{RELAX}"
    return simulated(start, forces, [kelvin], coupling=None, timestep=0.002, steps=steps)[0]


def with_frenkel_pairs(perfect: ase.Atoms, share: float, random: np.random.Generator) -> ase.Atoms:
    """Takes atoms at random, and puts each beside another as a dumbbell."""
    count, atoms = round(share * len(perfect)), perfect.copy()
    moved, hosts = random.permutation(len(atoms))[: 2 * count].reshape(2, -1)
    steps = random.normal(size=(count, 3))
    steps *= 0.8 / np.linalg.norm(steps, axis=1, keepdims=True)
    atoms.positions[moved] = atoms.positions[hosts] + steps
    atoms.positions[hosts] -= steps
    return atoms


def with_interstitials(perfect: ase.Atoms, share: float, random: np.random.Generator) -> ase.Atoms:
    """Splits atoms at random into dumbbells."""
    atoms, hosts = perfect.copy(), random.permutation(len(perfect))[: round(share * len(perfect))]
    steps = random.normal(size=(len(hosts), 3))
    steps *= 0.8 / np.linalg.norm(steps, axis=1, keepdims=True)
    extra = atoms[hosts]
    extra.positions += steps
    atoms.positions[hosts] -= steps
    return atoms + extra


def _nearest_in_plane(crystal: ase.Atoms, layers: int, count: int) -> NDArray[np.intp]:
    """Returns a disc of atoms in so many (111) layers around the middle of a cubic box."""
    middle = crystal.positions[
        np.linalg.norm(crystal.get_scaled_positions() - 0.5, axis=1).argmin()
    ]
    offsets = crystal.positions - middle
    heights = offsets.sum(axis=1) / 3**0.5
    levels = np.unique(heights[heights > -0.01].round(2))[:layers]
    is_in = (heights > -0.01) & (heights < levels[-1] + 0.1)
    return np.argsort(np.where(is_in, (offsets**2).sum(axis=1) - heights**2, np.inf))[:count]


def with_loop(perfect: ase.Atoms, count: int) -> ase.Atoms:
    """A 1/2<111> loop of interstitials in bcc."""
    hosts, atoms = _nearest_in_plane(perfect, 3, count), perfect.copy()
    step = (perfect.get_volume() / len(perfect) * 2) ** (1 / 3) / 6
    extra = atoms[hosts]
    extra.positions += step
    atoms.positions[hosts] -= step
    return atoms + extra


def with_platelet(perfect: ase.Atoms, edge: int) -> ase.Atoms:
    """A triangle of vacancies in a (111) plane of fcc, which collapses into a tetrahedron."""
    half = (perfect.get_volume() / len(perfect) * 4) ** (1 / 3) / 2
    middle = perfect.positions[
        np.linalg.norm(perfect.get_scaled_positions() - 0.35, axis=1).argmin()
    ]
    places = np.rint((perfect.positions - middle) / half)
    # These count the steps along the three edges from the apex of the tetrahedron.
    steps = np.rint(places.sum(axis=1, keepdims=True) / 2 - places)
    is_in = (steps >= 0).all(axis=1)
    atoms, layers = perfect.copy(), steps.sum(axis=1)
    atoms.positions[is_in & (layers < edge - 1)] += half / 2
    return atoms[~(is_in & (layers == edge - 1))]


def with_void(perfect: ase.Atoms, count: int) -> ase.Atoms:
    return perfect[perfect.get_distances(0, range(len(perfect)), mic=True).argsort()[count:]]


def cascades(element: str, count: int, energy: float = 500) -> tuple[ase.Atoms, list[ase.Atoms]]:
    """Returns the crystal, and a frame 0.3 ps and 3 ps into each of its overlapping cascades."""
    perfect, path = perfect_crystal(element, 4000), OUT / f"cascades_{element}_{count}.traj"
    if not path.exists():
        OUT.mkdir(exist_ok=True)
        ase.io.write(path, _knocked(perfect, count, energy))
    return perfect, ase.io.read(path, ":")


def _knocked(perfect: ase.Atoms, count: int, energy: float) -> list[ase.Atoms]:
    from mpi4py import MPI  # The LAMMPS wheel cannot find its MPI library until this loads it.

    random, frames, side = np.random.default_rng(0), [], perfect.cell[0, 0]
    material, number = MATERIALS[perfect.symbols[0]], perfect.numbers[0]
    coefficients = material.forces.split("pair_coeff * *")[1]
    with lammps.lammps(cmdargs=["-screen", "none", "-log", "none"], comm=MPI.COMM_SELF) as lmp:
        lmp.commands_string(f"""
            units metal
            atom_modify map array sort 0 0
            region box block 0 {side} 0 {side} 0 {side}
            create_box 1 box
        """)
        lmp.create_atoms(len(perfect), None, [1] * len(perfect), perfect.positions.ravel().tolist())
        lmp.commands_string(f"""
            pair_style hybrid/overlay {material.pair_style} zbl 1.0 1.6
            pair_coeff * * {material.pair_style} {coefficients}
            pair_coeff 1 1 zbl {number} {number}
            neighbor 0.8 bin
            neigh_modify delay 0
            velocity all create 200 1
            fix move all nve
            fix cool all langevin 100 100 0.7 1 zero yes
            fix step all dt/reset 1 1e-5 0.006 0.15 units box
        """)
        for _ in range(count):
            direction = random.normal(size=3)
            speed = (2 * energy / perfect.get_masses()[0] / 1.0364e-4) ** 0.5
            velocity = " ".join(map(str, direction * speed / np.linalg.norm(direction)))
            lmp.command(f"group knocked id {random.integers(len(perfect)) + 1}")
            lmp.commands_string(f"velocity knocked set {velocity} units box\ngroup knocked delete")
            lmp.commands_string("velocity all zero linear\nrun 0 post no")
            start = lmp.get_thermo("time")
            for until in (0.3, 3.0):
                while lmp.get_thermo("time") < start + until:
                    lmp.command("run 25 post no")
                frames.append(perfect.copy())
                frames[-1].positions = lmp.numpy.extract_atom("x")[: len(perfect)]
    return frames


def compound(name: str) -> ase.Atoms:
    """About 4000 atoms of Si, SiC or Ni3Al."""
    if name == "Ni3Al":
        cell = bulk("Ni", a=3.57, cubic=True)
        cell.symbols[0] = "Al"
        return cell.repeat(10)
    kind, edge = ("diamond", 5.431) if name == "Si" else ("zincblende", 4.359)
    return bulk(name, kind, a=edge, cubic=True).repeat(8)
