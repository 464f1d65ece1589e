"""Crystals that are built without the package are found again, and nothing is in a melt."""

import json

import numpy as np
import pytest
from ase import Atoms
from cli.commands import crgw
from crystals import A15, CELLS, RUTILE, block, from_group, lennard_jones, shaken, stacking

from crgw_lammps import Classifier
from crgw_lammps.identify import Phase, identify
from crgw_lammps.references.specs import parse_specs

ODD = from_group(["Zr", "O"], [(0, 0.17, 0.25), (0.27, 0.39, 0.42)], 60, 4.9, 6.0, 5.4)


def ball(cell, count, sigma=0.04):
    atoms = block(cell, sigma, count=5 * count)
    atoms.rotate(37, (1, 2, 3))
    order = np.linalg.norm(atoms.positions - atoms.positions.mean(axis=0), axis=1).argsort()[:count]
    return Atoms(atoms.numbers[order], atoms.positions[order] - atoms.positions[order[0]])


@pytest.mark.parametrize(
    ("cell", "spec", "group"),
    [
        (RUTILE, "rutile:Ti,O", 136),
        pytest.param(A15, "beta_W", 223, marks=pytest.mark.slow),
        pytest.param(CELLS["L12:Ni,Al"], "L12:Ni,Al", 221, marks=pytest.mark.slow),
        pytest.param(stacking("ABAC"), "dhcp", 194, marks=pytest.mark.slow),
        (ODD, None, 60),
    ],
)
def test_a_warm_ball_of_any_orientation(cell, spec, group):
    (phase,) = identify(atoms := ball(cell, 1500))
    assert (phase.spec, phase.space_group, phase.doubts) == (spec, group, ())
    labelled = Classifier([phase.as_reference("found")]).classify(atoms).fractions["found"]
    assert 0.65 < phase.fraction == pytest.approx(labelled)  # The surface gets no label.


@pytest.mark.slow
def test_melting_crystal_melt_and_a_nucleus_in_it():
    crystal, melt = lennard_jones(False), lennard_jones(True)
    assert [phase.name for phase in identify(crystal)] == ["fcc"] and identify(melt) == []
    around, middle = melt.repeat(2), crystal.cell.lengths() / 2
    around.wrap()
    inside = crystal[np.linalg.norm(crystal.positions - middle, axis=1) < 4.8]
    both = around[np.linalg.norm(around.positions - middle, axis=1) > 5.3] + inside
    (phase,) = identify(both)
    assert phase.name == "fcc" and phase.fraction < 1.2 * len(inside) / len(both)


@pytest.mark.slow
def test_faults_are_no_phase_of_their_own():
    atoms = shaken(stacking("ABCABCABCABCBACBACBACB").repeat((10, 10, 1)), 0.12)
    assert [phase.name for phase in identify(atoms)] == ["fcc"]


@pytest.mark.slow
def test_two_phases_at_once():
    larger, smaller = ball(CELLS["bcc"], 1500), ball(CELLS["fcc"], 900)
    smaller.positions += 40
    assert [(p.name, p.formula) for p in identify(larger + smaller)] == [
        ("bcc", "Fe"),
        ("fcc", "Cu"),
    ]


@pytest.mark.slow
def test_a_random_alloy_with_vacancies():
    random, atoms = np.random.default_rng(1), block(CELLS["fcc"], 0.05, count=2000)
    atoms.symbols = random.choice(["Ni", "Co", "Cr"], len(atoms), p=[0.6, 0.3, 0.1])
    (phase,) = identify(atoms[random.random(len(atoms)) > 0.02])
    assert (phase.name, phase.formula) == ("fcc", "(Co,Cr,Ni)")


@pytest.mark.parametrize("has_elements", [True, False])
def test_the_printed_reference_labels_the_snapshot(has_elements, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    atoms, name = block(ODD, 0.03, count=1500), "odd.extxyz" if has_elements else "odd.data"
    atoms.write(name, format=None if has_elements else "lammps-data")
    (record,) = json.loads(crgw(f"identify {name} --json").out)["phases"]
    assert (record["name"], record["space_group"], record["file"]) == (None, 60, None)
    spec = crgw(f"identify {name} -o found").out.split('"')[1].removeprefix("ref ")
    assert json.loads(crgw(f"classify {name} --ref {spec} --json").out)["counts"]["other"] == 0


def test_averaging_frames_shows_a_crystal_that_one_does_not(tmp_path):
    path, perfect = tmp_path / "hot.extxyz", block(CELLS["fcc"])
    for seed in range(8):
        shaken(perfect, 0.5, seed).write(path, append=True)
    assert json.loads(crgw(f"identify {path} --json").out)["phases"] == []
    found = json.loads(crgw(f"identify {path} --frames all --average --json").out)["phases"]
    assert [phase["name"] for phase in found] == ["fcc"]


def test_a_file_can_lend_its_geometry_to_other_species(tmp_path):
    RUTILE.write(tmp_path / "rutile.cif")
    atoms = block(RUTILE)
    atoms.symbols = ["Mg" if symbol == "Ti" else "F" for symbol in atoms.symbols]
    for species, share in (("Mg,F", 1), ("F,Mg", 0), ("any", 1)):
        result = Classifier([f"m={tmp_path / 'rutile.cif'}:{species}"]).classify(atoms)
        assert result.fractions["m"] == share


def cubic_phase(species, occupancies):
    """One site at the corner of a cube, and one at its centre."""
    return Phase(
        name=None,
        spec=None,
        space_group=221,
        symbol="Pm-3m",
        fraction=1.0,
        lattice=3 * np.eye(3),
        fractions=np.array([[0, 0, 0], [0.5, 0.5, 0.5]]),
        species=species,
        occupancies=np.array(occupancies, float),
        noise=0.0,
        other_group=None,
    )


@pytest.mark.parametrize("species", [["Al", "Co", "Ni"], ["1", "2", "3"], ["A", "CH4", "O"]])
@pytest.mark.parametrize(
    ("occupancies", "accepted"),
    [
        ([[0, 0, 1], [1, 0, 0]], [[2], [0]]),
        ([[0, 0.3, 0.7], [1, 0, 0]], [[1, 2], [0]]),
        ([[0.25, 0.75, 0], [0.75, 0.25, 0]], [[1], [0]]),  # Each minority is an antisite.
    ],
)
def test_a_phase_is_the_same_reference_with_a_file_or_without(
    species, occupancies, accepted, tmp_path
):
    phase = cubic_phase(species, occupancies)
    for crystal in parse_specs([phase.as_reference("a"), ("b", phase.write_cif(tmp_path / "b"))]):
        assert crystal.occupants == tuple({species[k] for k in site} for site in accepted)
        assert np.allclose(crystal.positions, [[0, 0, 0], [1.5, 1.5, 1.5]])
