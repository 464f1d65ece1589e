"""The centre and the orientation of each molecule, from the atoms that stand for it."""

from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.compile.decorators import inlined, nonallocating_kernel
from crgw_lammps.compile.vectors import (
    Matrix,
    apply,
    cross,
    dot,
    matrix_sum,
    minus,
    outer,
    plus,
    scaled,
    set_vector,
    trace,
    vector_at,
)
from crgw_lammps.molecules.grouping import Groups
from crgw_lammps.molecules.kinds import Kind
from crgw_lammps.references.multipoles import (
    DIRECTIONS,
    FIRST_LANES,
    LANES,
    MULTIPOLES,
    NORM_LANES,
    RANKS,
    ROLL,
    TO_CHARGES,
    legendre,
)

# A multipole shows an orientation if it has this share of what the same arms would give in a row.
# A rod has 1 at rank 2 and a ring has 1/2. Below this, vibrations would turn it.
_CLEAR = 0.2
# Beside another rank, that of rank 3 must have this share, since it is sensitive to librations.
_CLEAR_OCTUPOLE = 0.45
# A lath is flat if its squares of width and thickness differ by this share of their sum.
_FLAT = 0.5
# They must also differ by this many squares of a bond, or it is a bent rod. An alkane has 0.11.
_LEAST_WIDTH = 0.04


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
    multipoles: Sequence[Collection[int]],
) -> NDArray[np.float32]:
    """Returns (m, LANES) the orientations, from these multipoles for each kind."""
    return _multipoles(groups, centres, chosen, multipoles, np.zeros((0, MULTIPOLES)))


def strengths_of(
    groups: Groups, centres: NDArray[np.float64], chosen: Collection[str]
) -> NDArray[np.float64]:
    """Returns (m, MULTIPOLES) how clear each multipole is, from 0 to 1."""
    strengths = np.zeros((len(groups), MULTIPOLES))
    _multipoles(groups, centres, chosen, [range(1, ROLL)] * len(groups.kinds), strengths)
    strengths[:, ROLL] = _flatness_of_laths(groups, centres, chosen)
    return strengths


def clear_multipoles(strengths: NDArray[np.float64]) -> tuple[int, ...]:
    """Chooses the lowest even and the lowest odd rank that show the orientation of a molecule.

    So a ring has only its normal, and may spin in its plane. A tetrahedron needs rank 3, and an
    octahedron rank 4. A ball has none. A lath also has its roll.
    """
    even = () if strengths[2] < _CLEAR else (2, ROLL) if strengths[ROLL] >= _FLAT else (2,)
    if strengths[1] >= _CLEAR:
        return (1, *even)
    if strengths[3] >= (_CLEAR_OCTUPOLE if even else _CLEAR):
        return (*even, 3)
    return even or (4,) * bool(strengths[4] >= _CLEAR)


def _flatness_of_laths(
    groups: Groups, centres: NDArray[np.float64], chosen: Collection[str]
) -> NDArray[np.float64]:
    """Returns (m,) from 0 to 1. It is 0 for a molecule that is more of a disc or a rod."""
    owners = groups.owners()
    is_arm = _arm_weights(groups, chosen)[groups.kind_indices[owners], groups.types]
    arms = np.nan_to_num(groups.positions - centres[owners]) * is_arm[:, None]
    moments = np.zeros((len(groups), 3, 3))
    np.add.at(moments, owners, arms[:, :, None] * arms[:, None])
    thickness, width, length = np.linalg.eigvalsh(moments).T
    # The bond is taken as the step of so many atoms in a row that have this second moment.
    bond = 12 * length / np.maximum(np.bincount(owners, is_arm) ** 2 - 1, 1)
    is_lath = (_LEAST_WIDTH * bond < width - thickness) & (width - thickness < length - width)
    return np.divide(width - thickness, width + thickness, out=0 * width, where=is_lath)


def _arm_weights(groups: Groups, chosen: Collection[str]) -> NDArray[np.float64]:
    return _by_kind_and_type(groups, [dict.fromkeys(x.arms(chosen), 1.0) for x in groups.kinds])


def _multipoles(
    groups: Groups,
    centres: NDArray[np.float64],
    chosen: Collection[str],
    multipoles: Sequence[Collection[int]],
    strengths: NDArray[np.float64],
) -> NDArray[np.float32]:
    charges = _by_kind_and_type(groups, [_charges(kind, chosen) for kind in groups.kinds])
    is_used = np.array([[one in some for one in range(MULTIPOLES)] for some in multipoles], bool)
    orientations = np.zeros((len(groups), LANES), np.float32)
    atoms = groups.positions, groups.types, groups.starts, groups.kind_indices
    tables = _arm_weights(groups, chosen), charges, is_used.reshape(-1, MULTIPOLES)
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
def _normalise(lanes: range, values: NDArray[np.float64], charges: NDArray[np.float64]) -> float:
    """Turns a multipole's values into charges of the norm 1, and returns the norm that it had."""
    square = 0.0
    for lane in lanes:
        charges[lane] = 0
        for other in lanes:
            charges[lane] += TO_CHARGES[lane, other] * values[other]
        square += charges[lane] * values[lane]
    norm = max(square, 0.0) ** 0.5
    for lane in lanes:
        charges[lane] = charges[lane] / norm if norm else 0.0
    return norm


@inlined
def _set_roll(moments: Matrix, values: NDArray[np.float64]) -> None:
    """The adjugate of the second moments is the sum over the normals of all pairs of arms."""
    x, y, z = moments
    normals = cross(y, z), cross(z, x), cross(x, y)
    for lane in range(FIRST_LANES[ROLL], FIRST_LANES[ROLL + 1]):
        direction = vector_at(DIRECTIONS, lane)
        values[lane] = dot(direction, apply(normals, direction)) - trace(normals) / 3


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
    values, charges, zero = scratch[0], scratch[1], (0.0, 0.0, 0.0)
    for particle in range(len(centres)):
        kind, used = kinds[particle], 0
        for multipole in range(1, ROLL):
            used += is_used[kind, multipole]
        for multipole in range(1, MULTIPOLES):
            if not is_used[kind, multipole]:
                continue
            lanes = range(FIRST_LANES[multipole], FIRST_LANES[multipole + 1])
            rank, in_a_row, moments = RANKS[multipole], 0.0, (zero, zero, zero)
            for lane in lanes:
                values[lane] = 0
            for atom in range(starts[particle], starts[particle + 1]):
                number = types[atom]
                weight = dipole_weights[kind, number] if rank == 1 else arms[kind, number]
                arm = minus(vector_at(positions, atom), vector_at(centres, particle))
                if multipole == ROLL:
                    moments = matrix_sum(moments, outer(arm, arm), weight)
                elif weight:
                    square = dot(arm, arm)
                    for lane in lanes:
                        projection = dot(arm, vector_at(DIRECTIONS, lane))
                        values[lane] += weight * legendre(rank, projection, square)
                    in_a_row += abs(weight) * square ** (rank / 2) if len(strengths) else 0.0
            if multipole == ROLL:
                _set_roll(moments, values)
            norm = _normalise(lanes, values, charges)
            share = 1.0 if multipole == ROLL else 1 / np.sqrt(used)
            orientations[particle, NORM_LANES[multipole - 1]] = share
            for lane in lanes:
                orientations[particle, lane] = share * charges[lane]
            if in_a_row:
                strengths[particle, multipole] = norm / in_a_row
