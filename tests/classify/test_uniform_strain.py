"""A uniform deformation of a perfect crystal comes back exactly, whatever rotation is in it."""

import numpy as np
import pytest
from crystals import CELLS, stacking
from scipy.spatial.transform import Rotation

from crgw_lammps import Classifier

# The best rotation onto a site that is not cubic leaves some of itself in the fitted F, so only
# such sites tell F F^T from F^T F.
IDEAL = {spec: CELLS[spec] for spec in ("bcc", "perovskite:Sr,Ti,O")} | {"hcp": stacking("AB")}


@pytest.mark.parametrize("spec", IDEAL)
def test_every_atom_has_the_strain_of_the_box(spec):
    random, classifier = np.random.default_rng(0), Classifier([spec], outputs=["strain"])
    for _ in range(10):
        turn = Rotation.from_quat(random.normal(size=4)).as_matrix()
        deformation = (np.eye(3) + random.uniform(-0.04, 0.04, (3, 3))) @ turn
        deformation /= np.cbrt(np.linalg.det(deformation))
        atoms = IDEAL[spec].copy()
        atoms.set_cell(atoms.cell @ deformation.T, scale_atoms=True)
        expected = (deformation @ deformation.T - np.eye(3)) / 2
        assert np.abs(classifier.classify(atoms).strains - expected).max() < 1e-5
