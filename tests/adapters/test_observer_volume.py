"""The volume that the observer logs, in cells that are not rectangular."""

import csv

import numpy as np
import pytest
from ase.calculators.lj import LennardJones
from ase.md import VelocityVerlet
from crystals import CELLS, SHEETS

from crgw_lammps import Observer


@pytest.mark.parametrize("name", ["hcp", "triangular"])
def test_the_volume_or_the_area_of_a_skewed_cell(name, tmp_path):
    random, atoms = np.random.default_rng(0), (CELLS | SHEETS)[name].copy()
    atoms.calc = LennardJones(epsilon=0, rc=1)
    dimension, dynamics, expected = atoms.pbc.sum(), VelocityVerlet(atoms, 1), []
    observer = Observer(dynamics, [name], log=tmp_path / "log.csv")

    def deform():
        matrix = np.eye(3)
        matrix[:dimension, :dimension] += random.uniform(-0.01, 0.01, (dimension, dimension))
        atoms.set_cell(atoms.cell @ matrix, scale_atoms=True)
        a, b, c = atoms.cell
        expected.append(np.cross(a, b) @ (c if dimension == 3 else [0, 0, 1]))

    dynamics.attach(deform)
    dynamics.attach(observer)
    dynamics.run(5)
    observer.close()
    with (tmp_path / "log.csv").open() as file:
        volumes = [float(row["volume"]) for row in csv.DictReader(file)]
    assert len(volumes) == 6 and volumes == pytest.approx(expected, rel=1e-9)
