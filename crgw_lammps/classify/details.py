"""What a match says beyond its distance: orientation, length scale, noise and empty sites."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.align import Pose, corrected, posed
from crgw_lammps.classify.match import Matching
from crgw_lammps.compiled import step
from crgw_lammps.domain.neighbourhood import FAR
from crgw_lammps.references.tables import Tables
from crgw_lammps.vectors import (
    Vector,
    apply_transposed,
    column_at,
    cross,
    dot,
    matrix_at,
    minus,
    plus,
    scaled,
    set_matrix,
    set_vector,
)

_POLISHING_STEPS = 6


class Details(NamedTuple):
    """By point, for its best match. Lengths are in distance units unless said.

    Attributes:
        rotations: (n, 3, 3) from the box's axes to the crystal's; may be improper.
        scales: the length of the reference's unit.
        squared_errors: summed over the matches, in the reference's unit.
        matches: how many there are.
        centres: (n, 3) the way from the point to the reference's centre.
        holes: (n, 3) the way to the nearest other site with no atom; NaN if the shell is full.
        filled: the share of the nearest shell's sites that have an atom.
        is_occupied: whether any atom is at the centre.
    """

    rotations: NDArray[np.float32]
    scales: NDArray[np.float32]
    squared_errors: NDArray[np.float32]
    matches: NDArray[np.float32]
    centres: NDArray[np.float32]
    holes: NDArray[np.float32]
    filled: NDArray[np.float32]
    is_occupied: NDArray[np.bool_]


def empty_details(count: int) -> Details:
    shapes = (3, 3), (), (), (), (3,), (3,), ()
    floats = [np.zeros((count, *shape), np.float32) for shape in shapes]
    details = Details._make([*floats, np.zeros(count, np.bool_)])
    details.holes[:] = np.nan
    return details


@step
def _polished(
    tables: Tables, site: int, pose: Pose, matching: Matching
) -> tuple[Pose, float, float]:
    """Least squares on the exact sites, with its squared error and the number of matches."""
    for _ in range(_POLISHING_STEPS):
        mass, inertia, strain, squared_error = 0.0, 1e-6, 0.0, 0.0
        pull, torque = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
        for place in range(tables.sizes[site]):
            if matching.errors[place] < FAR:
                point = posed(pose, column_at(matching.offsets, place))
                error = minus(column_at(tables.offsets[site], place), point)
                mass, inertia, strain = (
                    mass + 1,
                    inertia + dot(point, point),
                    strain + dot(point, error),
                )
                pull, torque = plus(pull, error), plus(torque, cross(point, error))
                squared_error += dot(error, error)
        stiffness = matrix_at(tables.stiffness, site)
        pose = corrected(pose, stiffness, max(mass, 1.0), inertia, pull, torque, strain)
    return pose, squared_error, mass


@step
def _way_to(pose: Pose, unit: float, place: Vector) -> Vector:
    return scaled(apply_transposed(pose.rotation, minus(place, pose.shift)), unit / pose.scale)


@step
def describe_match(
    tables: Tables,
    site: int,
    pose: Pose,
    unit: float,
    shell: int,
    matching: Matching,
    details: Details,
    row: int,
) -> None:
    pose, details.squared_errors[row], details.matches[row] = _polished(
        tables, site, pose, matching
    )
    set_matrix(details.rotations, row, pose.rotation)
    details.scales[row] = unit / pose.scale
    set_vector(details.centres, row, _way_to(pose, unit, (0.0, 0.0, 0.0)))
    set_vector(details.holes, row, (math.nan, math.nan, math.nan))
    # The shell runs on to the end of the group of equally distant sites that it stops in.
    shallowest = tables.depths[site, min(shell, tables.sizes[site] - 1)] - 0.02
    places = empty = 0
    for place in range(1, tables.sizes[site]):
        if tables.depths[site, place] < shallowest:
            break
        places += 1
        if matching.errors[place] >= FAR:
            empty += 1
            if empty == 1:
                hole = column_at(tables.offsets[site], place)
                set_vector(details.holes, row, _way_to(pose, unit, hole))
    details.filled[row] = 1 - empty / max(places, 1)
