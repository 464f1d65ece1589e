import numpy as np
import pytest
from ase import Atoms
from crystals import A15, ANATASE, CELLS, RUTILE, SHARED_SITE_CIF, block, saved, shaken

from crgw_lammps import Classifier, CrgwError
from crgw_lammps.references.sites import distinct_sites
from crgw_lammps.references.specs import parse_specs


def sites_of(spec, types=()):
    return distinct_sites(parse_specs([spec], types)[0], 12)


def test_a_phase_is_named_as_typed_without_its_species():
    crystals = parse_specs(["FCC", "b2:Cu,Zr", "gamma=L12:Ni,Al"])
    assert [crystal.name for crystal in crystals] == ["FCC", "b2", "gamma"]


@pytest.mark.parametrize(
    ("specs", "words"),
    [
        (["fccc"], "unknown reference 'fccc'.*did you mean 'fcc'.*rocksalt:Na,Cl"),
        (["rocksalt"], "takes 2 species.*rocksalt:Na,Cl"),
        (["fcc:Cu,Ni"], "takes 1 species"),
        (["B2:0,1"], "start at 1"),
        (["fcc", "fcc"], "two phases are named 'fcc'"),
        (["other=fcc"], "cannot name a phase"),
        (["a b=fcc"], "cannot name a phase"),
        (["x=missing.cif"], "missing.cif"),
        (["B2:1,2", "rocksalt:Na,Cl"], "mix type numbers and elements"),
        ([], "from 1 to"),
    ],
)
def test_a_bad_spec_is_refused_with_its_cure(specs, words):
    with pytest.raises(CrgwError, match=words):
        parse_specs(specs)


def test_a_file_with_no_name_is_told_to_take_one(tmp_path):
    RUTILE.write(path := tmp_path / "rutile.cif")
    with pytest.raises(CrgwError, match="NAME="):
        parse_specs([str(path)])


def test_types_turn_numbers_into_elements_when_both_are_used():
    assert parse_specs(["B2:2,1", "rocksalt:Na,Cl"], ["Na", "Cl"])[0].occupants == ({"Cl"}, {"Na"})


@pytest.mark.parametrize(
    ("spec", "multiplicities"),
    [("fcc", [1]), ("hcp", [2]), ("L12:Ni,Al", [3, 1]), ("perovskite:Sr,Ti,O", [1, 1, 3])],
)
def test_built_in_sites_are_the_wyckoff_positions(spec, multiplicities):
    assert [site.multiplicity for site in sites_of(spec)] == multiplicities


@pytest.mark.parametrize("suffix", ["cif", "vasp", "extxyz"])
def test_every_distinct_site_of_a_file_is_a_reference(tmp_path, suffix):
    sites = sites_of(saved(A15, tmp_path / f"a15.{suffix}"))
    assert sorted((site.multiplicity, site.name[:2]) for site in sites) == [(2, "W."), (6, "W.")]


def test_a_relaxed_lammps_supercell_has_the_sites_of_its_unit_cell(tmp_path):
    path = tmp_path / "relaxed.data"
    shaken(ANATASE.repeat((3, 3, 2)), 0.002).write(path, "lammps-data", masses=True)
    assert sorted(site.name for site in sites_of(f"anatase={path}")) == ["O", "Ti"]
    assert Classifier([f"anatase={path}"]).classify(block(ANATASE, 0.03)).labels.all()


def test_a_hot_snapshot_is_refused_with_the_limit(tmp_path):
    with pytest.raises(CrgwError, match=r"distinct sites and the limit is 100.*minimise"):
        sites_of(saved(block(CELLS["fcc"], 0.05), tmp_path / "hot.extxyz"))


def test_atoms_on_top_of_each_other_are_refused(tmp_path):
    with pytest.raises(CrgwError, match="on top of each other"):
        sites_of(saved(CELLS["bcc"] + CELLS["bcc"][:1], tmp_path / "twice.extxyz"))


def test_a_cluster_with_no_cell_is_a_motif_around_its_middle_atom(tmp_path):
    crystal = CELLS["fcc"].repeat(3)
    offsets = crystal.positions - crystal.positions[52]
    cluster = Atoms("Cu13", offsets[np.linalg.norm(offsets, axis=1) < 3])
    (site,) = sites_of(saved(cluster, tmp_path / "motif.xyz"))
    assert len(site.rotations) == 48
    assert np.allclose(site.lengths[1:], 1)


def test_a_shared_site_accepts_any_of_its_species(tmp_path):
    (path := tmp_path / "shared.cif").write_text(SHARED_SITE_CIF)
    atoms = block(CELLS["perovskite:Sr,Ti,O"], 0.03)
    titanium = np.flatnonzero(atoms.symbols == "Ti")
    atoms.symbols[titanium[::2]] = "Zr"
    atoms.symbols[titanium[1]] = "Nb"
    labels = Classifier([f"solution={path}"]).classify(atoms).labels
    assert np.flatnonzero(labels == 0).tolist() == [titanium[1]]


def test_an_equals_sign_among_the_species_is_not_taken_for_a_name():
    with pytest.raises(CrgwError, match=r"a species in 'L12:=1\+1,2' has an '='"):
        parse_specs(["L12:=1+1,2"])
