"""Running the user's script, once in a campaign."""

import re
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.errors import CrgwError
from crgw_lammps.frame import Frame
from crgw_lammps.insitu.binding import Lammps
from crgw_lammps.insitu.options import parse, split_keywords
from crgw_lammps.insitu.system import System
from crgw_lammps.sampling.dynamics.hook import attach_for_preparation, detach_all
from crgw_lammps.sampling.dynamics.inputs import digests_of_inputs
from crgw_lammps.sampling.dynamics.recipe import lasting_commands
from crgw_lammps.sampling.dynamics.restarts import write_restart
from crgw_lammps.sampling.dynamics.script import Script
from crgw_lammps.sampling.dynamics.state import by_id, mass_commands, potential_energy
from crgw_lammps.sampling.material.bodies import Bodies, constraints_of, has_bodies
from crgw_lammps.sampling.material.campaign import Definition
from crgw_lammps.sampling.material.configuration import ideal_crystal
from crgw_lammps.sampling.material.folder import MaterialFolder
from crgw_lammps.sampling.material.forces import charge_fixes, force_commands, notes_on_integrators
from crgw_lammps.sampling.material.material import UNIT, Floats, Material, Repeats
from crgw_lammps.sampling.material.observer import notes_on_defects
from crgw_lammps.sampling.material.references import (
    classifier_for,
    phase_of_crystal,
    suggested_args,
)
from crgw_lammps.sampling.material.sample import Sample, define_group, place_atoms, read_restart
from crgw_lammps.sampling.material.unit import find_unit, first_unit, is_solid_solution

_ENERGY_TOLERANCE = 1e-4
_SHIFT = "pair_modify shift yes"
_COLD_DISPLACEMENT = 0.04  # This is in spacings along one axis, and less than half that at melting.
_COLD_COMPRESSIBILITY = 40  # Hard spheres melt where P V / (N k T) is about 11.


