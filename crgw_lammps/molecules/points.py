"""The centre and the orientation of each molecule, from the atoms that stand for it."""

from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.compile.decorators import inlined, nonallocating_kernel
from crgw_lammps.compile.vectors import dot, minus, plus, scaled, set_vector, vector_at
from crgw_lammps.molecules.grouping import Groups
from crgw_lammps.molecules.kinds import Kind
from crgw_lammps.references.multipoles import DIRECTIONS, HIGHEST_RANK, LANES, TO_CHARGES, legendre

# A multipole shows an orientation if it has this share of what the same arms would give in a row.
# A rod has 1 at rank 2 and a ring has 1/2. Below this, vibrations would turn it.
_CLEAR = 0.2
# Beside another rank, that of rank 3 must have this share, since it is sensitive to librations.
_CLEAR_OCTUPOLE = 0.45


def centres_of(groups: Groups, chosen: Collection[str]) -> NDArray[np.float64]:
    """Returns (m, 3) the mean position of each particle's points."""
    is_point = _by_kind_and_type(
        groups, [dict.fromkeys(x.points(chosen), 1.0) for x in groups.kinds]
    )
    centres = np.empty((len(groups), 3))
    _fill_centres(
        groups.positions, groups.types, groups.starts, groups.kind_indices, is_point, centres
    )
    return centres


def orientations_of(
    groups: Groups,
    centres: NDArray[np.float64],
    chosen: Collection[str],
    ranks: Sequence[Collection[int]],
) -> NDArray[np.float32]:
    """Returns (m, LANES) the orientations. `ranks` has the multipoles to use for each kind."""
    return _multipoles(groups, centres, chosen, ranks, np.zeros((0, HIGHEST_RANK + 1)))


def strengths_of(
    groups: Groups, centres: NDArray[np.float64], chosen: Collection[str]
) -> NDArray[np.float64]:
    """Returns (m, ranks) the size of each multipole, from 0 to 1."""
    strengths = np.zeros((len(groups), HIGHEST_RANK + 1))
    _multipoles(
        groups, centres, chosen, [range(1, HIGHEST_RANK + 1)] * len(groups.kinds), strengths
    )
    return strengths


def clear_ranks(strengths: NDArray[np.float64]) -> tuple[int, ...]:
    """Chooses the lowest even and the lowest odd rank that show the orientation of a molecule.

    So a ring has only its normal, and may spin in its plane. A tetrahedron needs rank 3, and an
    octahedron rank 4. A ball has none.
    """
    even = (2,) * bool(strengths[2] >= _CLEAR)
    if strengths[1] >= _CLEAR:
        return (1, *even)
    if strengths[3] >= (_CLEAR_OCTUPOLE if even else _CLEAR):
        return (*even, 3)
    return even or (4,) * bool(strengths[4] >= _CLEAR)


def _multipoles(
    groups: Groups,
    centres: NDArray[np.float64],
    chosen: Collection[str],
    ranks: Sequence[Collection[int]],
    strengths: NDArray[np.float64],
) -> NDArray[np.float32]:
    arms = _by_kind_and_type(groups, [dict.fromkeys(x.arms(chosen), 1.0) for x in groups.kinds])
    charges = _by_kind_and_type(groups, [_charges(kind, chosen) for kind in groups.kinds])
    is_used = np.array([[rank in some for rank in range(HIGHEST_RANK + 1)] for some in ranks], bool)
    orientations = np.zeros((len(groups), LANES), np.float32)
    atoms = groups.positions, groups.types, groups.starts, groups.kind_indices
    tables = arms, charges, is_used.reshape(-1, HIGHEST_RANK + 1)
    _fill_multipoles(*atoms, centres, *tables, np.empty((2, LANES)), orientations, strengths)
    return orientations


