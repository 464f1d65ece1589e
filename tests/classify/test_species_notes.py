"""Guessed elements, `only`, and the notes that say when species are why atoms are other."""

import re
from dataclasses import replace

import numpy as np
import pytest
from ase import Atoms
from ase.neighborlist import neighbor_list
from cli.commands import crgw
from crystals import CELLS, METALS, RUTILE, block, lennard_jones, saved
from insitu.jobs import bundled_build, crystal, include

from crgw_lammps import Classifier, CrgwError
from crgw_lammps.formats.from_ase import frame_from_ase

SALT = block(CELLS["rocksalt:Na,Cl"], 0.02)


def by_mass(atoms, **masses):
    """As a data file has them: numbered types with masses, and no names."""
    types = np.array([list(masses).index(one) + 1 for one in atoms.symbols], np.int32)
    known = dict(enumerate(masses.values(), 1))
    return replace(frame_from_ase(atoms), types=types, type_names={}, type_masses=known)


def with_hydrogens(oxygens, bond):
    """Each oxygen gets two, along bonds to two of its nearest neighbours."""
    first, lengths, vectors = neighbor_list("idD", oxygens, 1.6 * bond)
    random, hydrogens = np.random.default_rng(0), []
    for atom, position in enumerate(oxygens.positions):
        nearest = np.flatnonzero(first == atom)[np.argsort(lengths[first == atom])[:4]]
        for one in random.permutation(nearest)[:2]:
            hydrogens.append(position + 0.35 * bond * vectors[one] / lengths[one])
    symbols = "O" * len(oxygens) + "H" * len(hydrogens)
    return Atoms(symbols, [*oxygens.positions, *hydrogens], cell=oxygens.cell, pbc=True)


def disordered(cell, share, sigma=0.03):
    """That share of the atoms of the last species become the first."""
    atoms = block(cell, sigma, 1000)
    first, last = atoms.symbols[0], atoms.symbols[len(cell) - 1]
    is_chosen = np.random.default_rng(0).random(len(atoms)) < share
    atoms.symbols[is_chosen & (atoms.symbols == last)] = first
    return atoms


