import numpy as np
import pytest
from metric.shapes import FCC, SQUARE, TRIANGULAR, disguised, lattice, objective, scattered, shaken

from crgw_lammps import Environment, distance

OCTAHEDRAL_HOLE = [np.sqrt(0.5), 0, 0]
ROCKSALT = lattice(np.eye(3), 2.1)
SHAPES = {
    "fcc": Environment(lattice(FCC, 1.5), 1.55),
    "vacancy": Environment(lattice(FCC, 1.5)[1:], 1.55),
    "interstitial site": Environment(lattice(FCC, 1.3, OCTAHEDRAL_HOLE), 1.4),
    "surface": Environment([p for p in lattice(FCC, 1.8) if p[2] < 0.1 and p[0] < 0.1], 1.85),
    "triangular": Environment(lattice(TRIANGULAR, 2.1), 2.3),
    "off a site": Environment(lattice(SQUARE, 2, [0.3, 0.1]), 2.1),
    "collinear": Environment([[0, 0, z] for z in (-3, -1.7, -1, 0, 0.8, 2, 3.1)], 3.5),
    "two atoms": Environment([[0.3, 0], [-0.7, 0]], 2),
    "coincident": Environment([[0.3, 0], [0.3, 0], [0.3, 0]], 2),
    "rocksalt": Environment(ROCKSALT[:19], 1.6, ROCKSALT[:19].sum(axis=1) % 2),
}


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize("pinned", [False, True])
def test_finds_the_minimum_for_a_hot_copy(name, pinned):
    random, x = np.random.default_rng(0), SHAPES[name]
    for sigma in (0.02, 0.06, 0.1):
        y = disguised(random, shaken(random, x, sigma, x.centre_atom == 0), mirror=sigma > 0.05)
        found, least = (distance(x, y, name, pin_centres=pinned) for name in ("seeded", "exact"))
        assert found.value == pytest.approx(least.value)


def test_nearly_always_finds_the_minimum_between_unrelated_environments():
    random = np.random.default_rng(1)
    excesses = []
    for trial in range(150):
        dimension, kinds = random.integers(2, 4), random.integers(1, 4)
        x, y = (scattered(random, random.integers(1, 10), dimension, kinds) for _ in "xy")
        options = {"pin_centres": trial % 2 == 0, "boundary_weight": random.choice([1, 4])}
        found, least = (distance(x, y, name, **options).value for name in ("seeded", "exact"))
        excesses.append(found - least)
    assert min(excesses) > -1e-9
    assert np.mean(np.array(excesses) < 1e-9) >= 0.98


@pytest.mark.parametrize(
    "x",
    [
        Environment(lattice(FCC, 3.5), 3.8),
        Environment(lattice(TRIANGULAR, 4.5, [0.2, 0.1]), 4.8),
        Environment(ROCKSALT, 2.4, ROCKSALT.sum(axis=1) % 2),
    ],
    ids=["249 atoms", "2D", "rocksalt"],
)
def test_large_environments_do_no_worse_than_the_matching_that_made_them(x):
    random = np.random.default_rng(2)
    y = shaken(random, x, 0.05)
    made_from = objective(x, y, [(atom, atom) for atom in range(len(x))], weight=50)
    found = distance(x, disguised(random, y), "seeded", boundary_weight=50)
    assert found.value <= made_from + 1e-6


def test_recovers_a_cluster_that_has_moved_within_its_region():
    random = np.random.default_rng(3)
    cluster = scattered(random, 40, kinds=3)
    x = Environment(cluster.positions, 9, cluster.species)
    y = disguised(random, Environment(x.positions + 2.5, 9, x.species), mirror=True)
    assert distance(x, y, "seeded").value == pytest.approx(0, abs=1e-9)


def test_symmetric_even_where_it_is_only_a_bound():
    random = np.random.default_rng(4)
    for _ in range(5):
        x, y = scattered(random, 40), scattered(random, 35)
        there, back = (distance(*pair, "seeded", boundary_weight=8) for pair in ((x, y), (y, x)))
        assert there.value == pytest.approx(back.value)
