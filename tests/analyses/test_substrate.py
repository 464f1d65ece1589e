"""A substrate in Python and on files."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from ase.build import bulk
from cli.commands import copper, crgw, warm, write_dump

from crgw_lammps import Classifier, CrgwError
from crgw_lammps.formats.from_ase import frame_from_ase

CENSUS = Path(__file__).with_name("census.py")


def sandwich():
    """A platinum layer parts a copper crystal, which is open along z, into 3 and 6 planes."""
    atoms = copper(5)
    plane = np.round(atoms.positions[:, 2] / 1.805).astype(int)
    atoms.symbols[plane == 3], atoms.pbc = "Pt", (True, True, False)
    return warm(atoms), plane


@pytest.mark.parametrize("how", ["Pt", 2, ["2", "Pt"], "mask", "both"])
def test_it_keeps_its_labels_but_neither_joins_nor_links_clusters(how):
    atoms, plane = sandwich()
    is_wall = plane == 3
    mask = {"mask": is_wall, "both": plane == 4}.get(str(how))
    words = {"mask": (), "both": "Pt"}.get(str(how), how)
    is_wall = is_wall if mask is None else is_wall | mask
    plain = Classifier(["fcc"]).classify(atoms)
    classifier = Classifier(["fcc"], substrate=words, analyses=[CENSUS])
    result = classifier.classify(atoms, substrate=mask)
    assert (result.labels == plain.labels).all() and result.counts == plain.counts
    assert result.labels[is_wall].all() and (plain.cluster_count, result.cluster_count) == (1, 2)
    expected = np.where(plane > 3, 1, 2) * ~is_wall * result.labels
    assert (result.clusters == expected).all() and result.largest.size == (expected == 1).sum()
    assert result.wall_atoms == is_wall.sum() and not classifier.notes


def test_it_does_not_set_the_link():
    small, large = bulk("Cu", cubic=True).repeat(4), bulk("Pt", cubic=True, a=4.2).repeat(6)
    large.positions += 30
    atoms = small + large
    atoms.pbc = False
    assert Classifier(["fcc"]).classify(atoms).link == pytest.approx(1.25 * 2.97, rel=0.02)
    link = Classifier(["fcc"], substrate="Pt").classify(atoms).link
    assert link == pytest.approx(1.25 * 2.553, rel=0.02)


@pytest.mark.parametrize("by_mask", [False, True])
def test_it_needs_no_element_and_no_reference(by_mask):
    salt = bulk("NaCl", "rocksalt", a=5.64, cubic=True).repeat(4)
    is_wall, salt.pbc = salt.positions[:, 2] < 11, (True, True, False)
    types = np.where(is_wall, 3, np.where(salt.symbols == "Na", 1, 2)).astype(np.int32)
    frame = replace(frame_from_ase(warm(salt)), types=types, type_names={}, type_masses={})
    with pytest.raises(CrgwError, match="needs the element of atom type 3"):
        Classifier(["rocksalt:Na,Cl"], types="Na Cl").classify(frame)
    classifier = Classifier(["rocksalt:Na,Cl"], types="Na Cl", substrate=() if by_mask else 3)
    result = classifier.classify(frame, substrate=is_wall if by_mask else None)
    assert result.largest.size >= 128 and not result.labels[is_wall].any()
    assert result.atom_count == 512 and not classifier.notes


def test_a_foreign_wall_under_a_melt_is_no_mistake():
    atoms = bulk("NaCl", "rocksalt", a=5.64, cubic=True).repeat(4)
    is_wall = atoms.positions[:, 2] < 11
    atoms.symbols[is_wall] = "Pt"
    atoms.positions[~is_wall] = warm(atoms, noise=0.8).positions[~is_wall]
    assert Classifier(["rocksalt:Na,Cl"]).classify(atoms).notes
    assert not Classifier(["rocksalt:Na,Cl"], substrate="Pt").classify(atoms).notes


@pytest.mark.parametrize(
    ("settings", "note"),
    [
        ({"substrate": 5}, "no atom has type 5, which `substrate` names"),
        ({"substrate": "Pt Au"}, "no atom has the species Au"),
        ({"substrate": "Pt", "only": "Cu"}, "hides the substrate atoms of the species Pt"),
        ({"substrate": "1 2"}, "every atom that is seen is substrate"),
    ],
)
def test_a_doubtful_substrate_gets_a_note(settings, note):
    classifier = Classifier(["fcc"], **settings)
    result = classifier.classify(sandwich()[0])
    assert note in " ".join(classifier.notes)
    assert result.largest.size == (result.clusters == 1).sum() and result.link > 0


def test_mistakes_are_named():
    atoms, _ = sandwich()
    with pytest.raises(CrgwError, match="`substrate` names wall, but the atoms are Cu, Pt"):
        Classifier(["fcc"], substrate="wall").classify(atoms)
    with pytest.raises(CrgwError, match="substrate must hold one true or false for each of the 5"):
        Classifier(["fcc"]).classify(atoms, substrate=[1, 2])


def test_a_memory_is_not_taken_over_from_another_substrate():
    atoms, _ = sandwich()
    memory = Classifier(["fcc"], analyses=[CENSUS], substrate="Pt").classify(atoms).memory
    for words, frames in (("Pt", 2), ((), 1)):
        classifier = Classifier(["fcc"], analyses=[CENSUS], substrate=words)
        assert classifier.classify(atoms, memory=memory).frames_seen == frames


def test_it_is_a_flag(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_dump("in.dump", [sandwich()[0]])
    (frame,) = crgw("classify in.dump --ref fcc --substrate 2 --json").frames
    assert (frame["counts"]["fcc"], frame["largest_cluster"]) == (500, 450)