def prepare(lammps: Lammps, path: Path, definition: Definition, folder: MaterialFolder) -> Material:
    """Runs the script and saves one unit of its crystal. Every rank must call this."""
    started, ranks = time.time(), lammps.ranks
    script, crgw_args = _run_script(lammps, path)
    _require_bulk_atoms(lammps, path)
    if not any(command.startswith("pair_style") for command in script.commands):
        raise CrgwError(f"{path} sets no forces; add pair_style and pair_coeff")
    fixes = charge_fixes(lammps)
    notes = list(notes_on_integrators(lammps, script.commands))
    texts = script.texts_of_variables(definition.flags)
    variables, before, after = lasting_commands(
        list(force_commands(script.commands, fixes)), texts, "crgw"
    )
    if not any(re.match(r"pair_modify.* tail (yes|on|true|1)", command) for command in after):
        # The dynamics never feels a step in the energy at a cutoff, so the enthalpy must have none.
        lammps.command(_SHIFT)
        after = (*after, _SHIFT)
    is_rigid, shake = constraints_of(lammps, script.commands)
    if is_rigid and folder.command == "barrier":
        raise CrgwError(
            "the moves in a window need a barostat with no thermostat, and LAMMPS has none for "
            "rigid bodies; hold the molecules with `fix shake` or with bonds, or use `crgw ffs`"
        )
    if shake:
        potential_energy(lammps)  # SHAKE corrects the positions after the energy is taken.
    energy, frame = (
        potential_energy(lammps),
        _whole_frame(lammps, _has_molecules(lammps, crgw_args)),
    )
    kinds, fractions = _kinds(lammps, bool(fixes)), frame.positions @ np.linalg.inv(frame.cell)
    # All atoms must repeat, since the hydrogens of an ice fit only those of their own neighbours.
    repeats, members = find_unit(frame.cell, fractions, kinds)
    masses, unit_atoms = by_id(lammps, lammps.atom_masses()), members
    owners: list[int] = []
    offsets = np.zeros(0)
    if frame.molecules is not None:
        bodies = Bodies.of_ids(frame.molecules, masses)
        fractions, offsets = bodies.centres_and_offsets(frame.positions, frame.cell)
        kinds, members, masses = bodies.kinds(kinds), first_unit(fractions, repeats), bodies.masses
        unit_atoms = np.flatnonzero(np.isin(bodies.owners, members))
        owners = np.searchsorted(members, bodies.owners[unit_atoms]).tolist()
        offsets = offsets[unit_atoms]
    cell, fractions = frame.cell / np.reshape(repeats, (3, 1)), fractions[members] * repeats % 1
    with ranks.together():
        if not crgw_args and ranks.rank == 0:
            crgw_args = suggested_args(frame, folder.path)
        crgw_args = ranks.broadcast(crgw_args)
        classifier = classifier_for(crgw_args, folder.path)
        phase, seen_share = phase_of_crystal(classifier, frame, len(kinds))
        notes += notes_on_defects(crgw_args, folder.path, frame, phase)
        files = [
            f"read_ref {ref.partition('=')[2].partition(':')[0]}" for ref in parse(crgw_args)[0]
        ]
        inputs = digests_of_inputs(script.files - {path}, [*script.commands, *files], started)
    if kinds.any() and is_solid_solution(cell, fractions, kinds[members]):
        notes.append(
            "the crystal is a solid solution, whose melt in equilibrium has another composition; "
            "here both have the script's, so the results are those of freezing without partition"
        )
    if is_rigid and np.tril(cell, -1).any():
        notes.append(
            "the barostat of rigid bodies cannot change the tilt of a box, so the crystal keeps "
            "the script's; build it with the angles that it has near its melting point"
        )
    constants = (lammps.quantity(x, np.float64).item() for x in ("boltz", "nktv2p", "mvv2e"))
    boltzmann, pressure_unit, energy_unit = constants
    material = Material(
        variables=variables,
        before=before,
        after=(*after, *mass_commands(lammps)),
        crgw_args=crgw_args,
        phases=classifier.phases,
        phase=phase,
        seen_share=seen_share,
        cell=tuple(cell.ravel().tolist()),
        fractions=tuple(fractions.ravel().tolist()),
        kinds=tuple(kinds[members].tolist()),
        is_triclinic=bool(lammps.quantity("triclinic", np.int32).item()),
        units=lammps.units,
        time_step=lammps.thermo("dt"),
        mass=float(masses.mean()) * energy_unit,
        unit_density=lammps.thermo("density") * lammps.thermo("vol") / len(kinds),
        boltzmann=boltzmann,
        pressure_unit=pressure_unit,
        inputs=inputs,
        notes=tuple(notes),
        owners=tuple(owners),
        offsets=tuple(offsets.ravel().tolist()),
        is_rigid=is_rigid,
        shake=shake,
    )
    _write_unit(lammps, material, frame.ids[unit_atoms], folder.restart_path(UNIT))
    sample = Sample(lammps, material, definition.pressure, folder, has_variables=True)
    return replace(material, cold=_checked_cold_temperature(sample, repeats, energy / len(kinds)))


def _run_script(lammps: Lammps, path: Path) -> tuple[Script, str]:
    """Returns the script that was run, and its `crgw_args` if it has any."""
    included_args: list[str] = []

    def crgw_args() -> str:
        return lammps.text("crgw_args") if lammps.has("variable", "crgw_args") else ""

    def attach() -> None:
        included_args.append(crgw_args())
        if included_args[-1]:
            attach_for_preparation(lammps, included_args[-1])

    script = Script(lammps, attach)
    script.run(path)
    detach_all(lammps)
    return script, included_args[-1] if included_args else crgw_args()


def _require_bulk_atoms(lammps: Lammps, path: Path) -> None:
    if not lammps.setting("box_exist") or not lammps.ranks.sum(lammps.owned):
        raise CrgwError(f"{path} makes no atoms; it must build a few periodic cells of the crystal")
    if lammps.setting("dimension") != 3:
        raise CrgwError(
            "this needs three dimensions, as a 2D crystal has no sharp face to its melt; for a "
            "rate in 2D, use `crgw ffs`"
        )
    if not lammps.quantity("periodicity", np.int32, 3).all():
        raise CrgwError("the crystal must be periodic along all edges; use `boundary p p p`")


