import numpy as np
import pytest
from ase.build import fcc111
from crystals import CELLS, METALS, SHEETS, block, lennard_jones, shaken
from scipy.spatial.transform import Rotation

from crgw_lammps import Classifier
from crgw_lammps.domain.box import grid_points
from crgw_lammps.formats.from_ase import frame_from_ase


@pytest.mark.parametrize(
    ("spec", "group"), [("fcc", "O"), ("bcc", "O"), ("diamond", "O"), ("hcp", "D6")]
)
def test_orientation_is_the_smallest_equivalent_rotation(spec, group):
    turn, atoms = Rotation.from_rotvec([0.9, -1.7, 0.4]), block(CELLS[spec])
    atoms.set_cell(turn.apply(atoms.cell), scale_atoms=True)
    equivalents = turn * Rotation.create_group(group)
    expected = equivalents[int(equivalents.magnitude().argmin())].as_quat(canonical=True)
    orientations = Classifier([spec], outputs=["orientation"]).classify(atoms).orientations
    assert np.abs(orientations - np.roll(expected, 1)).max() < 2e-3


def test_site_and_scale():
    atoms = block(CELLS["perovskite:Sr,Ti,O"], 0.02)
    classifier = Classifier(["fcc", "perovskite:Sr,Ti,O"], outputs=["site", "scale"])
    result = classifier.classify(atoms)
    assert [classifier.sites[site - 1].name for site in result.sites] == list(atoms.symbols)
    assert result.scales == pytest.approx(3.9 / 2, rel=0.02)


def without(atoms, count, apart):
    """Removes atoms that are far from each other, and returns them too."""
    removed = []
    for atom in np.random.default_rng(0).permutation(len(atoms)):
        if len(removed) < count and (
            not removed or atoms.get_distances(atom, removed, mic=True).min() > apart
        ):
            removed.append(atom)
    return atoms[np.delete(np.arange(len(atoms)), removed)], atoms[removed]


@pytest.mark.parametrize(
    ("spec", "atoms", "spacing"),
    [
        *((spec, block(CELLS[spec], 0.05, 1500), 2.4) for spec in (*METALS, "diamond")),
        ("rocksalt:Na,Cl", block(CELLS["rocksalt:Na,Cl"], 0.05, 1500), 2.8),
        ("fluorite:Zr,O", block(CELLS["fluorite:Zr,O"], 0.04, 1500), 2.2),
        ("honeycomb", shaken(SHEETS["honeycomb"].repeat((20, 20, 1)), 0.04), 1.4),
        ("fcc", lennard_jones(is_liquid=False), 1.1),
    ],
)
def test_every_vacancy_is_found_once_with_its_species(spec, atoms, spacing):
    classifier = Classifier([spec], vacancies=True)
    assert classifier.classify(atoms).vacancies.count == 0
    rest, removed = without(atoms, 10, 2.5 * spacing)
    found = classifier.classify(rest).vacancies
    assert found.count == len(found.positions) == 10
    for position, species in zip(found.positions, found.species, strict=True):
        removed.append("X")
        removed.positions[-1] = position
        gaps = removed.get_distances(10, range(10), mic=True)
        assert gaps.min() < spacing / 2
        assert species == (removed[int(gaps.argmin())].symbol if ":" in spec else "any")
        del removed[-1]


def test_other_phases_do_not_hide_a_vacancy():
    atoms = SHEETS["honeycomb"].repeat((8, 8, 1))
    del atoms[[37, 101]]
    assert Classifier(list(SHEETS), vacancies=True).classify(atoms).vacancies.count == 2


def test_a_divacancy_counts_twice():
    atoms = block(CELLS["fcc"], 0.04)
    del atoms[[0, 1]]
    assert Classifier(METALS, vacancies=True).classify(atoms).vacancies.count == 2


def test_surfaces_and_liquids_hold_no_vacancies():
    classifier = Classifier(METALS, vacancies=True)
    for atoms in (shaken(fcc111("Cu", (8, 8, 8), vacuum=9), 0.1), lennard_jones(is_liquid=True)):
        assert classifier.classify(atoms).vacancies.count == 0


def test_probes_agree_with_atoms_and_find_a_hole_on_a_grid():
    classifier, atoms = Classifier(["fcc"]), block(CELLS["fcc"], 0.02, 250)
    far_images = atoms.positions + 3 * atoms.cell[0]
    assert classifier.probe(atoms, far_images) == pytest.approx(
        classifier.distances(atoms), abs=1e-5
    )
    hole = atoms.pop(101).position
    points = grid_points(frame_from_ase(atoms), 0.45)
    best = points[classifier.probe(atoms, points, vacant=True).argmin()]
    assert np.linalg.norm(best - hole) < 0.5