def _charges(kind: Kind, chosen: Collection[str]) -> dict[int, float]:
    """Returns the weights of the arms in the dipole.

    Equal weights give none about the centre, so each element gets its own, and they add up to 0.
    """
    arms = kind.arms(chosen)
    if arms != kind.points(chosen):
        return dict.fromkeys(arms, 1.0)
    names, counts = zip(*kind.composition(arms), strict=True)
    mean = float(np.average(range(len(names)), weights=counts))
    return {number: names.index(one.name) - mean for number, one, _ in kind.atoms if number in arms}


def _by_kind_and_type(groups: Groups, rows: list[dict[int, float]]) -> NDArray[np.float64]:
    table = np.zeros((len(rows), max((kind.atoms[-1][0] for kind in groups.kinds), default=0) + 1))
    for row, values in zip(table, rows, strict=True):
        row[list(values)] = list(values.values())
    return table


@nonallocating_kernel
def _fill_centres(
    positions: NDArray[np.float64],
    types: NDArray[np.int32],
    starts: NDArray[np.intp],
    kinds: NDArray[np.intp],
    is_point: NDArray[np.float64],
    centres: NDArray[np.float64],
) -> None:
    for particle in range(len(centres)):
        total, count = (0.0, 0.0, 0.0), 0.0
        for atom in range(starts[particle], starts[particle + 1]):
            weight = is_point[kinds[particle], types[atom]]
            total, count = plus(total, scaled(vector_at(positions, atom), weight)), count + weight
        set_vector(centres, particle, scaled(total, 1 / count))


@inlined
def _normalise(rank: int, values: NDArray[np.float64], charges: NDArray[np.float64]) -> float:
    """Turns a multipole's values into charges of the norm 1, and returns the norm that it had."""
    lanes, square = range(rank * rank, (rank + 1) ** 2), 0.0
    for lane in lanes:
        charges[lane] = 0
        for other in lanes:
            charges[lane] += TO_CHARGES[lane, other] * values[other]
        square += charges[lane] * values[lane]
    norm = max(square, 0.0) ** 0.5
    for lane in lanes:
        charges[lane] = charges[lane] / norm if norm else 0.0
    return norm


@nonallocating_kernel
def _fill_multipoles(
    positions: NDArray[np.float64],
    types: NDArray[np.int32],
    starts: NDArray[np.intp],
    kinds: NDArray[np.intp],
    centres: NDArray[np.float64],
    arms: NDArray[np.float64],
    dipole_weights: NDArray[np.float64],
    is_used: NDArray[np.bool_],
    scratch: NDArray[np.float64],
    orientations: NDArray[np.float32],
    strengths: NDArray[np.float64],
) -> None:
    """Fills `orientations`, and `strengths` unless that has no rows."""
    values, charges = scratch[0], scratch[1]
    for particle in range(len(centres)):
        kind, used = kinds[particle], 0
        for rank in range(1, HIGHEST_RANK + 1):
            used += is_used[kind, rank]
        for rank in range(1, HIGHEST_RANK + 1):
            if not is_used[kind, rank]:
                continue
            lanes, in_a_row = range(rank * rank, (rank + 1) ** 2), 0.0
            for lane in lanes:
                values[lane] = 0
            for atom in range(starts[particle], starts[particle + 1]):
                number = types[atom]
                weight = dipole_weights[kind, number] if rank == 1 else arms[kind, number]
                if weight:
                    arm = minus(vector_at(positions, atom), vector_at(centres, particle))
                    square = dot(arm, arm)
                    for lane in lanes:
                        projection = dot(arm, vector_at(DIRECTIONS, lane))
                        values[lane] += weight * legendre(rank, projection, square)
                    in_a_row += abs(weight) * square ** (rank / 2) if len(strengths) else 0.0
            norm, orientations[particle, 0] = _normalise(rank, values, charges), 1
            for lane in lanes:
                orientations[particle, lane] = charges[lane] / np.sqrt(used)
            if in_a_row:
                strengths[particle, rank] = norm / in_a_row
