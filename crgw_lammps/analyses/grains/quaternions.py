"""Orientations as unit quaternions w, x, y, z from a crystal's axes to the box's, for kernels."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.compile.decorators import inlined, nonallocating_kernel
from crgw_lammps.compile.vectors import Matrix, cross, dot

Quaternion = tuple[Any, Any, Any, Any]

# No symmetry of a crystal turns by less than 60 degrees, so none can shorten a turn of 30.
_SURELY_NEAREST = math.cos(math.radians(30) / 2)
_WHOLE = 2.0**24


class Symmetries(NamedTuple):
    """The proper rotations of each phase, padded to (phases, most, 4), and how many it has."""

    quaternions: NDArray[np.float64]
    counts: NDArray[np.int64]


def symmetries_of(groups: Sequence[NDArray[np.float64]]) -> Symmetries:
    """The distance cannot tell a crystal from its mirror image, so inversion is a symmetry."""
    from scipy.spatial.transform import Rotation

    distinct = []
    for group in groups:
        proper = group * np.sign(np.linalg.det(group))[:, None, None]
        first = np.unique(proper.round(3) + 0.0, axis=0, return_index=True)[1]
        distinct.append(np.roll(Rotation.from_matrix(proper[first]).as_quat(), 1, axis=1))
    quaternions = np.zeros((len(groups), max(map(len, distinct)), 4))
    for phase, rows in enumerate(distinct):
        quaternions[phase, : len(rows)] = rows
    return Symmetries(quaternions, np.array(list(map(len, distinct)), np.int64))


def likeness_at(degrees: float) -> float:
    """The likeness of two orientations that differ by this angle."""
    return math.cos(math.radians(degrees) / 2)


@inlined
def quaternion_at(array: Any, row: int) -> Quaternion:
    a = array[row]
    return np.float64(a[0]), np.float64(a[1]), np.float64(a[2]), np.float64(a[3])


@inlined
def set_quaternion(array: Any, row: int, a: Quaternion) -> None:
    array[row, 0], array[row, 1], array[row, 2], array[row, 3] = a


@inlined
def _dot(a: Quaternion, b: Quaternion) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]


@inlined
def _scaled(a: Quaternion, factor: float) -> Quaternion:
    return a[0] * factor, a[1] * factor, a[2] * factor, a[3] * factor


@inlined
def _product(a: Quaternion, b: Quaternion) -> Quaternion:
    return (
        a[0] * b[0] - a[1] * b[1] - a[2] * b[2] - a[3] * b[3],
        a[0] * b[1] + a[1] * b[0] + a[2] * b[3] - a[3] * b[2],
        a[0] * b[2] - a[1] * b[3] + a[2] * b[0] + a[3] * b[1],
        a[0] * b[3] + a[1] * b[2] - a[2] * b[1] + a[3] * b[0],
    )


@inlined
def turn_between(first: Quaternion, second: Quaternion) -> Quaternion:
    """Returns the rotation from one orientation to another, in the box's axes."""
    return _product(second, (first[0], -first[1], -first[2], -first[3]))


@inlined
def normalised(a: Quaternion) -> Quaternion:
    return _scaled(a, 1 / max(math.sqrt(_dot(a, a)), 1e-30))


@inlined
def with_term(total: Quaternion, a: Quaternion, weight: float) -> Quaternion:
    """Adds `a` to a sum. Terms are rounded to whole numbers, so their order does not matter."""
    factor = weight * _WHOLE
    return (
        total[0] + np.rint(a[0] * factor),
        total[1] + np.rint(a[1] * factor),
        total[2] + np.rint(a[2] * factor),
        total[3] + np.rint(a[3] * factor),
    )


@inlined
def from_inverse_matrix(to_crystal: Matrix) -> Quaternion:
    """Returns the quaternion that undoes this rotation. A mirror image is first inverted."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = to_crystal
    one = math.copysign(1.0, dot(to_crystal[0], cross(to_crystal[1], to_crystal[2])))
    # Each of these is the quaternion times one of its components. The largest is the most exact.
    best = (one + xx + yy + zz, 0.0 + yz - zy, 0.0 + zx - xz, 0.0 + xy - yx)
    for other in (
        (0.0 + yz - zy, one + xx - yy - zz, 0.0 + xy + yx, 0.0 + xz + zx),
        (0.0 + zx - xz, 0.0 + xy + yx, one - xx + yy - zz, 0.0 + yz + zy),
        (0.0 + xy - yx, 0.0 + xz + zx, 0.0 + yz + zy, one - xx - yy + zz),
    ):
        if _dot(other, other) > _dot(best, best):
            best = other
    return normalised(best)


@inlined
def nearest_equivalent(
    symmetries: Symmetries, phase: int, target: Quaternion, a: Quaternion
) -> tuple[float, Quaternion]:
    """Returns the likeness cos(misorientation / 2), and the form of `a` nearest to `target`."""
    likeness = _dot(target, a)
    if abs(likeness) < _SURELY_NEAREST:
        turn, best = _product((a[0], -a[1], -a[2], -a[3]), target), 0
        likeness = 0.0
        for index in range(symmetries.counts[phase]):
            overlap = _dot(turn, quaternion_at(symmetries.quaternions[phase], index))
            if abs(overlap) > abs(likeness):
                likeness, best = overlap, index
        a = _product(a, quaternion_at(symmetries.quaternions[phase], best))
    return abs(likeness), _scaled(a, math.copysign(1.0, likeness))


def misorientations(
    symmetries: Symmetries,
    phases: NDArray[np.int64],
    firsts: NDArray[np.float64],
    seconds: NDArray[np.float64],
) -> NDArray[np.float64]:
    """Returns the smallest rotations between (m, 4) orientations, in the first crystals' axes."""
    turns = np.empty((len(phases), 4))
    _fill_misorientations(symmetries, phases, firsts, seconds, turns)
    return turns


@nonallocating_kernel
def _fill_misorientations(
    symmetries: Symmetries,
    phases: NDArray[np.int64],
    firsts: NDArray[np.float64],
    seconds: NDArray[np.float64],
    turns: NDArray[np.float64],
) -> None:
    for row, phase in enumerate(phases):
        w, x, y, z = first = quaternion_at(firsts, row)
        second = nearest_equivalent(symmetries, phase, first, quaternion_at(seconds, row))[1]
        set_quaternion(turns, row, _product((w, -x, -y, -z), second))
