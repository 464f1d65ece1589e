"""Trajectories of a crystal, its melt, a slab and a seed. They are cached in benchmarks/out/."""

import hashlib
import os
from typing import NamedTuple

import ase
import lammps
import numpy as np
from numpy.typing import NDArray

from benchmarks.nuclei.systems import System, prepare_potentials
from benchmarks.snapshots import OUT

_PHASE_ATOMS, _SLAB_ATOMS, _SEED_BOX_ATOMS, _SEED_ATOMS = 700, 2600, 2600, 300
_SLAB_ASPECT, _GROWTH_ATOMS, _GROWTH_ASPECT, _PARTICLE_ATOMS = 4.5, 2400, 10, 500


class Run(NamedTuple):
    """Frames, with the enthalpy and the volume per atom, each averaged since the frame before."""

    frames: list[ase.Atoms]
    enthalpies: NDArray[np.float64]
    volumes: NDArray[np.float64]


def crystal(system: System, temperature: float) -> Run:
    start = f"{_dynamics(system, temperature, 'aniso')}\nrun 1000"
    return _cached(system, _block(system, _PHASE_ATOMS), start, frames=40, every=300)


def melt(system: System, temperature: float) -> Run:
    start = f"{_melting(system, temperature, 'iso')}\n{_dynamics(system, temperature, 'iso')}"
    return _cached(system, _block(system, _PHASE_ATOMS), f"{start}\nrun 1500", frames=80, every=150)


def slab(system: System, temperature: float) -> Run:
    """Half of a long box is crystal."""
    block, start = _slab(system, temperature, _SLAB_ATOMS, _SLAB_ASPECT, 0.5)
    return _cached(system, block, start, frames=40, every=100)


