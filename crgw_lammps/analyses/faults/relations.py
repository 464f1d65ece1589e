"""How two lattices of one phase are related: they are parallel, or twins, or neither."""

import math
from itertools import product as all_combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.lattices.tables import Lattices, lattices_of
from crgw_lammps.classify.method import Method
from crgw_lammps.compile.decorators import inlined
from crgw_lammps.compile.vectors import (
    IDENTITY,
    Matrix,
    Vector,
    apply,
    dot,
    inverse,
    matrix_at,
    matrix_sum,
    outer,
    product,
    unit,
    vector_at,
)

# Twins grow on widely spaced lattice planes. This is a share of the cube root of the volume of an
# atom. It takes in {112} of bcc, at 0.51, and {11-22} of hcp, at 0.48, but not {310} of bcc.
_LEAST_PLANE_SPACING = 0.45
_HIGHEST_INDEX = 4
_LEAST_COSINE = math.cos(math.radians(25))  # A twin's mirror is this near to where the two meet.


class Relations(NamedTuple):
    """The symmetry and the possible twin planes of each lattice.

    Attributes:
        symmetries: (lattices, most, 3, 3) the point group, with inversion.
        planes: (lattices, most, 3) the normals, in the lattice's axes.
        symmetry_counts, plane_counts: (lattices,) how many rows of each are used.
    """

    symmetries: NDArray[np.float64]
    planes: NDArray[np.float64]
    symmetry_counts: NDArray[np.int64]
    plane_counts: NDArray[np.int64]


def relations_of(method: Method) -> Relations:
    """Use it with `Method.derived`."""
    lattices, matcher = method.derived(lattices_of), method.library.matcher
    assert lattices is not None
    groups = []
    for phase in lattices.phases:
        given = matcher.sites[matcher.first_sites[phase]].rotations
        both = np.concatenate([given, -given])
        groups.append(both[np.unique(both.round(3) + 0.0, axis=0, return_index=True)[1]])
    planes = [_wide_planes(lattices, lattice) for lattice in range(len(groups))]
    counts = (np.array([len(rows) for rows in table]) for table in (groups, planes))
    return Relations(_padded(groups), _padded(planes), *counts)


def _wide_planes(lattices: Lattices, lattice: int) -> NDArray[np.float64]:
    is_sheet, cell = lattices.normals[lattice].any(), lattices.cells[lattice]
    dimension, indices = 2 if is_sheet else 3, range(-_HIGHEST_INDEX, _HIGHEST_INDEX + 1)
    millers = np.array(
        [x for x in all_combinations(indices, repeat=dimension) if x > (0,) * dimension]
    )
    normals = (
        millers[np.gcd.reduce(millers, axis=1) == 1] @ lattices.inverses[lattice].T[:dimension]
    )
    measure = np.linalg.det(cell[:dimension] @ cell[:dimension].T) ** 0.5
    atom = (measure / np.count_nonzero(lattices.lattices == lattice)) ** (1 / dimension)
    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    return np.array((normals / lengths)[lengths[:, 0] * atom * _LEAST_PLANE_SPACING < 1])


def _padded(tables: list[NDArray[np.float64]]) -> NDArray[np.float64]:
    padded = np.zeros((len(tables), max(map(len, tables)), *tables[0].shape[1:]))
    for rows, table in zip(padded, tables, strict=True):
        rows[: len(table)] = table
    return padded


@inlined
def are_parallel(
    relations: Relations, lattice: int, one: Matrix, other: Matrix, limit: float
) -> bool:
    """Says whether two sets of axes differ by a symmetry, up to a strain or turn of `limit`."""
    relative = product(other, inverse(one))
    for index in range(relations.symmetry_counts[lattice]):
        a, b, c = matrix_sum(relative, matrix_at(relations.symmetries[lattice], index), -1.0)
        if dot(a, a) + dot(b, b) + dot(c, c) < 2 * limit * limit:
            return True
    return False


@inlined
def are_twins(
    relations: Relations, lattice: int, one: Matrix, other: Matrix, normal: Vector, limit: float
) -> bool:
    """Says whether `other` mirrors `one` in a lattice plane with about this normal."""
    to_box = inverse(one)
    for index in range(relations.plane_counts[lattice]):
        plane = unit(apply(to_box, vector_at(relations.planes[lattice], index)))
        if abs(dot(plane, normal)) > _LEAST_COSINE:
            mirrored = product(one, matrix_sum(IDENTITY, outer(plane, plane), -2.0))
            if are_parallel(relations, lattice, mirrored, other, limit):
                return True
    return False
