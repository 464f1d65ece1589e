"""Low angles, sizes, pairs, lasting numbers and colours of grains."""

from functools import cache
from itertools import combinations

import numpy as np
import pytest
from analyses.damage import bent_bar, bicrystal
from ase import Atoms
from ase.cluster import Icosahedron
from crystals import CELLS, METALS, SHEETS, block, shaken, stacking
from scipy.spatial.transform import Rotation

from crgw_lammps import Classifier
from crgw_lammps.formats.from_ase import frame_from_ase
from crgw_lammps.plots.slice import Plane, cut_slice, draw_slice


@cache
def finding(*refs, **keywords):
    return Classifier(refs or METALS, grains=True, grain_size=50, **keywords)


def turned_gradually(degrees, width):
    """A bar that twists by these angles in turn, each within about `width`, with no dislocation."""
    points = CELLS["fcc"].repeat((5, 5, 12 * (len(degrees) + 1))).positions
    points -= (*points.mean(axis=0)[:2], 0)
    steps = np.tanh((points[:, 2:] - 43.3 * np.arange(1, len(degrees) + 1)) / width)
    turns = Rotation.from_rotvec(np.outer((1 + steps) / 2 @ degrees, [0, 0, 1]), degrees=True)
    return shaken(Atoms(positions=turns.apply(points)), 0.03)


def test_a_chain_of_small_steps_does_not_join_grains():
    result = finding().classify(turned_gradually([7, 10], 9))
    assert result.grain_count == 3
    assert sorted(pair.angle for pair in result.grain_pairs) == pytest.approx([7, 10], abs=1.5)


@pytest.mark.parametrize("degrees", [12, 40])
def test_a_bent_crystal_is_one_grain(degrees):
    assert finding().classify(bent_bar(degrees)).grain_count == 1


@pytest.mark.parametrize("sigma", [0, 0.1])
def test_the_tetrahedra_of_an_icosahedron_are_equal_and_twins(sigma):
    result = finding().classify(shaken(Icosahedron("Cu", 10), sigma))
    sizes = result.grain_list.sizes
    assert len(sizes) == 20 and sizes.max() < 1.1 * sizes.min()
    faces = sorted(result.grain_pairs, key=lambda pair: -pair.bonds)[:30]
    assert [pair.angle for pair in faces] == pytest.approx([60] * 30, abs=1.5)
    np.testing.assert_allclose(np.abs([pair[3:6] for pair in faces]), 3**-0.5, atol=0.06)


def test_filled_grains_hold_all_atoms_and_give_the_true_diameter():
    atoms = bicrystal(25, (0, 0, 1))
    plain, filled = (finding(fill_grains=fills).classify(atoms) for fills in (False, True))
    assert filled.grains.all() and not plain.grains.all()
    assert ["fill_grains" in "".join(x.notes) for x in (plain, filled)] == [True, False]
    assert filled.grain_list.sizes.tolist() == np.bincount(filled.grains)[1:].tolist()
    is_upper = filled.grains == filled.grains[-1]
    assert np.mean(is_upper == (atoms.positions[:, 2] > 0.4)) > 0.98
    volumes = np.pi / 6 * filled.grain_list.diameters**3
    np.testing.assert_allclose(volumes, filled.grain_list.sizes * 3.61**3 / 4, rtol=0.01)
    ((*numbers, angle, u, v, w, bonds),) = filled.grain_pairs
    assert numbers == [1, 2] and angle == pytest.approx(25, abs=0.5) and bonds > 100
    assert max(map(abs, (u, v, w))) > 0.999


def test_a_sheet_has_the_diameter_of_a_disc():
    atoms = shaken(SHEETS["triangular"].repeat((20, 20, 1)), 0.02)
    (diameter,) = finding("triangular").classify(atoms).grain_list.diameters
    assert np.pi / 4 * diameter**2 == pytest.approx(400 * 0.75**0.5, rel=0.01)


def twins(lower):
    """Two twins in 40 layers. The same atoms are in each layer, wherever the boundary is."""
    steps = np.r_[np.arange(lower), 2 * lower - np.arange(lower, 40)]
    atoms = stacking("".join("ABC"[step % 3] for step in steps)).repeat((5, 5, 1))
    atoms.pbc = True, True, False
    return shaken(atoms, 0.05)


