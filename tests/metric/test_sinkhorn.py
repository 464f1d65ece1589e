import numpy as np
import pytest
from metric.shapes import FCC, TRIANGULAR, disguised, lattice, scattered, shaken
from scipy.optimize import linprog

from crgw_lammps import Environment, distance
from crgw_lammps.metric import sinkhorn


def test_never_below_the_minimum_and_mostly_on_it():
    random = np.random.default_rng(0)
    excesses = []
    for _ in range(60):
        x = scattered(random, random.integers(4, 10), random.integers(2, 4), random.integers(1, 3))
        y = disguised(random, shaken(random, x, 0.05))
        excesses.append(distance(x, y, "sinkhorn").value - distance(x, y, "exact").value)
    assert min(excesses) > -1e-9
    assert np.mean(np.array(excesses) < 1e-9) >= 0.8


@pytest.mark.parametrize(
    "x", [Environment(lattice(FCC, 1.5), 1.6), Environment(lattice(TRIANGULAR, 2.1), 2.3)]
)
def test_breaks_the_symmetry_of_a_crystal(x):
    random = np.random.default_rng(1)
    y = disguised(random, shaken(random, x, 0.02, centred=True))
    found, least = (distance(x, y, name, pin_centres=True) for name in ("sinkhorn", "exact"))
    assert found.value == pytest.approx(least.value)


@pytest.mark.parametrize("scale", [1, 100])
def test_a_transport_step_solves_its_linear_programme(scale):
    """At the larger scale exp(-cost / epsilon) underflows unless it is stabilised."""
    random = np.random.default_rng(2)
    costs, drop_costs = scale * random.random((5, 7)), scale * random.uniform(0.1, 0.5, 12)
    costs[0, :3] = np.inf
    allowed = np.isfinite(costs)
    masses = np.vstack([np.repeat(np.eye(5), 7, axis=1), np.tile(np.eye(7), 5)])[:, allowed.ravel()]
    with_slack = np.hstack([masses, np.eye(12), -np.eye(12)])
    least = linprog(np.r_[costs[allowed], drop_costs, drop_costs], A_eq=with_slack, b_eq=[1] * 12)
    coupling = np.empty((5, 7))
    sinkhorn._transport(costs, drop_costs[:5], drop_costs[5:], scale / 2, coupling)
    plan = coupling[allowed]
    assert not coupling[~allowed].any()
    found = costs[allowed] @ plan + drop_costs @ np.abs(masses @ plan - 1)
    assert found == pytest.approx(least.fun, rel=0.01)
