"""The size and the shape of a nucleus in one frame, on crystals with a known answer."""

import math
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from analyses.islands import islands
from ase import Atoms
from ase.build import bulk
from crystals import CELLS, METALS, SHEETS, block, lennard_jones, shaken, stacking
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from crgw_lammps import Classifier, CrgwError
from crgw_lammps.analyses.nuclei.hard_spheres import hard_sphere_liquid


def nuclei_of(atoms, refs=METALS, **settings):
    return Classifier(refs, nuclei=True, **settings).classify(atoms)


def nearest_first(atoms):
    return np.linalg.norm(atoms.positions - atoms.positions.mean(axis=0), axis=1).argsort()


@pytest.mark.parametrize(
    "spec", ["fcc", "hcp", "bcc", "diamond", "rocksalt:Na,Cl", "L12:Ni,Al", "perovskite:Sr,Ti,O"]
)
def test_a_particle_is_measured_whole_wherever_it_lies(spec):
    classifier, random = Classifier([spec], nuclei=True), np.random.default_rng(len(spec))
    crystal, volume = block(CELLS[spec], 0.02, 3000), CELLS[spec].get_volume() / len(CELLS[spec])
    for count in random.integers(200, 500, 3):
        ball = crystal[nearest_first(crystal)[:count]]
        offsets = Rotation.random(rng=random).apply(ball.positions - ball.positions.mean(axis=0))
        cell = (np.eye(3) + np.tril(random.uniform(-0.3, 0.3, (3, 3)), -1)) * 45
        centre = random.random(3) @ cell
        atoms = Atoms(ball.symbols, centre + offsets, cell=cell, pbc=True)
        atoms.wrap()
        result = classifier.classify(atoms, memory={})
        (row,) = result.nucleus_list
        assert result.nucleus_size == row.size == result.crystallinity.sum(dtype=float)
        assert row.size == pytest.approx(count, rel=0.03) and result.largest.size < 0.8 * count
        assert row.centre == pytest.approx(centre, abs=0.15) and row.shape == "compact"
        assert row.gyration == pytest.approx(np.sqrt(np.square(offsets).sum(1).mean()), rel=0.015)
        assert row.radius == pytest.approx(np.cbrt(count * volume * 3 / 4 / np.pi), rel=0.015)
        assert row.anisotropy < 0.01 and sum(row.counts.values()) == (result.labels > 0).sum()


@pytest.mark.parametrize("spec", SHEETS)
def test_a_disc_and_a_stripe_in_two_dimensions(spec):
    sheet = SHEETS[spec].repeat((26, 26, 1))
    area = sheet.cell.area(2) / len(sheet)
    sheet = shaken(sheet, 0.02 * area**0.5)
    is_stripe = sheet.get_scaled_positions(wrap=False)[:, 1] < 0.49
    (disc,) = nuclei_of(sheet[nearest_first(sheet)[:250]], [spec]).nucleus_list
    (stripe,) = nuclei_of(sheet[is_stripe], [spec]).nucleus_list
    assert (disc.shape, stripe.shape) == ("compact", "slab")
    assert disc.radius == pytest.approx(math.sqrt(250 * area / np.pi), rel=0.02)
    width = is_stripe.sum() * area / sheet.cell.lengths()[0]
    assert stripe.radius == pytest.approx(width / 2, rel=0.02)


@pytest.mark.parametrize("noise", [0, 0.2])
def test_shapes_have_the_radius_of_their_lattice(noise):
    crystal, volume = shaken(bulk("Cu", cubic=True, a=3.6).repeat((4, 4, 6)), noise), 3.6**3 / 4
    radii = {
        "slab": lambda size: size * volume / 14.4**2 / 2,
        "rod": lambda size: math.sqrt(size * volume / 14.4 / np.pi),
        "compact": lambda size: np.cbrt(size * volume * 3 / 4 / np.pi),
    }
    (row,) = nuclei_of(crystal).nucleus_list
    assert (row.shape, row.size) == ("bulk", 384) and math.isnan(row.radius)
    for axis, (shape, radius) in zip((2, 1, 0), radii.items(), strict=True):
        crystal.cell[axis, axis] += 15
        (row,) = nuclei_of(crystal).nucleus_list
        assert row.shape == shape and row.radius == pytest.approx(radius(row.size), rel=0.015)
    weights = nuclei_of(crystal).crystallinity
    moments = np.linalg.eigvalsh(np.cov(crystal.positions.T, aweights=weights, bias=True))
    anisotropy = 1.5 * np.square(moments).sum() / moments.sum() ** 2 - 0.5
    assert row.anisotropy == pytest.approx(anisotropy, rel=1e-3)


