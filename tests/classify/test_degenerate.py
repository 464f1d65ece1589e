import numpy as np
import pytest
from ase import Atoms
from crystals import CELLS, METALS, block

from crgw_lammps import Classifier, CrgwError
from crgw_lammps.settings import OUTPUTS

NO_CRYSTAL = {
    "empty": Atoms(cell=[5, 5, 5], pbc=True),
    "lone atom": Atoms("Cu", [[0, 0, 1]], cell=[9, 9, 9], pbc=[0, 0, 1]),
    "molecule": Atoms("CH3", [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]]),
    "line": Atoms("Cu50", np.outer(np.arange(50), [1, 1, 1])),
    "small pile": Atoms("Cu40", np.ones((40, 3)), cell=[90, 70, 50], pbc=True),
    "large pile": Atoms("Cu3000", np.ones((3000, 3)), cell=[9, 9, 9], pbc=True),
    "thin box": Atoms("Cu", cell=[100, 100, 1e-6], pbc=True),
}


@pytest.fixture(scope="module")
def classifier():
    return Classifier(METALS, outputs=OUTPUTS, vacancies=True)


@pytest.mark.parametrize("name", NO_CRYSTAL)
def test_what_is_no_crystal_is_other(classifier, name):
    result = classifier.classify(NO_CRYSTAL[name])
    assert result.counts["other"] == len(NO_CRYSTAL[name])
    assert result.largest.size == result.cluster_count == result.vacancies.count == 0
    assert all(np.isfinite(column).all() for column in result.columns().values())


@pytest.mark.parametrize("copies", [1, 2000])
def test_coincident_atoms_spoil_only_their_surroundings(classifier, copies):
    crystal = block(CELLS["fcc"], 0.02, 4000)
    result = classifier.classify(crystal + crystal[[0] * copies])
    assert result.labels[: len(crystal)].mean() > 0.98
    assert all(np.isfinite(column).all() for column in result.columns().values())


def test_a_runaway_atom_changes_nothing_else(classifier):
    atoms = block(CELLS["bcc"], 0.02)
    atoms.pbc = False
    labels = classifier.classify(atoms + Atoms("Fe", [[1e25, -1e12, 0]])).labels
    assert labels.tolist() == [*classifier.classify(atoms).labels, 0]


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300])
def test_a_non_finite_coordinate_names_its_atom(classifier, value):
    atoms = block(CELLS["fcc"])
    atoms.positions[41, 1] = value
    with pytest.raises(CrgwError, match="atom 42 has a non-finite"):
        classifier.classify(atoms)
