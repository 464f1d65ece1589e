"""Positions that the modifier reports are in OVITO's cell, wherever its origin is."""

import subprocess
import sys

import numpy as np
from crystals import CELLS, shaken

PROGRAM = """
import numpy as np
from ovito.data import DataCollection
from crgw_lammps.adapters.ovito_modifier import CrgwModifier

cases, centres = np.load("cases.npz"), []
for cell, origin, positions in zip(cases["cells"], cases["origins"], cases["positions"]):
    data = DataCollection()
    data.create_cell(np.column_stack([*cell, origin]), pbc=(True, True, True))
    data.create_particles(count=len(positions)).create_property("Position", data=positions)
    data.apply(CrgwModifier(refs="fcc"))
    assert data.attributes["CRGW.largest"] > 100
    members = np.asarray(data.particles["Cluster"]) == 1
    centre = [data.attributes[f"CRGW.centre_{axis}"] for axis in "xyz"]
    centres.append([centre, positions[members].mean(axis=0)])
np.save("centres.npy", centres)
"""


def test_the_centre_of_a_particle_is_where_ovito_shows_it(tmp_path):
    random, particle = np.random.default_rng(0), shaken(CELLS["fcc"].repeat(5), 0.03).positions
    cells = 60 * np.eye(3) + np.tril(random.uniform(-15, 15, (6, 3, 3)))
    origins = random.uniform(-100, 100, (6, 3))
    middles = origins + cells.sum(axis=1) / 2
    positions = particle - particle.mean(axis=0) + middles[:, None]
    np.savez(tmp_path / "cases.npz", cells=cells, origins=origins, positions=positions)
    command = [sys.executable, "-c", PROGRAM]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    found, expected = np.load(tmp_path / "centres.npy").transpose(1, 0, 2)
    np.testing.assert_allclose(found, expected, atol=1e-6)
