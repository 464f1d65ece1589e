"""Balls of crystal in vacuum, whose centres, gaps and misorientations are known."""

import numpy as np
import pytest
from ase import Atoms
from crystals import CELLS, shaken, stacking
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from crgw_lammps import Classifier

BOND = 3.61 / 2**0.5


def ball(radius, random):
    """Warm copper around the origin, with its cube axes along those of the box."""
    points = CELLS["fcc"].repeat(12).positions - 6 * 3.61
    points = points[np.linalg.norm(points, axis=1) < radius]
    return points + random.normal(0, 0.03, points.shape)


def turned(points, random):
    return Rotation.from_quat(random.normal(size=4)).apply(points)


def skewed_cell(random):
    return turned(90 * np.eye(3) + np.tril(random.uniform(-25, 25, (3, 3))), random)


@pytest.mark.parametrize("pbc", [(1, 1, 1), (1, 1, 0), (0, 1, 0), (0, 0, 0)])
def test_centres_in_any_cell_with_any_origin(pbc):
    """A centre is wrapped along the periodic edges only, and into the cell where that is."""
    random, classifier = np.random.default_rng(0), Classifier(["fcc"], grains=True, grain_size=50)
    for _ in range(8):
        cell, origin = skewed_cell(random), random.uniform(-200, 200, 3)
        # Half of the time, a face cuts the ball.
        place = np.where(random.random(3) < 0.5, random.random(3), random.integers(2, size=3))
        whole = turned(ball(11, random), random) + origin + place @ cell
        images = random.integers(-2, 3, whole.shape) * pbc
        atoms = Atoms(positions=whole + images @ cell, cell=cell, pbc=pbc, celldisp=origin)
        result = classifier.classify(atoms)
        assert result.cluster_count == result.grain_count == 1

        nucleus, grain = whole[result.clusters == 1], whole[result.grains == 1]
        assert result.largest.gyration == pytest.approx(nucleus.var(axis=0).sum() ** 0.5)
        centres = np.array([result.largest.centre, *result.grain_list.centres])
        moves = (centres - [nucleus.mean(axis=0), grain.mean(axis=0)]) @ np.linalg.inv(cell)
        np.testing.assert_allclose(moves, moves.round() * pbc, atol=1e-5)
        if all(pbc):
            assert not np.floor((centres - origin) @ np.linalg.inv(cell)).any()


def test_a_labelled_atom_has_five_labelled_neighbours():
    """In the smallest balls an atom or two match well, and nothing around them does."""
    random, classifier, is_labelled = np.random.default_rng(0), Classifier(["fcc"]), set()
    for radius in np.linspace(3, 8, 26):
        points = turned(ball(radius, random), random)
        is_solid = classifier.classify(Atoms(positions=points)).labels > 0
        are_neighbours = cdist(points[is_solid], points[is_solid]) < 1.2 * BOND
        assert (are_neighbours.sum(axis=1) - 1 >= 5).all(), radius
        is_labelled.add(is_solid.any())
    assert is_labelled == {False, True}


def test_a_long_link_reaches_across_a_periodic_face():
    """It is longer than an environment is wide, so it needs images that the labels do not."""
    random, plain = np.random.default_rng(1), Classifier(["fcc"])
    for axis in range(3):
        cell = skewed_cell(random)
        normal = np.linalg.inv(cell)[:, axis]
        normal /= np.linalg.norm(normal)
        on_face = np.where(np.arange(3) == axis, 0, 0.5) @ cell
        first, second = (turned(ball(9, random), random) + on_face for _ in range(2))
        whole = np.concatenate([first + 13 * normal, second - 13 * normal])
        atoms = Atoms(positions=whole, cell=cell, pbc=True)
        atoms.wrap()
        is_solid, is_first = plain.classify(atoms).labels > 0, np.arange(len(whole)) < len(first)
        gap = cdist(whole[is_solid & is_first], whole[is_solid & ~is_first]).min()
        assert gap > 4.5 * BOND
        for link, clusters in ((gap - 0.01, 2), (gap + 0.01, 1)):
            assert Classifier(["fcc"], link=link).classify(atoms).cluster_count == clusters


@pytest.mark.parametrize("others", [1, 2, 3])
def test_the_grains_of_other_clusters_are_not_those_of_the_nucleus(others):
    random = np.random.default_rng(others)
    balls = [
        turned(ball(radius, random), random) + np.array([40 * place, 0, 0])
        for place, radius in enumerate(random.uniform(10, 13, 1 + others))
    ]
    classifier = Classifier(["fcc"], grains=True, grain_size=50)
    result = classifier.classify(Atoms(positions=np.concatenate(balls)))
    assert (result.grain_count, result.nucleus_grains) == (1 + others, 1)


@pytest.mark.parametrize("layers", ["ABCABCABCABCABCA", "ABCABCABABCABCAB"])
@pytest.mark.parametrize("grain_angle", [3, 5, 12])
def test_grains_part_at_the_grain_angle(grain_angle, layers):
    """Half of a ball is twisted by less than that angle, or by more; also on a stacking fault."""
    random = np.random.default_rng(grain_angle)
    classifier = Classifier(["fcc", "hcp"], grains=True, grain_angle=grain_angle)
    crystal = shaken(stacking(layers).repeat((20, 20, 1)), 0.03).positions
    crystal -= crystal.mean(axis=0)
    for share, grains in ((0.6, 1), (0.85, 1), (1.6, 2)):
        points = crystal[np.linalg.norm(crystal, axis=1) < 17]
        is_upper = points[:, 2] > 0
        twist = Rotation.from_euler("z", share * grain_angle, degrees=True)
        points[is_upper] = twist.apply(points[is_upper])
        result = classifier.classify(Atoms(positions=turned(points, random)))
        assert result.grain_count == grains, share
