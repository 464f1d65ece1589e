"""What holds for every solver, and the properties of the distance itself."""

import numpy as np
import pytest
from metric.shapes import FCC, TRIANGULAR, disguised, lattice, objective, scattered, shaken

from crgw_lammps import CrgwError, Environment, distance

every_solver = pytest.mark.parametrize("solver", ["auto", "exact", "seeded", "sinkhorn"])
HEXAGON = Environment(lattice(TRIANGULAR, 1.1), (1 + np.sqrt(3)) / 2)


@pytest.fixture
def random():
    return np.random.default_rng(0)


@every_solver
@pytest.mark.parametrize("pinned", [False, True])
def test_value_is_the_objective_on_a_matching_of_like_species(solver, pinned, random):
    for trial in range(12):
        centred, weight = trial % 2 == 0, (1, 0.5, 3)[trial % 3]
        x, y = (scattered(random, random.integers(2, 9), 3, 3, centred=centred) for _ in "xy")
        result = distance(x, y, solver, pin_centres=pinned, boundary_weight=weight)
        rows, columns = result.matching.T
        assert len(set(rows)) == len(set(columns)) == len(result.matching)
        assert (x.species[rows] == y.species[columns]).all()
        marker = pinned and not centred
        assert result.value == pytest.approx(objective(x, y, result.matching, weight, marker))
        if pinned and centred:
            assert [0, 0] in result.matching.tolist()


@every_solver
@pytest.mark.parametrize("mirror", [False, True])
def test_zero_between_copies(solver, mirror, random):
    for x in (HEXAGON, Environment(lattice(FCC, 1.1), 1.2), scattered(random, 12, kinds=2)):
        result = distance(x, disguised(random, x, mirror), solver)
        assert result.value == pytest.approx(0, abs=1e-9)
        assert len(result.matching) == len(x)


@every_solver
def test_ignores_rotation_reflection_order_and_units(solver, random):
    for dimension in (2, 3, 3):
        x = scattered(random, 10, dimension, kinds=2)
        y = shaken(random, x, 0.1)
        value = distance(x, y, solver).value
        hidden = disguised(random, x), disguised(random, y, mirror=True)
        assert distance(*hidden, solver).value == pytest.approx(value)
        in_metres = (Environment(e.positions * 1e-10, e.radius * 1e-10, e.species) for e in (x, y))
        assert distance(*in_metres, solver).value * 1e10 == pytest.approx(value)


@every_solver
def test_symmetric(solver, random):
    for _ in range(15):
        x, y = scattered(random, 9, kinds=2), scattered(random, random.integers(7, 10), kinds=2)
        assert distance(x, y, solver).value == pytest.approx(distance(y, x, solver).value)


@every_solver
def test_unlike_species_are_dropped_though_they_coincide(solver):
    x = Environment([[0, 0], [1, 0]], 2, ["Na", "Cl"])
    result = distance(x, Environment(x.positions, 2, ["Na", "Br"]), solver)
    assert result.matching.tolist() == [[0, 0]]
    assert result.value == pytest.approx(2)
    assert distance(x, Environment(x.positions, 2, ["K", "F"]), solver).value == pytest.approx(6)


@every_solver
@pytest.mark.parametrize("pinned", [False, True])
def test_empty_and_single_atoms(solver, pinned):
    empty, atom = Environment([], 2), Environment([[0, 0, 0]], 2)
    assert distance(empty, empty, solver, pin_centres=pinned).value == 0
    assert distance(atom, atom, solver, pin_centres=pinned).matching.tolist() == [[0, 0]]
    result = distance(empty, atom, solver, pin_centres=pinned, boundary_weight=3)
    assert result.value == pytest.approx(6)
    assert result.matching.shape == (0, 2)


@every_solver
def test_a_missing_atom_costs_its_distance_to_the_boundary(solver):
    vacant = Environment(HEXAGON.positions[:-1], HEXAGON.radius)
    assert distance(HEXAGON, vacant, solver).value == pytest.approx(HEXAGON.radius - 1)


def test_atoms_beyond_the_radius_keep_their_index_and_cost_nothing():
    x = Environment([[9, 0], [0, 0], [1, 0]], 2, [0, 0, 1])
    result = distance(x, Environment([[0, 0, 1], [0, 0, 0]], 2, [1, 0]))
    assert result.value == pytest.approx(0)
    assert result.matching.tolist() == [[1, 1], [2, 0]]


def test_centres_of_unlike_species_are_pinned_by_a_marker():
    x, y = (Environment([[0, 0], [1, 0]], 2, [centre, "O"]) for centre in ("Zr", "Ti"))
    result = distance(x, y, pin_centres=True)
    assert result.matching.tolist() == [[1, 1]]
    assert result.value == pytest.approx(4)


@pytest.mark.parametrize("solver", ["exact", "seeded"])
@pytest.mark.parametrize("centred", [False, True])
def test_continuous_as_an_atom_crosses_the_boundary(solver, centred, random):
    x = scattered(random, 8, centred=centred)
    for atom in range(1, len(x)):
        values = []
        for radius in x.radius + np.array([-1e-6, 1e-6]):
            positions = x.positions.copy()
            positions[atom] *= radius / np.linalg.norm(positions[atom])
            values.append(distance(x, Environment(positions, x.radius), solver, pin_centres=True))
        assert values[0].value == pytest.approx(values[1].value, abs=1e-5)
        assert values[1].value == pytest.approx(x.boundary_distances[atom])


def test_only_pinned_centres_make_a_shift_continuous():
    """Unpinned, a shift is free until an atom leaves, and then its partner is dropped at once."""
    leaves = HEXAGON.radius - 1
    before, after = (
        Environment(lattice(TRIANGULAR, 2, centre=[shift, 0]), HEXAGON.radius)
        for shift in (leaves - 1e-6, leaves + 1e-6)
    )
    free = [distance(HEXAGON, y).value for y in (before, after)]
    pinned = [distance(HEXAGON, y, pin_centres=True).value for y in (before, after)]
    assert free == pytest.approx([0, leaves])
    assert pinned[0] == pytest.approx(pinned[1], abs=1e-4)


@pytest.mark.parametrize("centred", [False, True])
def test_triangle_inequality_with_pinned_centres_and_equal_radii(centred, random):
    for _ in range(100):
        x = scattered(random, 7, random.integers(2, 4), kinds=2, centred=centred)
        y = shaken(random, x, 0.1, centred)
        z = shaken(random, y, 0.1, centred)
        sides = sorted(distance(*pair, pin_centres=True).value for pair in ((x, y), (y, z), (x, z)))
        assert sides[2] <= sides[0] + sides[1] + 1e-9


def test_auto_says_which_solver_it_took(random):
    def solver_for(count, weight):
        x, y = scattered(random, count), scattered(random, count)
        return distance(x, y, boundary_weight=weight).solver

    assert solver_for(9, 100) == solver_for(13, 1) == "exact"
    assert solver_for(13, 100) == solver_for(21, 1) == "seeded"


@pytest.mark.parametrize(
    ("other", "options", "message"),
    [
        (HEXAGON, {"solver": "sinkorn"}, "did you mean 'sinkhorn'.*auto, exact, seeded"),
        (HEXAGON, {"boundary_weight": -1}, "boundary_weight"),
        (HEXAGON.positions, {}, "Environment"),
        (Environment([[0, 0]], 1, ["Cu"]), {}, "same kind of label"),
    ],
)
def test_bad_input_is_named(other, options, message):
    with pytest.raises(CrgwError, match=message):
        distance(HEXAGON, other, **options)