def _has_molecules(lammps: Lammps, crgw_args: str) -> bool:
    if not crgw_args:
        return has_bodies(lammps)
    is_asked = bool(split_keywords(parse(crgw_args)[1])[1].get("molecules"))
    if has_bodies(lammps) and not is_asked:
        raise CrgwError(
            "the script's atoms have bonds or form rigid bodies, so slabs and seeds must be cut "
            "molecule by molecule; add `molecules yes` to crgw_args"
        )
    return is_asked


def _whole_frame(lammps: Lammps, has_molecules: bool) -> Frame:
    """Returns all atoms in the order of their ids, in a box whose corner is at the origin."""
    frame = System(lammps, "crgw", "all").frame(is_set_up=True)
    return replace(
        frame,
        positions=by_id(lammps, frame.positions) - frame.origin,
        types=by_id(lammps, frame.types).astype(np.int32),
        ids=by_id(lammps, frame.ids).astype(np.int64),
        origin=np.zeros(3),
        molecules=by_id(lammps, lammps.molecules()).astype(np.int64) if has_molecules else None,
    )


def _kinds(lammps: Lammps, has_free_charges: bool) -> NDArray[np.int64]:
    """Numbers the distinct combinations of a type, a mass and a fixed charge."""
    columns: list[Floats] = [lammps.types(), lammps.atom_masses()]
    if lammps.setting("q_flag") and not has_free_charges:
        columns.append(lammps.charges())
    rows = by_id(lammps, np.column_stack(columns))
    return np.unique(rows, axis=0, return_inverse=True)[1].ravel()


def _write_unit(lammps: Lammps, material: Material, ids: NDArray[np.int64], path: Path) -> None:
    """Writes a restart file that has only the atoms with these ids, and no forces or fixes."""
    write_restart(lammps, path)
    read_restart(lammps, material, path)
    lammps.command("neighbor 0 bin")  # The default skin would be a millimetre in SI units.
    for style in ("bond", "angle", "dihedral", "improper"):
        if lammps.thermo(f"{style}s"):
            lammps.command(f"{style}_style none")
    for command in (f"pair_style zero {material.spacing}", "pair_coeff * *", "run 0 post no"):
        lammps.command(command)
    define_group(lammps, "crgw_rest", np.setdiff1d(by_id(lammps, lammps.ids()), ids))
    lammps.command("delete_atoms group crgw_rest compress no")
    lammps.command("group crgw_rest delete")
    unit = ideal_crystal(material, (1, 1, 1), material.cell)
    owners = np.array(material.owners) if material.owners else None
    place_atoms(lammps, unit, np.searchsorted(ids, lammps.ids()), material.is_triclinic, owners)
    write_restart(lammps, path)


def _checked_cold_temperature(sample: Sample, repeats: Repeats, energy: float) -> float:
    """Checks the energy per atom of the rebuilt crystal, and sees how stiff the crystal is."""
    material = sample.material
    sample.load(ideal_crystal(material, repeats, material.cell))
    at_rest = sample.static_energy()
    crystal = ideal_crystal(material, material.repeats_for(6, 6, 6), material.cell)
    shifts = np.random.default_rng(0).normal(size=crystal.fractions.shape)
    shifts *= _COLD_DISPLACEMENT * material.spacing
    energies = []
    for fractions in (crystal.fractions, crystal.fractions + shifts @ np.linalg.inv(crystal.cell)):
        sample.load(crystal._replace(fractions=fractions))
        energies.append(sample.static_energy())
    of_vibration = (energies[1] - energies[0]) / 1.5
    of_pressure = sample.pressure / material.pressure_unit * crystal.volume_per_atom
    thermal_energy = max(of_vibration, of_pressure / _COLD_COMPRESSIBILITY)
    if not thermal_energy > 0:
        raise CrgwError(
            "no force holds the atoms on their sites; check the potential and the lattice "
            "constant, and give --pressure if the atoms only repel each other"
        )
    if abs(at_rest - energy) > _ENERGY_TOLERANCE * max(abs(energy), 100 * thermal_energy):
        raise CrgwError(
            f"the rebuilt crystal has an energy of {at_rest:.8g} an atom, and the script's had "
            f"{energy:.8g}; the forces must follow from pair_style, kspace_style and their settings"
        )
    return thermal_energy / material.boltzmann