@pytest.mark.parametrize(
    "settings",
    [{}, {"rule": "nearest"}, {"tolerance": "melting"}, {"threshold": 0.05}, {"neighbours": 80}],
    ids=str,
)
def test_a_melt_has_none_and_its_crystal_is_whole_under_any_rule(settings):
    classifier = Classifier(METALS, nuclei=True, **settings)
    assert classifier.classify(lennard_jones(is_liquid=True)).nucleus_size < 3
    assert classifier.classify(lennard_jones(is_liquid=False)).nucleus_size > 0.995 * 864


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_liquid_of_the_calibration_has_no_overlap_and_no_bragg_peak(dimension):
    positions, edge = hard_sphere_liquid(dimension)
    assert not KDTree(positions, boxsize=edge).query_pairs(1 - 1e-9)
    side = round(len(positions) ** (1 / dimension))
    waves = np.exp(2j * np.pi * side * positions[:, :dimension] / edge)
    assert np.abs(waves.mean(axis=0)).max() < 3 / len(positions) ** 0.5


def test_it_changes_no_other_result_and_does_not_depend_on_what_is_read():
    atoms, others = islands((5, 8), (25, 6)), {"grains": True, "outputs": ["strain"]}
    plain, alone = Classifier(METALS, **others).classify(atoms), nuclei_of(atoms)
    together = Classifier(METALS, nuclei=True, **others).classify(atoms, reads_distances=True)
    for expected in (plain, alone):
        for name, values in expected.columns().items():
            assert (values == together.columns()[name]).all(), name
    assert plain.nucleus_size is None


def test_a_strained_crystal_is_whole():
    atoms = block(CELLS["fcc"], 0.01)
    atoms.set_cell(atoms.cell @ [[1.08, 0.12, 0], [0, 1, 0], [0, 0, 0.95]], scale_atoms=True)
    assert nuclei_of(atoms).nucleus_size == len(atoms)


def test_only_solid_phases_count():
    atoms = shaken(stacking("ABC" * 4 + "AB" * 4).repeat((6, 6, 1)), 0.05)
    assert nuclei_of(atoms).nucleus_size == len(atoms)
    for refs, solid in ((METALS, "fcc"), (["fcc"], ())):
        result = nuclei_of(atoms, refs, solid=solid)
        assert result.nucleus_size == pytest.approx(result.counts["fcc"], rel=0.02)
    assert nuclei_of(atoms, solid="hcp").nucleus_size == pytest.approx(8 * 36, abs=37)


@pytest.mark.parametrize("refs", [METALS, ["fcc"]], ids=str)
def test_the_surface_of_a_crystal_that_is_not_wanted_is_no_nucleus(refs):
    atoms = bulk("Mg", orthorhombic=True).repeat((7, 4, 4))
    for axis in (2, 0, 1):
        atoms.center(vacuum=10, axis=axis)
        assert nuclei_of(atoms, refs, solid="fcc").nucleus_size == 0


def test_the_layers_of_graphite_are_one_nucleus():
    sites = [(0, 0, 0), (1 / 3, 2 / 3, 0), (0, 0, 0.5), (2 / 3, 1 / 3, 0.5)]
    cell = Atoms("C4", scaled_positions=sites, cell=[2.46, 2.46, 6.71, 90, 90, 120], pbc=True)
    (row,) = nuclei_of(shaken(cell.repeat((6, 6, 3)), 0.03), {"graphite": cell}).nucleus_list
    assert (row.size, row.shape) == (432, "bulk")


