"""Runs of the crystals and the melts. Each is kept as a dump, and is made only once."""

from pathlib import Path

import ase
import numpy as np
from ase.data import atomic_masses, atomic_numbers

from benchmarks.molecules import ice
from benchmarks.molecules.compounds import COMPOUNDS, repeated, with_whole_molecules
from benchmarks.snapshots import OUT

_MOLECULES, _STEPS, _FRAMES = 400, 3000, 10
_WATER_FORCES = """
pair_style lj/cut/tip4p/long 1 2 1 1 0.1577 8.5
pair_coeff * * 0 1
pair_coeff 1 1 0.21084 3.1668
kspace_style pppm/tip4p 1e-4
bond_style zero
bond_coeff 1 0.9572
angle_style zero
angle_coeff 1 104.52
set type 1 charge -1.1794
set type 2 charge 0.5897
timestep 2
"""


def compound_run(name: str, temperature: float, is_melt: bool, random_seed: int) -> Path:
    """Returns the dump of rigid molecules."""
    compound = COMPOUNDS[name]
    block = repeated(with_whole_molecules(compound.unit_cell()), _MOLECULES)
    forces = ["pair_style lj/cut/coul/long 9", f"pair_modify mix {compound.mixing} tail yes"]
    for number, kind in enumerate(compound.types, start=1):
        forces += [f"pair_coeff {number} {number} {kind.epsilon} {kind.sigma}"]
        forces += [f"set type {number} charge {kind.charge}"]
    forces += ["kspace_style pppm 1e-4", "neigh_modify exclude molecule/intra all", "timestep 4"]
    hot = 3 * compound.melting_point
    melting = f"""
        velocity all create {hot} {random_seed}
        timestep 2
        fix move all rigid/nvt/small molecule temp {hot} {hot} 200
        run {_STEPS}
        unfix move
        timestep 4
    """
    barostat = f"{'iso' if is_melt else 'aniso'} {compound.pressure} {compound.pressure} 2000"
    thermostat = f"molecule temp {temperature} {temperature} 200"
    is_free = is_melt or not compound.holds_cell
    style = (
        f"rigid/npt/small {thermostat} {barostat}" if is_free else f"rigid/nvt/small {thermostat}"
    )
    dynamics = f"""
        velocity all create {temperature} {random_seed}
        fix move all {style}
    """
    if is_melt:
        _spread_out(block, 1.08)
    script = "\n".join([*forces, melting * is_melt, dynamics])
    return _run(f"{name}-{temperature:.0f}-{'melt-' * is_melt}{random_seed}", block, script)


def water_run(phase: str, temperature: float, random_seed: int) -> Path:
    """Returns the dump of TIP4P/Ice as "Ih", "Ic" or "melt"."""
    repeats = (4, 4, 4) if phase == "Ic" else (6, 3, 4)
    block = ice.with_protons(ice.oxygens(phase, repeats), np.random.default_rng(random_seed))
    melting = f"""
        velocity all create 900 {random_seed}
        fix move all nvt temp 900 300 100
        run {_STEPS}
        unfix move
    """
    barostat = "iso" if phase == "melt" else "aniso"
    dynamics = f"""
        velocity all create {temperature} {random_seed}
        fix move all npt temp {temperature} {temperature} 100 {barostat} 1 1 1000
        run {_STEPS}
    """
    shake = "fix rigid all shake 1e-5 50 0 b 1 a 1"
    script = "\n".join([_WATER_FORCES, shake, melting * (phase == "melt"), dynamics])
    return _run(f"water-{temperature:.0f}-{phase}-{random_seed}", block, script, is_water=True)


def _spread_out(block: ase.Atoms, factor: float) -> None:
    numbers = block.arrays["mol"]
    sums = np.column_stack([np.bincount(numbers, axis) for axis in block.positions.T])
    block.positions += (factor - 1) * sums[numbers] / np.bincount(numbers)[numbers, None]
    block.set_cell(block.cell * factor)


def _run(name: str, block: ase.Atoms, script: str, is_water: bool = False) -> Path:
    from mpi4py import MPI  # noqa: F401, I001
    from lammps import lammps

    path = OUT / "molecules" / f"{name}.dump"
    if path.exists():
        return path
    path.parent.mkdir(parents=True, exist_ok=True)
    data, draft = path.with_suffix(".data"), path.with_suffix(".part")
    data.write_text(data_text(block, is_water))
    with lammps(cmdargs=["-screen", "none", "-log", str(path.with_suffix(".log"))]) as lmp:
        lmp.commands_string(f"""
            units real
            atom_style full
            read_data "{data}"
            thermo_style custom step temp density pe cella cellb cellc
            thermo 500
            neighbor 1.5 bin
            neigh_modify delay 0
            {script}
            run {_STEPS}
            dump out all custom {_STEPS // _FRAMES} "{draft}" id mol type mass xu yu zu
            dump_modify out sort id
            run {_STEPS - 1}
        """)
    return draft.rename(path)


def data_text(block: ase.Atoms, is_water: bool) -> str:
    """Returns a data file. LAMMPS wraps the atoms into the box, and sets their image flags."""
    (x, _, _), (xy, y, _), (xz, yz, z) = block.cell.array.round(6).tolist()
    types, numbers = block.arrays["type"].tolist(), block.arrays["mol"].tolist()
    elements = dict(sorted(zip(types, block.symbols, strict=True)))
    oxygens = list(enumerate(range(1, len(block), 3) if is_water else (), start=1))
    lines = ["", "", f"{len(block)} atoms", f"{len(elements)} atom types"]
    if is_water:
        lines += [f"{2 * len(oxygens)} bonds", f"{len(oxygens)} angles"]
        lines += ["1 bond types", "1 angle types"]
    lines += [f"0 {x} xlo xhi", f"0 {y} ylo yhi", f"0 {z} zlo zhi"]
    lines += [f"{xy} {xz} {yz} xy xz yz"] * any((xy, xz, yz))
    lines += ["", "Masses", ""]
    lines += [f"{n} {atomic_masses[atomic_numbers[one]]:.4f}" for n, one in elements.items()]
    lines += ["", "Atoms # full", ""]
    for index, position in enumerate(block.positions):
        place = " ".join(f"{value:.4f}" for value in position)
        lines.append(f"{index + 1} {numbers[index]} {types[index]} 0 {place}")
    if is_water:
        lines += ["", "Bonds", ""]
        lines += [f"{2 * k - 2 + h} 1 {o} {o + h}" for k, o in oxygens for h in (1, 2)]
        lines += ["", "Angles", "", *(f"{k} 1 {o + 1} {o} {o + 2}" for k, o in oxygens)]
    return "\n".join([*lines, ""])
