"""The positions of a few atoms, by which a job recognises a configuration of its own past."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.compile.decorators import nonallocating_kernel
from crgw_lammps.compile.vectors import cross, dot, minus, vector_at
from crgw_lammps.frame import Frame
from crgw_lammps.parallel.ranks import Ranks

Sample = list[list[Any]]  # Each row has an id and three fractional coordinates.

_SAMPLE = 12
_SCATTER = 2654435761  # Knuth's multiplier keeps the sample from being one wall or one molecule.


def sample_of(frame: Frame, ranks: Ranks) -> Sample:
    """Returns a few atoms, which are chosen by id alone. All ranks must call it."""
    shape, ids = (min(len(frame), _SAMPLE), 3), frame.ids.astype(np.int64)
    chosen, places = np.empty(shape, np.int64), np.empty(shape)
    _fill_sample(ids, frame.positions, frame.cell, frame.origin, chosen, places)
    own = list(zip(chosen.tolist(), places.tolist(), strict=True))
    of_all = sorted(row for rows in ranks.gather_objects(own) for row in rows)
    return [[atom, *place] for (_, atom, _), place in of_all[:_SAMPLE]]


def typical_shift(sample: Sample, earlier: Sample) -> float:
    """Returns how far the atoms have moved, in box lengths.

    It is the upper quartile, because some atoms may be frozen and a few moved by hand.
    """
    places = {atom: place for atom, *place in sample}
    shifts = np.array([np.subtract(places[atom], at) for atom, *at in earlier if atom in places])
    if not len(shifts):
        return np.inf
    return float(np.quantile(np.linalg.norm(shifts - shifts.round(), axis=1), 0.75))


@nonallocating_kernel
def _fill_sample(
    ids: NDArray[np.int64],
    positions: NDArray[np.float64],
    cell: NDArray[np.float64],
    origin: NDArray[np.float64],
    chosen: NDArray[np.int64],
    places: NDArray[np.float64],
) -> None:
    """Fills `chosen` with the hash, id and index of the atoms whose ids have the least hashes.

    It fills `places` with their fractional coordinates.
    """
    last = len(chosen) - 1
    for atom in range(len(ids)):
        key, place = ids[atom] * _SCATTER & 0xFFFFFFFF, min(atom, last)
        if atom <= last or key < chosen[last, 0]:
            while place > 0 and chosen[place - 1, 0] > key:
                for column in range(3):
                    chosen[place, column] = chosen[place - 1, column]
                place -= 1
            chosen[place, 0], chosen[place, 1], chosen[place, 2] = key, ids[atom], atom
    a, b, c = vector_at(cell, 0), vector_at(cell, 1), vector_at(cell, 2)
    for row in range(len(chosen)):
        offset = minus(vector_at(positions, chosen[row, 2]), (origin[0], origin[1], origin[2]))
        for axis, normal in enumerate((cross(b, c), cross(c, a), cross(a, b))):
            places[row, axis] = np.rint(1e6 * dot(offset, normal) / dot(a, cross(b, c))) / 1e6