def test_grains_keep_their_numbers_when_they_trade_places_by_size():
    frames = [twins(lower) for lower in (26, 22, 18, 14, 40, 30)]
    found = {}
    for lasts in (False, True):
        classifier = Classifier(METALS, grains=not lasts, lasting_grains=lasts)
        results = [classifier.classify(atoms) for atoms in frames]
        found[lasts] = [result.grains[[2, 37]].tolist() for result in results]
        assert all(set(x.grain_list.numbers) == set(x.grains) - {0} for x in results)
    assert found[False][:4] == [[1, 2], [1, 2], [2, 1], [2, 1]]
    # The larger takes in the smaller, and a grain that then forms gets a number that is new.
    assert found[True] == [*[[1, 2]] * 4, [2, 2], [2, 3]]


def test_atoms_that_lose_their_ids_get_a_note():
    classifier, atoms = Classifier(METALS, grains=True, lasting_grains=True), Icosahedron("Cu", 11)
    assert "do not last" not in "".join(
        classifier.classify(atoms).notes + classifier.classify(atoms).notes
    )
    shuffled = atoms[np.random.default_rng(0).permutation(len(atoms))]
    assert "do not last" in "".join(classifier.classify(shuffled).notes)


def shown(classifier, atoms, colour, plane="z"):
    result, seen = classifier.classify(atoms), np.ones(len(atoms), bool)
    made_by = classifier.analyses, classifier.library
    return cut_slice(frame_from_ase(atoms), result, seen, Plane.parse(plane), "", colour, *made_by)


@pytest.mark.parametrize(
    ("name", "direction", "expected"),
    [
        ("fcc", (0, 1, 0), (1, 0, 0)),
        ("fcc", (1, -1, 0), (0, 1, 0)),
        ("bcc", (-1, 1, 1), (0, 0, 1)),
        ("hcp", (0, 0, 1), (1, 0, 0)),
        ("hcp", (1, 0, 0), (0, 1, 0)),
        ("hcp", (0, 1, 0), (0, 0, 1)),
    ],
)
def test_the_colour_tells_the_direction_that_points_at_the_viewer(name, direction, expected):
    atoms = block(CELLS[name])
    atoms.rotate(direction, "z", rotate_cell=True)
    for colour in ("grain", "orientation"):
        colours = shown(finding(outputs=("orientation",)), atoms, colour).palette.colours
        assert np.abs(colours - expected).max() < 0.03


def test_neighbours_never_share_a_colour(tmp_path):
    """Seen along a five-fold axis, the tetrahedra of each ring have the same direction."""
    classifier, atoms = finding(), Icosahedron("Cu", 10)
    atoms.rotate(atoms.positions[1] - atoms.positions[0], "z")
    result = classifier.classify(atoms)
    colours = classifier.analyses[-1].palette(result, classifier.library, 2).colours
    of_grain = {number: colours[result.grains == number][0] for number in range(1, 21)}
    for pair in result.grain_pairs:
        assert np.linalg.norm(of_grain[pair.grain] - of_grain[pair.neighbour]) > 0.1
    assert any(np.allclose(a, b, atol=0.02) for a, b in combinations(of_grain.values(), 2))
    draw_slice(shown(classifier, atoms, "grain"), tmp_path / "grains.png")
    draw_slice(
        shown(finding("triangular"), SHEETS["triangular"].repeat((9, 9, 1)), "grain"),
        tmp_path / "flat.png",
    )
    assert all(
        (tmp_path / name).read_bytes().startswith(b"\x89PNG") for name in ("grains.png", "flat.png")
    )


@pytest.mark.parametrize("angle", [1.5, 2, 3])
def test_a_smaller_grain_angle_loses_no_boundary(angle):
    result = finding(grain_angle=angle).classify(turned_gradually([6], 5))
    assert (
        result.grain_count >= 2 and result.grain_list.sizes[0] < 0.6 * result.grain_list.sizes.sum()
    )


def test_stacking_faults_part_no_grain_if_only_the_host_is_listed():
    atoms = shaken(stacking("ABCABCABABCABC" * 2).repeat((6, 6, 1)), 0.08)
    assert finding("fcc").classify(atoms).grain_list.sizes.tolist() == [
        pytest.approx(len(atoms), rel=0.01)
    ]