@pytest.mark.parametrize("cells", [2, 3])
def test_a_crystallite_in_a_solvent_is_counted_with_its_surface(cells):
    salt = shaken(bulk("NaCl", "rocksalt", a=5.64, cubic=True).repeat(cells), 0.1)
    solvent = lennard_jones(is_liquid=True).copy()
    solvent.set_cell(solvent.cell * 2.95, scale_atoms=True)
    solvent.wrap()
    solvent.symbols, salt.positions = "O864", salt.positions + 5
    solvent.symbols[::20], solvent.symbols[10::20] = "Na", "Cl"
    atoms = solvent[KDTree(salt.positions).query(solvent.positions)[0] > 2.9] + salt
    result = nuclei_of(atoms, ["rocksalt:Na,Cl"])
    assert result.nucleus_size == pytest.approx(len(salt), rel=0.06)
    assert not result.crystallinity[atoms.symbols == "O"].any()


@pytest.mark.parametrize("wall_noise", [0.05, 0.8], ids=["crystalline", "amorphous"])
def test_a_cap_is_counted_without_its_wall(wall_noise):
    atoms = bulk("Cu", cubic=True, a=3.6).repeat((8, 8, 7))
    is_wall, atoms.pbc = atoms.positions[:, 2] < 7, (True, True, False)
    is_cap = ~is_wall & (np.linalg.norm(atoms.positions - [14.4, 14.4, 7.2], axis=1) < 10)
    atoms.symbols[is_wall] = "Pt"
    noise = np.where(is_wall, wall_noise, 0.05)[:, None]
    atoms.positions += noise * np.random.default_rng(0).normal(size=(len(atoms), 3))
    result = nuclei_of(atoms[is_wall | is_cap], substrate="Pt")
    (row,) = result.nucleus_list
    assert row.size == pytest.approx(is_cap.sum(), rel=0.03)
    gaps = KDTree(atoms.positions[is_wall]).query(atoms.positions[is_cap])[0]
    assert 0 < (gaps < 2.6).sum() <= row.contact <= (gaps < 3.5).sum()
    assert not result.crystallinity[is_wall[is_wall | is_cap]].any()


@pytest.mark.parametrize("spacing", [2.9, 3.3, 3.75])
def test_a_denser_wall_takes_no_surface_from_a_particle_and_is_touched(spacing):
    """The wall has most of the atoms, and its spacing is 2.3."""
    wall = bulk("C", "fcc", a=2.3 * 2**0.5, cubic=True).repeat((9, 9, 4))
    cube = bulk("Ar", "fcc", a=spacing * 2**0.5, cubic=True).repeat(4)
    cube.positions += 2, 2, wall.positions[:, 2].max() + 0.95 * spacing
    atoms = shaken(wall + cube, 0.03)
    atoms.cell[2, 2] = 60
    result = nuclei_of(atoms, ["fcc"], substrate="C")
    (row,) = result.nucleus_list
    assert row.size == pytest.approx(256, rel=0.04) and row.contact == pytest.approx(32, rel=0.06)
    assert ("wider spacing" in " ".join(result.notes)) == (spacing > 1.4 * 2.3)


def test_a_crystal_that_is_too_open_to_be_seen_on_its_wall_gets_a_note():
    atoms, cube = bulk("C", cubic=True).repeat((9, 9, 2)), bulk("Xe", a=7, cubic=True).repeat(4)
    cube.positions += 0, 0, 10
    atoms += cube
    atoms.cell[2, 2] = 60
    result = nuclei_of(shaken(atoms, 0.03), ["fcc"], substrate="C")
    assert result.nucleus_size < 200 and "is missed unless" in " ".join(result.notes)


def test_a_second_crystal_of_a_much_wider_spacing_gets_a_note():
    atoms, xenon = bulk("Cu", cubic=True).repeat(6), bulk("Xe", cubic=True).repeat(4)
    xenon.positions += 35, 0, 0
    atoms += xenon
    atoms.cell = 80, 40, 40
    assert "wider spacing" in " ".join(nuclei_of(shaken(atoms, 0.03), ["fcc"]).notes)