def growing_slab(system: System) -> Run:
    """A thin slab in a very long box. Above the melting point, it is a thick one that shrinks."""
    temperature = system.growth_temperature
    share = 0.15 if temperature < system.melting_point else 0.8
    block, start = _slab(system, temperature, _GROWTH_ATOMS, _GROWTH_ASPECT, share)
    return _cached(system, block, f"{start}\nrun 1000", frames=30, every=system.growth_steps // 30)


def particle(system: System, temperature: float) -> Run:
    """A ball of crystal in a vacuum. A compound is whole unit cells, so that it is neutral."""
    block = _block(system, 3 * _PARTICLE_ATOMS)
    if len(set(block.symbols)) > 1:
        block = _block(system, _PARTICLE_ATOMS)
    else:
        distances = np.linalg.norm(block.positions - block.positions.mean(axis=0), axis=1)
        block = block[distances.argsort(kind="stable")[:_PARTICLE_ATOMS]]
    block.center(vacuum=block.cell.lengths()[0], axis=range(system.dimension))
    start = f"""
        velocity all create {temperature} 1 mom yes rot yes
        fix move all nve
        fix heat all temp/csvr {temperature} {temperature} {20 * system.timestep} 1
        run 1000
    """
    return _cached(system, block, start, frames=10, every=100)


def seed(system: System, random_seed: int, frames: int = 100) -> Run:
    """A ball of crystal in its melt, with a frame for each vibration."""
    temperature = system.seed_temperature
    block = _relaxed_block(system, temperature, _SEED_BOX_ATOMS)
    middle = block.cell.lengths()[: system.dimension] / 2
    squares = np.square(block.positions[:, : system.dimension] - middle).sum(axis=1)
    square = "+".join(f"({axis}-{at})^2" for axis, at in zip("xyz", middle, strict=False))
    region = f"variable is_melt atom {square}>{np.sort(squares)[_SEED_ATOMS]}"
    start = _melting(system, temperature, None, region, random_seed)
    start += f"\n{_dynamics(system, temperature, 'iso', random_seed)}\nrun 500"
    return _cached(system, block, start, frames, system.vibration)


def _slab(
    system: System, temperature: float, atoms: int, aspect: float, share: float
) -> tuple[ase.Atoms, str]:
    """Returns a block with the lattice of this temperature, and the commands that melt its ends."""
    block, axis = _relaxed_block(system, temperature, atoms, aspect), system.dimension
    name, length = "xyz"[axis - 1], block.cell.lengths()[axis - 1]
    region = f"variable is_melt atom abs({name}-{length / 2})>{length * share / 2}"
    start = f"{_melting(system, temperature, name, region)}\n{_dynamics(system, temperature, name)}"
    return block, f"{start}\nrun 1000"


def _block(system: System, atoms: int, aspect: float = 1.0) -> ase.Atoms:
    """Returns about so many atoms, in a box whose last edge is `aspect` times the others."""
    lengths = system.cell.cell.lengths()[: system.dimension]
    edge = (atoms * lengths.prod() / len(system.cell) / aspect) ** (1 / system.dimension)
    wanted = np.array([edge] * (system.dimension - 1) + [edge * aspect])
    return system.cell.repeat([*np.rint(wanted / lengths).astype(int), 1][:3])


def _relaxed_block(system: System, temperature: float, atoms: int, aspect: float = 1) -> ase.Atoms:
    warm = np.mean([frame.cell.lengths() for frame in crystal(system, temperature).frames], axis=0)
    expansion = warm / _block(system, _PHASE_ATOMS).cell.lengths()
    block = _block(system, atoms, aspect)
    block.set_cell(block.cell.lengths() * expansion, scale_atoms=True)
    return block


def _barostat(system: System, coupling: str) -> str:
    return f"{coupling} {system.pressure} {system.pressure} {500 * system.timestep}"


def _dynamics(system: System, temperature: float, coupling: str, random_seed: int = 1) -> str:
    return f"""
        velocity all create {temperature} {random_seed} mom yes
        fix move all nph {_barostat(system, coupling)} drag 0.3
        fix heat all temp/csvr {temperature} {temperature} {20 * system.timestep} {random_seed}
    """


def _melting(
    system: System,
    temperature: float,
    coupling: str | None,
    region: str = "variable is_melt atom 1",
    random_seed: int = 1,
) -> str:
    """Returns the commands that melt a region and cool it again, while the rest is held."""
    hot, damping = system.superheating * system.melting_point, 20 * system.timestep
    squeezed = f"nph {_barostat(system, coupling)} drag 1 dilate melt" if coupling else "nve"
    return f"""
        {region}
        group melt variable is_melt
        timestep {system.timestep / 1.6}
        velocity melt create {2 * hot} {random_seed}
        fix move melt nve
        fix heat melt temp/csvr {hot} {hot} {damping} {random_seed}
        run 800
        timestep {system.timestep}
        unfix move
        fix move melt {squeezed}
        fix heat melt temp/csvr {1.4 * system.melting_point} {temperature} {damping} {random_seed}
        run 700
        unfix move
        unfix heat
    """


def _cached(system: System, block: ase.Atoms, start: str, frames: int, every: int) -> Run:
    recipe = f"{system.forces}{start}{frames} {every}".encode() + block.positions.tobytes()
    path = OUT / "nuclei" / f"{hashlib.sha256(recipe).hexdigest()[:12]}.npz"
    if not path.exists():
        prepare_potentials()
        unfinished = path.with_suffix(f".{os.getpid()}.npz")
        np.savez(unfinished, **_simulate(system, block, start, frames, every))
        unfinished.rename(path)
    periodic = np.arange(3) < system.dimension
    with np.load(path) as saved:
        made = [
            ase.Atoms(block.symbols, positions, cell=lengths, pbc=periodic)
            for positions, lengths in zip(saved["positions"], saved["lengths"], strict=True)
        ]
        return Run(made, saved["enthalpies"], saved["volumes"])


def _simulate(
    system: System, block: ase.Atoms, start: str, frames: int, every: int
) -> dict[str, NDArray[np.float64]]:
    from mpi4py import MPI  # The LAMMPS wheel cannot find its MPI library until this loads it.

    _, firsts, types = np.unique(list(block.symbols), return_index=True, return_inverse=True)
    width, depth, height = block.cell.lengths()
    is_flat, count = system.dimension == 2, len(block)
    quiet = ["-screen", "none", "-log", "none", "-nocite"]
    with lammps.lammps(cmdargs=quiet, comm=MPI.COMM_SELF) as lmp:
        lmp.commands_string(f"""
            units {system.units}
            dimension {system.dimension}
            atom_style charge
            atom_modify map array
            region box block 0 {width} 0 {depth} {"-0.5 0.5" if is_flat else f"0 {height}"}
            create_box {len(firsts)} box
        """)
        for number, mass in enumerate(block.get_masses()[firsts], 1):
            lmp.command(f"mass {number} {mass}")
        lmp.create_atoms(count, None, (types + 1).tolist(), block.positions.ravel().tolist())
        lmp.commands_string(f"""
            {system.forces}
            neighbor {0.4 if system.units == "lj" else 1.0} bin
            neigh_modify delay 0 every 1 check yes
            timestep {system.timestep}
            thermo_modify norm no
            {start}
            reset_timestep 0
            variable enthalpy equal (pe+{system.pressure}*vol)/atoms
            variable volume equal vol/atoms
            fix means all ave/time 5 {every // 5} {every} v_enthalpy v_volume
        """)
        made = []
        for _ in range(frames):
            lmp.command(f"run {every} post no")
            low, high = np.array(lmp.extract_box()[:2])
            positions = np.reshape(lmp.gather_atoms("x", 1, 3), (count, 3))
            positions[:, : system.dimension] -= low[: system.dimension]
            kind = lammps.LMP_STYLE_GLOBAL, lammps.LMP_TYPE_VECTOR
            means = [lmp.extract_fix("means", *kind, row) for row in range(2)]
            made.append((positions.astype(np.float32), high - low, *means))
    names = "positions", "lengths", "enthalpies", "volumes"
    return dict(zip(names, map(np.array, zip(*made, strict=True)), strict=True))
