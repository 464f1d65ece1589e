import dataclasses

import numpy as np
import pytest

from crgw_lammps import CrgwError, Environment


def test_keeps_a_frozen_copy():
    positions = np.array([[0.0, 0.0], [1.0, 0.0]])
    environment = Environment(positions, 1.5)
    positions[1] = 9
    assert environment.positions.tolist() == [[0, 0], [1, 0]]
    assert environment.species.tolist() == [0, 0]
    with pytest.raises(dataclasses.FrozenInstanceError):
        environment.radius = 2
    with pytest.raises(ValueError, match="read-only"):
        environment.positions[0, 0] = 1


def test_geometry():
    environment = Environment([[0, 0, 3], [0, 0, 0], [0, 2, 0], [0.5, 0, 0]], 2)
    assert environment.inside.tolist() == [False, True, True, True]
    assert environment.boundary_distances.tolist() == [0, 2, 0, 1.5]
    assert environment.centre_atom == 1
    assert Environment([[0.1, 0]], 1).centre_atom is None


@pytest.mark.parametrize("species", [["Na", "Cl"], [-3, 10**12], [1.0, 2.0]])
def test_species_may_be_names_or_whole_numbers(species):
    assert Environment([[0, 0], [1, 0]], 2, species).species.tolist() == species


@pytest.mark.parametrize("species", [None, []])
def test_may_be_empty(species):
    assert len(Environment([], 1, species)) == 0


@pytest.mark.parametrize(
    ("positions", "radius", "species", "message"),
    [
        ([0, 0, 0], 1, None, "shape"),
        ([[0, 0, 0, 0]], 1, None, "shape"),
        ([[0, 0], [1]], 1, None, "rows of 2 or 3"),
        ([[0, 0], [np.nan, 0]], 1, None, "atom 1"),
        ([[0, 0]], 0, None, "radius"),
        ([[0, 0]], np.inf, None, "radius"),
        ([[0, 0]], "1", None, "radius"),
        ([[0, 0]], 1, [1, 2], "each of the 1 atoms"),
        ([[0, 0]], 1, [0.5], "integers or strings"),
        ([[0, 0]], 1, [None], "integers or strings"),
        ([[10, 10], [11, 10]], 2, None, "relative to the centre"),
    ],
)
def test_bad_input_is_named(positions, radius, species, message):
    with pytest.raises(CrgwError, match=message):
        Environment(positions, radius, species)
