"""The scale of a POSCAR applies to the cell and to Cartesian coordinates alike."""

import numpy as np
import pytest

from crgw_lammps import Trajectory


def lines(rows):
    return "".join(" ".join(f"{x:.17g}" for x in row) + "\n" for row in rows)


@pytest.mark.parametrize("mode", ["Direct", "Cartesian"])
@pytest.mark.parametrize("kind", ["one factor", "a factor for each axis", "the volume"])
def test_every_kind_of_scale_gives_the_same_atoms(kind, mode, tmp_path):
    random = np.random.default_rng(0)
    for number in range(5):
        cell, fractions = 6 * np.eye(3) + random.uniform(-2, 2, (3, 3)), random.random((4, 3))
        factors = random.uniform(2, 5, 3 if kind == "a factor for each axis" else 1)
        scale = [-np.linalg.det(cell)] if kind == "the volume" else factors
        atoms = fractions if mode == "Direct" else fractions @ cell / factors
        path = tmp_path / f"{number}.vasp"
        path.write_text(f"copper\n{lines([scale, *cell / factors])}Cu\n4\n{mode}\n{lines(atoms)}")
        (frame,) = Trajectory(path)
        np.testing.assert_allclose(frame.cell, cell, atol=1e-9)
        np.testing.assert_allclose(frame.positions, fractions @ cell, atol=1e-9)
