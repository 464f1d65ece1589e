"""Equilibrated crystals and liquids, made with the LAMMPS wheel and cached in benchmarks/out/."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path

import ase
import ase.build
import lammps
import numpy as np

OUT = Path(__file__).parent / "out"
POTENTIALS = Path(lammps.__file__).parent / "share" / "lammps" / "potentials"

_TIMESTEP = 0.004  # ps
_EQUILIBRATION_STEPS = 750
_STEPS_BETWEEN_FRAMES = 100


@dataclass(frozen=True)
class Material:
    """An element and its potential.

    Attributes:
        structure: its crystal, as both ASE and the classifier name it.
        lattice_constant: near that of the potential, in angstroms.
        melting_point: the experimental one, in kelvin.
    """

    element: str
    structure: str
    lattice_constant: float
    melting_point: float
    pair_style: str
    potential: str


MATERIALS = {
    material.element: material
    for material in (
        Material("Al", "fcc", 4.045, 933, "eam/fs", "Al_mm.eam.fs"),
        Material("Cu", "fcc", 3.615, 1358, "eam/alloy", "Cu_mishin1.eam.alloy"),
        Material("Fe", "bcc", 2.855, 1811, "eam/fs", "Fe_mm.eam.fs"),
        Material("Mg", "hcp", 3.184, 923, "eam/fs", "Mg_mm.eam.fs"),
        Material("W", "bcc", 3.165, 3695, "eam/alloy", "W_zhou.eam.alloy"),
    )
}


def snapshot(
    element: str, temperature: float, *, liquid: bool = False, atoms: int = 700
) -> ase.Atoms:
    """One frame of `trajectory`. For a large system, call `repeat` on it."""
    return trajectory(element, temperature, 1, liquid=liquid, atoms=atoms)[0]


def trajectory(
    element: str, temperature: float, frames: int, *, liquid: bool = False, atoms: int = 700
) -> list[ase.Atoms]:
    """Frames 0.4 ps apart of about `atoms` atoms at zero pressure, after 3 ps at `temperature`.

    A liquid is melted first. Atoms are not wrapped, and keep the order of `perfect_crystal`.
    """
    material = MATERIALS[element]
    crystal = perfect_crystal(element, atoms)
    script = _equilibration(material, temperature, liquid)
    recipe = hashlib.sha256(f"{material}{script}{frames}{len(crystal)}".encode()).hexdigest()[:8]
    state = "liquid" if liquid else material.structure
    path = OUT / "snapshots" / f"{element}_{state}_{temperature:.0f}K_{recipe}.npz"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(f".{os.getpid()}.npz")
        made = _simulate(material, crystal, script, frames)
        positions, cells = [frame.positions for frame in made], [frame.cell for frame in made]
        np.savez(unfinished, positions=positions, cells=cells)
        unfinished.rename(path)
    with np.load(path) as saved:
        return [
            ase.Atoms(crystal.symbols, positions, cell=cell, pbc=True)
            for positions, cell in zip(saved["positions"], saved["cells"], strict=True)
        ]


def perfect_crystal(element: str, atoms: int = 700) -> ase.Atoms:
    """A nearly cubic block of about `atoms` atoms."""
    material = MATERIALS[element]
    shape = {"orthorhombic" if material.structure == "hcp" else "cubic": True}
    cell = ase.build.bulk(element, material.structure, a=material.lattice_constant, **shape)
    edge = (atoms * cell.get_volume() / len(cell)) ** (1 / 3)
    return cell.repeat([max(round(edge / length), 1) for length in cell.cell.lengths()])


def _equilibration(material: Material, temperature: float, liquid: bool) -> str:
    coupling = "aniso" if material.structure == "hcp" and not liquid else "iso"
    stages = [2.2 * material.melting_point, temperature] if liquid else [temperature]
    lines = [
        f"timestep {_TIMESTEP}",
        "neighbor 1.0 bin",
        "neigh_modify delay 0 every 1 check yes",
        f"velocity all create {stages[0]} 1 mom yes",
        f"fix move all nph {coupling} 0 0 2.0 drag 1.0",
    ]
    for stage in stages:
        lines.append(f"fix heat all langevin {stage} {stage} 0.3 2 zero yes")
        lines.append(f"run {_EQUILIBRATION_STEPS}")
    return "\n".join(lines)


def _simulate(material: Material, crystal: ase.Atoms, script: str, frames: int) -> list[ase.Atoms]:
    from mpi4py import MPI  # The LAMMPS wheel cannot find its MPI library until this loads it.

    count = len(crystal)
    width, depth, height = crystal.cell.lengths()
    quiet = ["-screen", "none", "-log", "none", "-nocite"]
    with lammps.lammps(cmdargs=quiet, comm=MPI.COMM_SELF) as lmp:
        lmp.commands_string(f"""
            units metal
            atom_modify map array sort 0 0
            region box block 0 {width} 0 {depth} 0 {height}
            create_box 1 box
            pair_style {material.pair_style}
            pair_coeff * * "{POTENTIALS / material.potential}" {material.element}
            compute unwrapped all property/atom xu yu zu
        """)
        lmp.create_atoms(count, None, [1] * count, crystal.positions.ravel().tolist())
        lmp.commands_string(script)
        made = []
        for frame in range(frames):
            lmp.command(f"run {_STEPS_BETWEEN_FRAMES if frame else 0}")
            low, high = np.array(lmp.extract_box()[:2])
            kind = lammps.LMP_STYLE_ATOM, lammps.LMP_TYPE_ARRAY
            positions = lmp.numpy.extract_compute("unwrapped", *kind)[:count] - low
            made.append(ase.Atoms(crystal.symbols, positions, cell=high - low, pbc=True))
    return made