def test_faint_order_does_not_add_up_to_a_nucleus_that_grows_with_the_box():
    """A quarter of these shaken atoms have some crystallinity, and a fifth would span the box."""
    atoms = block(CELLS["fcc"], 0.13, 1000)
    small, large = nuclei_of(atoms), nuclei_of(atoms.repeat(2))
    assert (small.crystallinity > 0).mean() > 0.24
    assert large.nucleus_size == pytest.approx(small.nucleus_size, rel=0.02)


def test_a_cold_seed_that_is_cut_into_a_melt_counts_more_than_its_labels():
    melt, crystal = lennard_jones(is_liquid=True).repeat(2), bulk("Ar", a=1.6, cubic=True).repeat(8)
    seed = shaken(crystal[nearest_first(crystal)[:300]], 0.03)
    melt.wrap()
    result = nuclei_of(melt[KDTree(seed.positions).query(melt.positions)[0] > 0.85] + seed)
    assert 1.2 * result.largest.size < result.nucleus_size < 300


def test_a_weight_that_cannot_tell_a_melt_gets_a_note():
    lenient, usual = (nuclei_of(lennard_jones(is_liquid=True), weight=x) for x in (1, None))
    assert lenient.nucleus_size > 20 and "a melt may pass" in " ".join(lenient.notes)
    assert not usual.notes


def test_the_histogram_holds_every_cluster_and_the_list_only_the_large():
    cube = bulk("NaCl", "rocksalt", a=5.64, cubic=True)
    atoms = Atoms(cell=[150, 40, 40], pbc=True)
    for place, cells in enumerate((2, 3, 2, 2)):
        atoms += cube.repeat(cells)
        atoms.positions[-8 * cells**3 :, 0] += 30 * place
    result = nuclei_of(atoms, ["rocksalt:Na,Cl"], least_nucleus=100)
    assert result.size_histogram == ((64, 3), (216, 1))
    assert result.totals() == {"nucleus_size": 216, "nucleus_id": 1, "nuclei": 1}
    assert np.bincount(result.nucleus).tolist() == [192, 216]
    below = nuclei_of(atoms, ["rocksalt:Na,Cl"], least_nucleus=300)
    assert below.totals() == {"nucleus_size": 216, "nucleus_id": 1, "nuclei": 0}


@pytest.mark.parametrize("count", [0, 1, 5, 20])
def test_a_few_atoms_have_no_nucleus(count):
    atoms = Atoms(positions=np.random.default_rng(0).uniform(0, 50, (count, 3)))
    result = nuclei_of(atoms)
    assert result.totals() == {"nucleus_size": 0, "nucleus_id": 0, "nuclei": 0}
    assert len(result.crystallinity) == count and result.nucleus_list == ()


def test_a_primitive_cell_is_one_atom_of_bulk():
    result = nuclei_of(bulk("Cu"), least_nucleus=1)
    assert (result.nucleus_size, result.nucleus_list[0].shape) == (1, "bulk")


def test_doubts_and_mistakes_are_named():
    classifier = Classifier(["fcc", "ico"], nuclei=True)
    assert "ico is a finite motif" in " ".join(classifier.notes)
    with pytest.raises(CrgwError, match="least_nucleus"):
        Classifier(["fcc"], nuclei=True, least_nucleus=0)
    strict = Classifier(["fcc"], nuclei=True, threshold=0.01)
    assert strict.classify(block(CELLS["fcc"], 0.05)).nucleus_size == 500
    assert "hardly any labelled atoms" in " ".join(strict.notes)


@pytest.mark.slow
def test_real_soft_spheres_agree_with_their_enthalpy_and_are_steadier_than_q6():
    """The slab is 1.05 of what the enthalpy implies, and another trajectory may differ by 0.03."""
    command = [sys.executable, "-m", "benchmarks.nuclei", "Lennard-Jones"]
    row = subprocess.check_output(command, text=True, cwd=Path(__file__).parents[2]).splitlines()[2]
    slab, _, growth, _, _, _, flicker, seen, frames, melt, _, particle = map(
        float, re.findall(r"\d+\.?\d*", row.split("|", 3)[3])
    )
    assert 0.95 < slab < 1.09 and 0.95 < growth < 1.05 and flicker < 1
    assert seen >= 0.9 * frames and melt < 10 and particle > 0.9
