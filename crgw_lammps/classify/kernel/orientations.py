"""How well the molecules of a neighbourhood point the way that those of a reference do.

A molecule that points the wrong way keeps its match, but the match lowers the objective less. So
the distance of a molecular crystal is that of its centres, plus a term for its orientations.
"""

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.kernel.align import Alignment, load_points, nearest_sites
from crgw_lammps.compile.decorators import inlined
from crgw_lammps.compile.simd import WIDTH, load, padded, spread, store, total
from crgw_lammps.compile.vectors import Matrix, apply, column_at, dot
from crgw_lammps.domain.neighbourhood import FAR, Neighbourhood
from crgw_lammps.references.multipoles import (
    DIRECTIONS,
    LANES,
    MULTIPOLE_OF_LANE,
    RANKS,
    SIGNS,
    legendre,
)
from crgw_lammps.references.tables import Tables
from crgw_lammps.references.voxels import NO_SITE

# A molecule counts as wholly misoriented from this mismatch on, which for a rod is 51 degrees. The
# penalty rises as its square, so the librations of a hot crystal cost little.
_FULL_MISMATCH = 0.9
# The match of such a molecule loses this share of its gain. Random orientations then add about
# twice the threshold of melting to a distance, and one flipped molecule does not end a crystal.
LOSS = 0.4
_CHOOSING_PLACES = 9  # The centre and its nearest neighbours choose among the variants of a guess.

_DIRECTIONS = np.zeros((3, padded(LANES)), np.float32)
_DIRECTIONS[:, :LANES] = DIRECTIONS.T


@inlined
def set_form(lanes: NDArray[np.int32], rotation: Matrix, form: NDArray[np.float32]) -> None:
    """Fills (LANES, WIDTH) `form` with the listed columns of `multipoles.mismatch_form`."""
    for lane in lanes:
        start, multipole = lane & -WIDTH, MULTIPOLE_OF_LANE[lane]
        turned = apply(rotation, column_at(_DIRECTIONS, lane))
        cosines = dot(load_points(_DIRECTIONS, start), turned)
        store(
            form[lane], 0, legendre(RANKS[multipole], cosines, 1.0) * load(SIGNS[multipole], start)
        )


@inlined
def misorientation(
    lanes: NDArray[np.int32],
    form: NDArray[np.float32],
    ideal: NDArray[np.float32],
    own: NDArray[np.float32],
) -> float:
    """Returns a penalty from 0 to 1. `ideal` is padded to whole vectors."""
    terms = spread(0.0)
    for lane in lanes:
        terms += load(form[lane], 0) * load(ideal, lane & -WIDTH) * own[lane]
    return min(total(terms) * (1 / _FULL_MISMATCH), 1.0) ** 2


@inlined
def orientation_misfit(
    tables: Tables,
    reference: int,
    near: Neighbourhood,
    count: int,
    alignment: Alignment,
    originals: NDArray[np.int32],
    orientations: NDArray[np.float32],
    sites: NDArray[np.int32],
    form: NDArray[np.float32],
) -> float:
    """Returns the mean loss of the nearest molecules. `sites` and `form` are working space.

    A molecule that is on no site loses all, or a poor alignment would gain by missing it.
    """
    set_form(tables.lanes, alignment.rotation, form)
    store(sites, 0, nearest_sites(tables, reference, near, alignment, 0)[2])
    first, last, penalty = int(near.lengths[0] >= FAR), min(count, _CHOOSING_PLACES), 0.0
    for place in range(first, last):
        if sites[place] == NO_SITE:
            penalty += 1
        else:
            ideal = tables.orientations[reference, sites[place]]
            own = orientations[originals[near.slots[place]]]
            penalty += misorientation(tables.lanes, form, ideal, own)
    return LOSS * penalty / (last - first)
