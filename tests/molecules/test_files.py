"""Where the molecules of a file come from, and what the commands make of them."""

import json
from pathlib import Path

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from cli.commands import crgw, launched, read_dump, write_dump
from molecules.samples import (
    as_in_a_cif,
    assembled,
    at,
    ball,
    block,
    clathrate,
    dissolved,
    dry_ice,
    herringbone,
    ice,
    molecule_count,
    packed,
    parts,
    rolled,
    scrambled,
    watered,
    write_data,
)

from crgw_lammps import Classifier
from crgw_lammps.identify import identify
from crgw_lammps.molecules.wording import reworded

OWN = "--ref own=own.cif --molecules"


@pytest.fixture(autouse=True)
def reference(folder):
    ase.io.write("own.cif", as_in_a_cif(dry_ice()))


def write_with_residues(name, atoms):
    atoms = atoms.copy()
    atoms.new_array("residuenumbers", atoms.arrays["mol"])
    atoms.new_array("residuenames", np.full(len(atoms), "CO2"))
    atoms.new_array("atomtypes", np.array(atoms.get_chemical_symbols()))
    ase.io.write(name, atoms)


WRITERS = {
    "sample.data": write_data,
    "sample.pdb": write_with_residues,
    "sample.gro": write_with_residues,
    "ids.xyz": lambda name, atoms: ase.io.write(name, scrambled(atoms)),
    "bonds.xyz": lambda name, atoms: ase.io.write(name, as_in_a_cif(scrambled(atoms))),
    "bonds.cif": lambda name, atoms: ase.io.write(name, as_in_a_cif(atoms)),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_molecules(name):
    WRITERS[name](name, atoms := block(dry_ice(), 100))
    done = crgw(f"classify {name} {OWN} --json -o out.dump")
    (frame,) = done.frames
    assert frame["counts"] == {"other": 0, "own": molecule_count(atoms)}
    assert (frame["atoms"], frame["molecules"]) == (len(atoms), molecule_count(atoms))
    assert set(np.unique(read_dump("out.dump")["mol"], return_counts=True)[1]) == {3}


def test_a_file_that_matches_only_by_molecule_gets_that_hint():
    ase.io.write("sample.xyz", block(dry_ice(), 200))
    assert "`molecules yes`" in crgw("classify sample.xyz --ref fcc").err


def test_a_dump_without_ids_is_told_how_to_get_them_and_may_take_them_from_a_data_file():
    atoms = block(dry_ice(), 100)
    write_dump("plain.dump", [atoms])
    done = crgw(f"classify plain.dump {OWN} --types C O")
    assert done.status and "column `mol`" in done.err and "--structure" in done.err
    write_data("start.data", atoms)
    rows = (
        f"{n} {1 + (z > 6)} {x} {y} {w}"
        for n, z, (x, y, w) in zip(
            range(1, len(atoms) + 1), atoms.numbers, atoms.positions, strict=True
        )
    )
    heading = Path("plain.dump").read_text().splitlines()[:9]
    Path("plain.dump").write_text("\n".join([*heading, *rows, ""]))
    (frame,) = crgw(f"classify plain.dump {OWN} --structure start.data --json").frames
    assert frame["counts"]["own"] == molecule_count(atoms)


@pytest.mark.slow
def test_the_number_of_ranks_changes_no_byte():
    atoms = scrambled(ball(block(dry_ice(), 800, shift=0.3), 12))
    write_data("sample.data", atoms)
    for ranks in (1, 3):
        done = launched(f"classify sample.data {OWN} --nuclei --grains -o {ranks}.dump", ranks)
        assert done.status == 0, done.err
    assert Path("1.dump").read_bytes() == Path("3.dump").read_bytes()


@pytest.mark.parametrize(
    ("names", "group"),
    [
        ("CH3OH", 19),
        *(pytest.param(*x, marks=pytest.mark.slow) for x in [("CH3COOH", 14), ("C5H5N", 4)]),
    ],
)
def test_identify_writes_whole_molecules_that_label_their_snapshot(names, group):
    cell = packed(names, group, 1)
    ase.io.write("sample.xyz", atoms := scrambled(block(cell, 400)))
    (phase,) = json.loads(crgw("identify sample.xyz --json -o found").out)["phases"]
    assert (phase["space_group"], phase["molecules"]) == (group, molecule_count(cell))
    rows = [x.split() for x in Path(phase["file"]).read_text().splitlines() if len(x.split()) == 6]
    found = ase.io.read(phase["file"])
    places = np.array([row[2:5] for row in rows if row[1].isalpha()], float) @ found.cell.array
    widths = [
        np.linalg.norm(x[:, None] - x, axis=2).max() for x in np.split(places, phase["molecules"])
    ]
    assert widths == pytest.approx(
        [parts(cell)[0].get_all_distances().max()] * len(widths), abs=0.3
    )
    result = Classifier([f"own={phase['file']}"], molecules=True).classify(atoms)
    assert result.fractions["own"] > 0.98


@pytest.mark.slow
def test_identify_names_a_plastic_crystal_and_ice_by_their_centres():
    (plastic,) = identify(block(dry_ice(), 500, turn=None))
    assert plastic.is_plastic and plastic.name == "fcc"
    lattice = (cell := ice())[cell.symbols == "O"].repeat(4)
    assert identify(assembled(watered(lattice), lattice.cell))[0].name == "hex_diamond"


@pytest.mark.slow
def test_identify_sees_the_roll_of_flat_molecules():
    atoms = block(herringbone(6), 700, shift=0.1, turn=3)
    (ordered,), (rotator,) = identify(atoms), identify(rolled(atoms))
    assert (ordered.space_group, ordered.molecules.max(), ordered.is_plastic) == (14, 2, False)
    assert rotator.is_plastic and rotator.fraction > 0.98


@pytest.mark.slow
def test_identify_takes_a_small_box_and_a_crystal_in_its_solvent():
    small = block(dry_ice(), repeats=(3, 3, 3), shift=0.1)
    solution = dissolved(ball(block(dry_ice(), 1300, shift=0.1), 16), molecule("H2O"), 30)
    for atoms in (small, solution):
        (phase,) = identify(atoms, molecules=True)
        assert (phase.space_group, phase.formula) == (205, "CO2")


@pytest.mark.slow
def test_identify_finds_beads_whose_bonds_are_as_long_as_their_contacts():
    trimer = Atoms("X3", np.outer(range(3), [1, 0, 0]))
    cell = assembled([trimer], [[3.1, 0, 0], [0.55, 0.953, 0], [0.55, 0.318, 0.898]])
    atoms = block(cell, shift=0.03, turn=1, repeats=(5, 10, 10))
    atoms.rattle(0.03)
    atoms.new_array("type", np.ones(len(atoms), int))
    (phase,) = identify(atoms)
    assert (phase.molecules.max(), phase.fraction, phase.space_group) == (1, 1, 12)


@pytest.mark.slow
def test_identify_names_a_hydrate_whose_cages_are_partly_filled():
    cages, guests = clathrate()
    places = guests.repeat(3).positions
    filled = places[np.random.default_rng(0).random(len(places)) < 0.6]
    inside = [at(molecule("CH4"), place) for place in filled]
    (phase,) = identify(assembled(watered(cages.repeat(3)) + inside, 3 * cages.cell.array))
    assert phase.space_group == 223


def test_a_report_is_reworded_but_for_the_names_in_it():
    text = "atoms.csv and run-atoms/x have 5 atoms; 2 eV an atom, in the column 'atoms'."
    assert reworded(text, False) == text
    assert reworded(text, True) == text.replace("5 atoms", "5 molecules").replace(
        "an atom", "a molecule"
    )
