"""A short description of a configuration, by which a job recognises one of its own past."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.compile.decorators import inlined, nonallocating_kernel
from crgw_lammps.compile.vectors import Matrix, apply, cross, dot, minus, scaled, vector_at
from crgw_lammps.frame import Frame
from crgw_lammps.parallel.ranks import Ranks

Sample = list[list[Any]]  # Each row has an id and three fractional coordinates.

_SAMPLE = 12
_SCATTER = 2654435761  # Knuth's multiplier keeps the sample from being one wall or one molecule.


class Fingerprint(NamedTuple):
    """What a line of the resume file keeps of a configuration.

    Attributes:
        sample: a few atoms, which stay near their places for many steps.
        types: a checksum of which atom has which type.
        sums: for each edge of the box, a sum over all atoms that changes by about the
            root-mean-square distance that they move along it, in box lengths. It tells two runs
            apart in which the atoms of the sample are frozen.
    """

    sample: Sample
    types: int
    sums: list[float]


def fingerprint_of(frame: Frame, ranks: Ranks) -> Fingerprint:
    """All ranks must call it. The atoms of the sample are chosen by id alone."""
    shape, ids = (min(len(frame), _SAMPLE), 3), frame.ids.astype(np.int64)
    chosen, places = np.empty(shape, np.int64), np.empty(shape)
    _fill_sample(ids, frame.positions, frame.cell, frame.origin, chosen, places)
    own = list(zip(chosen.tolist(), places.tolist(), strict=True))
    totals = len(frame), *_sums(ids, frame.types, frame.positions, frame.cell, frame.origin)
    samples, all_totals = zip(*ranks.gather_objects((own, totals)), strict=True)
    count, types, *sums = map(sum, zip(*all_totals, strict=True))
    first = sorted(row for rows in samples for row in rows)[:_SAMPLE]
    return Fingerprint(
        sample=[[atom, *place] for (_, atom, _), place in first],
        types=types & 0xFFFFFFFF,
        sums=[round(total / max(count, 1) ** 0.5, 7) for total in sums],
    )


def typical_shift(sample: Sample, earlier: Sample) -> float:
    """Returns how far the atoms have moved, in box lengths.

    It is the upper quartile, because some atoms may be frozen and a few moved by hand.
    """
    places = {atom: place for atom, *place in sample}
    shifts = np.array([np.subtract(places[atom], at) for atom, *at in earlier if atom in places])
    if not len(shifts):
        return np.inf
    return float(np.quantile(np.linalg.norm(shifts - shifts.round(), axis=1), 0.75))


@inlined
def _hash_of(atom_id: int) -> int:
    return atom_id * _SCATTER & 0xFFFFFFFF


@inlined
def _to_fractions(cell: NDArray[np.float64]) -> Matrix:
    """Returns the matrix that takes an offset from the origin to fractional coordinates."""
    a, b, c = vector_at(cell, 0), vector_at(cell, 1), vector_at(cell, 2)
    per_volume = 1 / dot(a, cross(b, c))
    return (
        scaled(cross(b, c), per_volume),
        scaled(cross(c, a), per_volume),
        scaled(cross(a, b), per_volume),
    )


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
        key, place = _hash_of(ids[atom]), min(atom, last)
        if atom <= last or key < chosen[last, 0]:
            while place > 0 and chosen[place - 1, 0] > key:
                for column in range(3):
                    chosen[place, column] = chosen[place - 1, column]
                place -= 1
            chosen[place, 0], chosen[place, 1], chosen[place, 2] = key, ids[atom], atom
    to_fractions = _to_fractions(cell)
    for row in range(len(chosen)):
        offset = minus(vector_at(positions, chosen[row, 2]), (origin[0], origin[1], origin[2]))
        for axis, fraction in enumerate(apply(to_fractions, offset)):
            places[row, axis] = np.rint(1e6 * fraction) / 1e6


@nonallocating_kernel
def _sums(
    ids: NDArray[np.int64],
    types: NDArray[np.int32],
    positions: NDArray[np.float64],
    cell: NDArray[np.float64],
    origin: NDArray[np.float64],
) -> tuple[int, float, float, float]:
    """Returns this rank's part of the checksum of the types, and of the three sums.

    Each atom adds its distance from the nearest face, which wrapping does not change, with a sign
    that is as good as random.
    """
    to_fractions = _to_fractions(cell)
    checksum, x, y, z = 0, 0.0, 0.0, 0.0
    for atom in range(len(ids)):
        key = _hash_of(ids[atom])
        key = (key ^ key >> 15) * _SCATTER >> 16 & 0xFFFFFFFF
        checksum += key * types[atom]
        offset = minus(vector_at(positions, atom), (origin[0], origin[1], origin[2]))
        u, v, w = apply(to_fractions, offset)
        sign = 1.0 - 2.0 * (key & 1)
        x += sign * abs(u - np.rint(u))
        y += sign * abs(v - np.rint(v))
        z += sign * abs(w - np.rint(w))
    return checksum, x, y, z