@pytest.mark.parametrize(
    ("element", "mass", "guest", "name"),
    [("O", 15.9994, 16.043, "CH4"), ("O", 16, 16.04, "CH4"), ("N", 14.007, 14.027, "CH2")],
)
def test_a_united_atom_is_not_the_element_of_like_mass(element, mass, guest, name):
    classifier = Classifier(["fcc"], only=[element])
    result = classifier.classify(by_mass(SALT, Na=mass, Cl=guest))
    assert result.counts == {"other": 0, "fcc": len(SALT) // 2}
    assert classifier.guessed_elements == {1: element, 2: name}
    (note,) = classifier.notes
    assert f"type 2 has the mass {guest}" in note and name in note


@pytest.mark.parametrize(
    ("masses", "said"),
    [
        ((22.98977, 35.453), None),
        ((23, 35.5), None),
        ((22.99, 35.56), "type 2 has the mass 35.56 and is taken for Cl, which has 35.45"),
        ((35.5, 35.45), "type 1 and type 2 are both taken for Cl"),
    ],
)
def test_only_a_doubtful_mass_gets_a_note(masses, said):
    classifier = Classifier(["sc", "fcc:Cl"])
    classifier.classify(by_mass(SALT, Na=masses[0], Cl=masses[1]))
    assert [said in note for note in classifier.notes] == ([True] if said else [])


def test_nothing_is_guessed_when_it_is_stated_or_not_needed():
    frame = by_mass(SALT, Na=22.9, Cl=35.56)
    for refs, types, atoms in (
        (["sc"], (), frame),
        (["rocksalt:1,2"], (), frame),
        (["rocksalt:Na,Cl"], ("Na", "Cl"), frame),
        (["rocksalt:Na,Cl"], (), SALT),
    ):
        classifier = Classifier(refs, types=types)
        assert classifier.classify(atoms).counts["other"] == 0
        assert (classifier.guessed_elements, classifier.notes) == ({}, ())


def test_the_guess_is_shown_once_on_files_and_in_a_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = crystal() + "mass 1 63.546\nwrite_data cu.data\n" + include("every 5", "ref fcc:Cu")
    printed = bundled_build().run(tmp_path, script + "run 20\nrun 20\n", ranks=2)
    line = "guessed the elements: type 1 is Cu"
    assert printed.count(line) == 1
    assert crgw("classify cu.data --ref fcc:Cu --json").err.count(line) == 1


@pytest.mark.parametrize("only", ["Ti", "O", 1, 2])
@pytest.mark.parametrize("naming", ["elements", "numbers", "types"])
def test_only_hides_species_in_the_references(only, naming, tmp_path):
    spec = saved(RUTILE, tmp_path / "mine.cif") + (":1,2" if naming == "numbers" else "")
    frame = by_mass(block(RUTILE, 0.02), Ti=47.867, O=15.999)
    if naming == "types":
        frame = replace(frame, type_masses={})
    classifier = Classifier([spec], only=[only], types=["Ti", "O"] if naming == "types" else ())
    result = classifier.classify(frame)
    assert result.fractions["mine"] == 1 and classifier.notes == ()
    assert result.atom_count == len(frame) // 3 * (1 if only in ("Ti", 1) else 2)


def test_only_by_label_hides_by_element(tmp_path):
    frame = by_mass(block(RUTILE, 0.02), Ti=47.867, O=15.999)
    frame = replace(frame, type_names={1: "metal", 2: "anion"})
    assert Classifier(["rutile:Ti,O"], only=["anion"]).classify(frame).fractions["rutile"] == 1
    with_types = Classifier(["rutile:Ti,O"], only=["anion"], types=["Ti", "O"])
    assert with_types.classify(frame).fractions["rutile"] == 1


def test_hidden_types_need_no_element():
    frame = replace(by_mass(SALT, Na=1, Cl=1), type_names={1: "seen", 2: "hidden"})
    for only in ("seen", 1):
        classifier = Classifier(["fcc:Cu"], only=[only])
        assert classifier.classify(frame).fractions["fcc"] == 1
        assert (classifier.notes, classifier.guessed_elements) == ((), {1: "Cu"})


@pytest.mark.parametrize("share", [0.3, 0.5])
def test_an_exchange_that_changes_nothing_is_not_advised(share):
    atoms = disordered(CELLS["B2:Cu,Zr"], share, sigma=0.005)
    (note,) = Classifier(["B2:Cu,Zr"]).classify(atoms).notes
    assert "not its order of species" in note


def test_only_can_hide_a_whole_phase_or_all_that_tells_two_apart():
    classifier = Classifier(["rocksalt:Na,Cl", "bcc:Na"], only=["Cl"])
    assert classifier.classify(SALT).fractions["rocksalt"] == 1
    assert classifier.notes == ("`only` hides every species of 'bcc', so no atom can match it",)
    with pytest.raises(CrgwError, match=r"once `only` hides Na.*cannot be told apart"):
        Classifier(["rocksalt:Na,Cl", "zincblende:Na,Cl"], only=["Cl"])


@pytest.mark.parametrize("refs", [["hex_diamond", "diamond"], ["hex_diamond:O"]])
def test_the_hydrogens_of_ice_get_a_note_whose_advice_works(refs):
    ice = with_hydrogens(block(CELLS["hex_diamond"], 0.02), 1.56)
    notes = Classifier(refs).classify(ice).notes
    (words,) = re.findall(r"`only ([^`]+)`", " ".join(notes))
    assert Classifier(refs, only=words.split()).classify(ice).fractions["hex_diamond"] == 1


def test_the_hydrogens_of_a_melt_get_a_note_before_anything_nucleates():
    water = by_mass(with_hydrogens(lennard_jones(is_liquid=True), 0.9), O=1, H=1)
    (note,) = Classifier(["hex_diamond", "diamond"]).classify(water).notes
    assert "`only`" in note


def test_a_model_without_a_species_of_the_reference_gets_a_note():
    oxygens = block(RUTILE, 0.02)
    oxygens = oxygens[oxygens.symbols == "O"]
    notes = Classifier(["rutile:Ti,O"]).classify(oxygens).notes
    assert any("species Ti" in note and "`only O`" in note for note in notes)


def test_a_molten_alloy_or_salt_gets_no_note():
    melt = lennard_jones(is_liquid=True).copy()
    melt.symbols = np.random.default_rng(0).choice(["Na", "Cl"], len(melt))
    for refs in (METALS, ["rocksalt:Na,Cl", "B2:Na,Cl"]):
        assert Classifier(refs).classify(melt).notes == ()


@pytest.mark.parametrize(
    ("spec", "blind"),
    [
        ("B2:Cu,Zr", "bcc"),
        ("L10:Fe,Pt", "fcc"),
        ("zincblende:Si,C", "diamond"),
        ("fluorite:Zr,O", "fluorite_any=fluorite:any"),
        ("FILE", "mine_any=FILE:any"),
    ],
)
def test_a_compound_off_its_composition_names_the_phase_to_add(spec, blind, tmp_path):
    atoms = disordered(CELLS.get(spec, RUTILE), 0.4)
    if spec == "FILE":
        spec = saved(RUTILE, tmp_path / "mine.cif")
        blind = blind.replace("FILE", str(tmp_path / "mine.cif"))
    classifier = Classifier([spec])
    for _ in range(3):
        classifier.classify(atoms)
    (note,) = classifier.notes
    assert "not its order of species" in note and note.endswith(f"species-blind phase {blind}")
    result = Classifier([spec, blind]).classify(atoms)
    assert result.fractions["other"] <= 0.01 and result.notes == ()


def test_a_few_antisites_get_no_note_and_another_geometry_is_still_unlisted():
    classifier = Classifier(["B2:Cu,Zr"])
    assert classifier.classify(disordered(CELLS["B2:Cu,Zr"], 0.01)).notes == ()
    other = SALT.copy()
    other.symbols = np.where(SALT.symbols == "Na", "Cu", "Zr")
    (note,) = classifier.classify(other).notes
    assert "not listed" in note


def test_identify_takes_only(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SALT.write("salt.extxyz")
    assert "fcc" in crgw("identify salt.extxyz --only Cl").out


@pytest.mark.parametrize(
    ("label", "mass", "seen"), [("CH4", 16, 1), ("NH2", 15.999, 1), ("CH2", 16, 2)]
)
def test_the_label_of_a_united_atom_outranks_a_rounded_mass(label, mass, seen):
    frame = replace(by_mass(SALT, Na=15.9994, Cl=mass), type_names={1: "O", 2: label})
    assert Classifier(["sc"], only=["O"]).classify(frame).atom_count == seen * len(SALT) // 2


def test_a_mass_that_speaks_against_a_guess_gets_a_note():
    classifier = Classifier(["sc"], only=["Co"])
    classifier.classify(replace(by_mass(SALT, Na=58.933, Cl=44.01), type_names={1: "Co", 2: "CO2"}))
    assert ["taken for Co from its name CO2" in note for note in classifier.notes] == [True]
    classifier = Classifier(["rocksalt:Ca,O"])
    classifier.classify(by_mass(SALT, Na=39.9626, Cl=15.9949))
    assert "is taken for Ar, though it could be Ca" in classifier.notes[0]
