"""Choosing which of many references are worth trying on an atom.

The rising distances from an atom to its neighbours, its radii, do not depend on rotation. So they
can be compared with those of each reference before any rotation is known. The mismatch is the sum
of their squared differences, with lengths in RADIUS_STEPs.
"""

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.compile.decorators import inlined
from crgw_lammps.compile.simd import WIDTH, load, maximum, spread, store, total, where
from crgw_lammps.domain.neighbourhood import Neighbourhood
from crgw_lammps.references.radii import LONGEST_RADIUS, RADIUS_STEP
from crgw_lammps.references.tables import Tables

# The best SHORT_LIST references are tried, or the best LONG_LIST if none of those has a good guess.
SHORT_LIST, LONG_LIST = 10, 40
UNWANTED = 1 << 30  # A reference that is not to be tried at all has this ranking.
# A sort key is the mismatch times this, plus the index of the reference, so no two are equal.
_REFERENCE_RANGE = 1 << 12
_LARGEST_MISMATCH = UNWANTED // _REFERENCE_RANGE // 2  # The cap keeps every key below UNWANTED.
# A reference is left off the short list if its mismatch exceeds the least one times the factor,
# plus the offset. Noise seldom puts the right reference that far behind.
_FAR_FACTOR, _FAR_OFFSET = 3, 128


@inlined
def record_radii(near: Neighbourhood, reach: float, radii: NDArray[np.uint8]) -> None:
    """Writes the atom's rising neighbour distances into (RADII,) `radii`, in RADIUS_STEPs.

    Distances are capped at the reach, so that is also what an absent neighbour gets.
    """
    longest = np.float32(min(reach, LONGEST_RADIUS))
    for place in range(len(radii)):
        length = min(near.lengths[place], longest)
        radii[place] = np.uint8(length * np.float32(1 / RADIUS_STEP) + np.float32(0.5))


@inlined
def rank_by_radii(
    tables: Tables, radii: NDArray[np.uint8], keys: NDArray[np.int32], rankings: NDArray[np.int32]
) -> None:
    """Ranks the references by their mismatch with the atom's radii, from 0 for the best.

    A reference whose mismatch is far above the best is ranked after the short list in any case.

    Args:
        radii: (RADII,) the atom's radii, from `record_radii`.
        keys: (padded references,) working space.
        rankings: (padded references,) the result. An entry that is UNWANTED stays so.
    """
    best_mismatch = _LARGEST_MISMATCH
    inner, outer, references = load(radii, 0), load(radii, WIDTH), len(tables.sizes)
    for reference in range(references):
        mismatch = _LARGEST_MISMATCH
        for signature in tables.radii_signatures[reference]:
            first, second = load(signature, 0) - inner, load(signature, WIDTH) - outer
            mismatch = min(mismatch, total(first * first + second * second))
        keys[reference] = (
            UNWANTED if rankings[reference] == UNWANTED else mismatch * _REFERENCE_RANGE + reference
        )
        best_mismatch = min(best_mismatch, keys[reference] // _REFERENCE_RANGE)
    far_key = min(_FAR_FACTOR * best_mismatch + _FAR_OFFSET, _LARGEST_MISMATCH) * _REFERENCE_RANGE
    # A reference's ranking is the number of keys that are smaller than its own.
    for start in range(0, references, WIDTH):
        own_key, ranking = load(keys, start), spread(0)
        for other in range(references):
            ranking = where(own_key > keys[other], ranking + 1, ranking)
        ranking = where(own_key > far_key, maximum(ranking, SHORT_LIST), ranking)
        store(rankings, start, where(own_key == UNWANTED, own_key, ranking))
