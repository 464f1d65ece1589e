"""Work that is put off or skipped changes no result."""

from copy import copy

import numpy as np
from crystals import CELLS, METALS, block

from crgw_lammps import Classifier


def half_melted():
    atoms = block(CELLS["fcc"], 0.05, 2000)
    is_melted = atoms.get_scaled_positions()[:, 0] < 0.5
    atoms.positions[is_melted] += np.random.default_rng(0).normal(0, 0.6, (is_melted.sum(), 3))
    return atoms, is_melted


def test_distances_are_the_same_whether_they_are_found_at_once_or_when_read():
    (atoms, is_melted), classifier = half_melted(), Classifier(METALS)
    late, moved = classifier.classify(atoms), atoms.copy()
    atoms.positions[:] = 0  # The result must not look at them again.
    distances = late.distances
    at_once = classifier.classify(moved, reads_distances=True)
    assert np.array_equal(at_once.distances, distances)
    assert np.array_equal(at_once.labels, late.labels) and not late.labels[is_melted].mean() > 0.05
    excess = distances - classifier.distances(moved).min(axis=1)
    assert excess.min() > -1e-3 and excess[is_melted].mean() < 0.04


def test_reading_the_distances_leaves_the_classifier_as_it_was():
    classifier = Classifier(METALS)
    result = classifier.classify(half_melted()[0])
    before = {
        name: copy(value) if isinstance(value, dict) else value
        for name, value in vars(classifier).items()
    }
    assert result.distances.max() < 1
    assert vars(classifier) == before
