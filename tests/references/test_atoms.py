"""An `ase.Atoms` is the same reference as a file of it."""

from pathlib import Path

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.cluster import Icosahedron
from crystals import (
    A15,
    ANATASE,
    CELLS,
    GRAPHITE,
    RUTILE,
    SHARED_SITE_CIF,
    SHEETS,
    block,
    saved,
    shaken,
)

from crgw_lammps import Classifier, CrgwError
from crgw_lammps.references import symmetry
from crgw_lammps.references.specs import parse_specs, spec_texts

SOLIDS = [RUTILE, A15, GRAPHITE, CELLS["hcp"], CELLS["wurtzite:Ga,N"], CELLS["L12:Ni,Al"]]


def assert_same_labels(reference, spec, atoms):
    """Returns the labels, which must be the same for the reference as for the spec of its file."""
    direct, from_file = Classifier({spec.partition("=")[0]: reference}), Classifier([spec])
    labels = direct.classify(atoms).labels
    assert np.array_equal(labels, from_file.classify(atoms).labels)
    assert [site.name for site in direct.sites] == [site.name for site in from_file.sites]
    assert direct.notes == from_file.notes
    return labels


@pytest.mark.parametrize("random_seed", range(12))
def test_any_supercell_labels_as_its_file_does(random_seed, tmp_path):
    random, cell = np.random.default_rng(random_seed), SOLIDS[random_seed % len(SOLIDS)]
    reference = shaken(cell.repeat(random.integers(1, 4, 3)), 0.001, random_seed)
    reference = reference[random.permutation(len(reference))]
    reference.rotate(random.uniform(0, 180), random.normal(size=3), rotate_cell=True)
    atoms = block(cell, 0.03)
    atoms.positions[:150] += random.normal(scale=0.5, size=(150, 3))
    labels = assert_same_labels(reference, saved(reference, tmp_path / "x.extxyz"), atoms)
    assert 0 < labels.sum() < len(atoms)


@pytest.mark.parametrize(
    ("reference", "atoms"),
    [
        (Icosahedron("Cu", 2), Icosahedron("Cu", 3)),
        (SHEETS["honeycomb"], SHEETS["honeycomb"].repeat((12, 12, 1))),
        (GRAPHITE, SHEETS["honeycomb"].repeat((12, 12, 1))),
        (shaken(CELLS["fcc"], 0.15), shaken(CELLS["fcc"], 0.15).repeat(4)),
    ],
    ids=["motif", "2D", "monolayer", "no symmetry"],
)
def test_special_references_label_as_their_files_do(reference, atoms, tmp_path):
    spec = saved(reference, tmp_path / "x.extxyz")
    assert assert_same_labels(reference, spec, shaken(atoms, 0.02)).any()


def test_a_shared_site_is_kept(tmp_path):
    (path := tmp_path / "shared.cif").write_text(SHARED_SITE_CIF)
    atoms = block(CELLS["perovskite:Sr,Ti,O"], 0.03)
    atoms.symbols[np.flatnonzero(atoms.symbols == "Ti")[::2]] = "Zr"
    assert assert_same_labels(ase.io.read(path).repeat(2), f"x={path}", atoms).all()


def named(atoms, name):
    return Atoms(atoms, info={"name": name})


@pytest.mark.parametrize(
    ("refs", "names", "texts"),
    [
        (RUTILE, ["TiO2"], ["TiO2"]),
        ("B2:Cu,Zr", ["B2"], ["B2:Cu,Zr"]),
        (["fcc", A15], ["fcc", "W"], ["fcc", "W"]),
        ([named(RUTILE, "TiO2 (high-T)")], ["TiO2_high_T"], ["TiO2_high_T"]),
        ([named(RUTILE, "other"), named(A15, "?")], ["TiO2", "W"], ["TiO2", "W"]),
        ([("a", named(RUTILE, "b")), ANATASE], ["a", "TiO2"], ["a", "TiO2"]),
        ({"a:any": RUTILE, "cubic": "fcc"}, ["a", "cubic"], ["a", "cubic=fcc"]),
        ([Path("fcc")], ["fcc"], ["fcc"]),
    ],
)
def test_the_ways_to_list_and_name_references(refs, names, texts):
    assert list(Classifier(refs).phases) == names and spec_texts(refs) == texts


def test_a_path_may_be_named(tmp_path):
    RUTILE.write(path := tmp_path / "rutile.cif")
    assert parse_specs({"rutile": path})[0].species == {"Ti", "O"}
    with pytest.raises(CrgwError, match="needs a name"):
        parse_specs(path)


def test_species_after_the_name_replace_those_of_the_atoms():
    crystals = parse_specs({"a:Mg,F": RUTILE, "b:any": RUTILE})
    assert [set(crystal.occupants[-1]) for crystal in crystals] == [{"F"}, set()]


def test_later_changes_to_the_atoms_have_no_effect():
    reference, atoms = RUTILE.copy(), block(RUTILE, 0.02)
    (crystal,) = parse_specs(reference)
    reference.positions[:], reference.cell[:], reference.numbers[:] = 0, 0, 1
    assert np.array_equal(crystal.positions, RUTILE.positions)
    assert np.array_equal(crystal.lattice, RUTILE.cell) and crystal.species == set(atoms.symbols)


@pytest.mark.parametrize(
    ("refs", "words"),
    [
        ([RUTILE, ANATASE], r"two phases are named 'TiO2'.*\(\"alpha\", atoms\)"),
        (["W=bcc", A15], r"two phases are named 'W'.*\(\"alpha\", atoms\)"),
        ({"a b": RUTILE}, "'a b' cannot name a phase"),
        ({"a:Mg": RUTILE}, r"has the species Ti, O.*\(\"a:any\", atoms\)"),
        (Atoms(), "holds no atoms"),
        (Atoms("Cu", [(np.nan, 0, 0)], cell=[2, 2, 2], pbc=True), "not finite"),
        (Atoms("Cu", cell=[2, 2, np.inf], pbc=True), "not finite"),
        (Atoms("Cu", pbc=True), "periodic but has no cell"),
        (Atoms("Cu", cell=[2, 2, 2], pbc=[1, 0, 0]), "'Cu' repeats in no plane"),
        (Atoms("Cu", cell=[2, 2, 2]), "give a periodic cell"),
        (block(CELLS["fcc"], 0.05), "snapshot"),
        (None, "got NoneType"),
        ([RUTILE[0]], "got Atom$"),
        ([(RUTILE, "a")], "name comes first"),
        ([["fcc", "hcp"]], "got list"),
        ({}, "from 1 to"),
    ],
)
def test_a_bad_reference_is_refused_with_its_cure(refs, words):
    with pytest.raises(CrgwError, match=words):
        Classifier(refs)


def test_a_small_cell_is_reduced_once(monkeypatch):
    names, reduce = [], symmetry._reduce_periodic
    monkeypatch.setattr(symmetry, "_reduce_periodic", lambda c: names.append(c.name) or reduce(c))
    Classifier(RUTILE)
    assert names.count("TiO2") == 1
