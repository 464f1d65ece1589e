"""The paper's test, on crystals with a known amount of the noise that it assumes."""

import numpy as np
import pytest
from crystals import CELLS, METALS, SHEETS, block, shaken

from crgw_lammps import Classifier


@pytest.mark.parametrize("name", ["fcc", "bcc", "diamond", "triangular"])
def test_sigma_allows_for_what_the_fit_takes_out(name):
    """Fitting translation, rotation and expansion hides 2% or more of the noise."""
    ideal = SHEETS[name].repeat((45, 45, 1)) if name in SHEETS else block(CELLS[name], count=1500)
    bond = ideal.get_distances(0, range(1, len(ideal)), mic=True).min()
    classifier = Classifier([name], outputs=["pvalue"])
    for seed, sigma in enumerate((0.015, 0.03)):
        atoms = shaken(ideal, sigma * bond, seed)
        moves = (atoms.positions - ideal.positions)[:, ideal.pbc]
        assert classifier.classify(atoms).sigma == pytest.approx(moves.std() / bond, rel=0.012)


def test_an_atom_that_fails_has_the_pvalue_of_its_likeliest_phase():
    atoms, settings = block(CELLS["fcc"], 0.03), {"rule": "pvalue", "sigma": 0.03}
    result = Classifier(METALS, significance=0.2, **settings).classify(atoms)
    alone = [Classifier([name], **settings).classify(atoms).pvalues for name in METALS]
    assert result.counts["other"] > 100
    np.testing.assert_allclose(result.pvalues, np.max(alone, axis=0), atol=1e-3)
