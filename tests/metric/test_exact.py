import numpy as np
import pytest
from metric.shapes import SQUARE, TRIANGULAR, brute_force, lattice, scattered, shaken

from crgw_lammps import CrgwError, Environment, distance
from crgw_lammps.metric import exact


@pytest.mark.parametrize("weight", [0.5, 1, 8])
@pytest.mark.parametrize("centres", ["free", "atoms", "markers"])
def test_equals_brute_force(weight, centres):
    random = np.random.default_rng(0)
    centred = centres == "atoms"
    for trial in range(16):
        dimension, kinds = random.integers(2, 4), random.integers(1, 3)
        x = scattered(random, random.integers(1, 6), dimension, kinds, 1.6, centred)
        y = scattered(random, random.integers(1, 6), dimension, kinds, 1.9, centred)
        if trial % 3 == 0:
            y = Environment(shaken(random, x, 0.1, centred).positions, 3, x.species)
        expected = brute_force(x, y, weight, centres == "markers", [(0, 0)] if centred else [])
        found = distance(x, y, "exact", pin_centres=centres != "free", boundary_weight=weight)
        assert found.value == pytest.approx(expected)


def test_equals_brute_force_where_symmetry_makes_ties():
    x, y = Environment(lattice(TRIANGULAR, 1.1), 1.4), Environment(lattice(SQUARE, 1.1), 1.4)
    assert distance(x, y, "exact").value == pytest.approx(brute_force(x, y))


def test_size_limit():
    random = np.random.default_rng(0)
    largest = scattered(random, exact.MAX_ATOMS)
    assert distance(largest, largest, "exact").value == pytest.approx(0)
    with pytest.raises(CrgwError, match=r"at most 20 atoms a side, not 21.*seeded"):
        distance(largest, scattered(random, exact.MAX_ATOMS + 1), "exact")


def test_gives_up_rather_than_return_an_unproven_value(monkeypatch):
    monkeypatch.setattr(exact, "MAX_BRANCHES", 1000)
    random = np.random.default_rng(0)
    with pytest.raises(CrgwError, match=r"gave up.*seeded"):
        distance(scattered(random, 12), scattered(random, 11), "exact", boundary_weight=50)
