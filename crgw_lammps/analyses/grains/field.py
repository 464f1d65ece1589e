"""The field of orientations: smoothing it, finding where it is uniform, and growing grains."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.grains.quaternions import (
    Quaternion,
    Symmetries,
    from_inverse_matrix,
    nearest_equivalent,
    normalised,
    quaternion_at,
    set_quaternion,
    turn_between,
    with_term,
)
from crgw_lammps.compile.decorators import inlined, nonallocating_kernel
from crgw_lammps.compile.vectors import matrix_at, set_vector

MOST_NEIGHBOURS = 24
NOISE_ANGLE = 12.0  # The fits of two neighbours in a melting crystal differ by fewer degrees.


class Field(NamedTuple):
    """The crystalline atoms of a rank.

    Attributes:
        atoms: (m,) which they are.
        neighbours: (m, k) the points near each, itself included, padded with -1.
        phases, orientations: by point, ghosts included. The phase of other points is negative.
    """

    atoms: NDArray[np.int32]
    neighbours: NDArray[np.int32]
    phases: NDArray[np.int8]
    orientations: NDArray[np.float32]
    symmetries: Symmetries


@nonallocating_kernel
def reduce_rotations(
    rotations: NDArray[np.float32],
    phases: NDArray[np.int8],
    symmetries: Symmetries,
    orientations: NDArray[np.float32],
) -> None:
    """Fills `orientations` with the smallest rotation that is equivalent to each fitted one.

    Neighbours then mostly have the same one of the equivalent forms, which saves a search.
    """
    for atom in range(len(phases)):
        if phases[atom] >= 0:
            fitted = from_inverse_matrix(matrix_at(rotations, atom))
            _, reduced = nearest_equivalent(symmetries, phases[atom], (1.0, 0.0, 0.0, 0.0), fitted)
            set_quaternion(orientations, atom, reduced)


@inlined
def _agreeing(
    field: Field, row: int, centre: Quaternion, least: float
) -> tuple[int, int, Quaternion]:
    """Counts an atom's neighbours of its own phase, and those of them that are like `centre`.

    It returns both counts, and the sum of the orientations of the like ones.
    """
    phase, in_phase, alike, total = field.phases[field.atoms[row]], 0, 0, (0.0, 0.0, 0.0, 0.0)
    for point in field.neighbours[row]:
        if point < 0:
            break
        if field.phases[point] == phase:
            other = quaternion_at(field.orientations, point)
            likeness, other = nearest_equivalent(field.symmetries, phase, centre, other)
            in_phase += 1
            if likeness > least:
                alike, total = alike + 1, with_term(total, other, 1.0)
    return in_phase, alike, total


@nonallocating_kernel
def smooth(field: Field, least: float, smoothed: NDArray[np.float32]) -> None:
    """Each atom takes the mean of the neighbours that are more alike than `least`.

    A site can be more symmetric than its crystal, and is then often fitted the wrong way round. So
    an atom that few agree with takes the orientation that most of its neighbours do.
    """
    for row, atom in enumerate(field.atoms):
        in_phase, most, best = _agreeing(field, row, quaternion_at(field.orientations, atom), least)
        if 2 * most < in_phase:
            for point in field.neighbours[row]:
                if point >= 0 and field.phases[point] == field.phases[atom]:
                    centre = quaternion_at(field.orientations, point)
                    _, alike, total = _agreeing(field, row, centre, least)
                    if alike > most or (alike == most and total > best):
                        most, best = alike, total
        set_quaternion(smoothed, atom, normalised(best))


@nonallocating_kernel
def without_minorities(field: Field, least_share: float, phases: NDArray[np.int8]) -> None:
    """Gives each atom its phase if over this share of its crystalline neighbours have it, or -1."""
    for row, atom in enumerate(field.atoms):
        crystalline = alike = 0
        for point in field.neighbours[row]:
            if point >= 0:
                crystalline += field.phases[point] >= 0
                alike += field.phases[point] == field.phases[atom]
        phases[atom] = field.phases[atom] if alike > least_share * crystalline else -1


@nonallocating_kernel
def keep_uniform(field: Field, least: float, is_uniform: NDArray[np.bool_]) -> None:
    """Leaves marked only the atoms whose neighbours are mostly crystalline and all alike."""
    for row, atom in enumerate(field.atoms):
        own, phase = quaternion_at(field.orientations, atom), field.phases[atom]
        balance, is_alike = 0, is_uniform[atom] and phase >= 0
        for point in field.neighbours[row]:
            if point < 0 or not is_alike:
                break
            balance += 1 if field.phases[point] >= 0 else -1
            if field.phases[point] >= 0:
                other = quaternion_at(field.orientations, point)
                likeness, _ = nearest_equivalent(field.symmetries, phase, own, other)
                is_alike = field.phases[point] == phase and likeness > least
        is_uniform[atom] = is_alike and balance > 1


@nonallocating_kernel
def adopt(
    field: Field,
    least: float,
    grains: NDArray[np.int32],
    votes: NDArray[np.int32],
    grown: NDArray[np.int32],
) -> int:
    """Atoms with no grain join that of most of their like neighbours. Returns how many did.

    `votes` is scratch for one atom.
    """
    joined = 0
    for row, atom in enumerate(field.atoms):
        if grains[atom]:
            continue
        own, phase, count = quaternion_at(field.orientations, atom), field.phases[atom], 0
        for point in field.neighbours[row]:
            if point >= 0 and grains[point] and field.phases[point] == phase:
                other = quaternion_at(field.orientations, point)
                if nearest_equivalent(field.symmetries, phase, own, other)[0] >= least:
                    votes[count], count = grains[point], count + 1
        most = 0
        for grain in votes[:count]:
            tally = 0
            for vote in votes[:count]:
                tally += vote == grain
            if tally > most or (tally == most and grain < grown[atom]):
                most, grown[atom] = tally, grain
        joined += count > 0
    return joined


@nonallocating_kernel
def add_orientations(
    field: Field, grains: NDArray[np.int32], targets: NDArray[np.float64], sums: NDArray[np.float64]
) -> None:
    """Adds each atom's orientation to its grain's sum, in the form nearest to the target."""
    for atom in field.atoms:
        grain = grains[atom]
        if grain > 0:
            target, own = quaternion_at(targets, grain), quaternion_at(field.orientations, atom)
            _, own = nearest_equivalent(field.symmetries, field.phases[atom], target, own)
            set_quaternion(sums, grain, with_term(quaternion_at(sums, grain), own, 1.0))


@nonallocating_kernel
def turns_from_means(
    field: Field, grains: NDArray[np.int32], sums: NDArray[np.float64], turns: NDArray[np.float32]
) -> None:
    """Gives each atom the small rotation vector from its grain's mean, in the box's axes."""
    for atom in field.atoms:
        if grains[atom]:
            mean, own = (
                normalised(quaternion_at(sums, grains[atom])),
                quaternion_at(field.orientations, atom),
            )
            _, own = nearest_equivalent(field.symmetries, field.phases[atom], mean, own)
            _, x, y, z = turn_between(mean, own)
            set_vector(turns, atom, (2 * x, 2 * y, 2 * z))


@nonallocating_kernel
def list_contacts(field: Field, grains: NDArray[np.int32], touched: NDArray[np.int32]) -> None:
    """Gives each atom the highest other grain among its neighbours, or 0 if there is none."""
    for row, atom in enumerate(field.atoms):
        for point in field.neighbours[row]:
            if point >= 0 and grains[atom] and grains[point] != grains[atom]:
                touched[atom] = max(touched[atom], grains[point])
