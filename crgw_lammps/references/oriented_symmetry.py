"""The symmetry of a crystal of molecules: that of its centres, as far as the orientations share it.

The symmetry of its atoms would not do. A rotation that the kernel cannot notice must count as a
symmetry, or one crystal would be fitted in several orientations and fall apart into grains.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.references.crystal import Crystal
from crgw_lammps.references.multipoles import SAME_ORIENTATION, mismatch_form, mismatches
from crgw_lammps.references.symmetry import reduce_by_symmetry, symmetry_operations


def reduce_with_orientations(
    crystal: Crystal,
) -> tuple[Crystal, list[list[int]], NDArray[np.float64]]:
    """Returns what `reduce_by_symmetry` does, for a periodic crystal that has orientations."""
    primitive = _primitive(crystal)
    orientations = primitive.orientations
    assert orientations is not None
    rotations, lowest = [], np.arange(len(orientations))
    for rotation, images in symmetry_operations(primitive):
        if mismatches(orientations[images], orientations, rotation).max() < SAME_ORIENTATION:
            rotations.append(rotation)
            lowest = np.minimum(lowest, images)
    orbits = [np.flatnonzero(lowest == first).tolist() for first in np.unique(lowest)]
    return primitive, orbits, np.array(rotations)


def _primitive(crystal: Crystal) -> Crystal:
    """A translation keeps each orientation, so each distinct one stands in as a species."""
    orientations = crystal.orientations
    assert orientations is not None
    turned, examples = orientations @ mismatch_form(np.eye(3)), np.full(len(orientations), -1)
    while len(left := np.flatnonzero(examples < 0)):
        is_like = turned[left] @ orientations[left[0]] < SAME_ORIENTATION
        is_like &= [crystal.occupants[index] == crystal.occupants[left[0]] for index in left]
        examples[left[is_like]] = left[0]
    stand_ins = tuple(frozenset([str(example)]) for example in examples)
    reduced = reduce_by_symmetry(replace(crystal, occupants=stand_ins, orientations=None))[0]
    members = [int(min(stand_in)) for stand_in in reduced.occupants]
    occupants = tuple(crystal.occupants[member] for member in members)
    return replace(reduced, occupants=occupants, orientations=orientations[members])
