"""What a match says beyond its distance: orientation, scale, strain, noise and empty sites."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.kernel.align import Alignment, corrected
from crgw_lammps.classify.kernel.objective import Matching
from crgw_lammps.classify.kernel.strain import RIDGE
from crgw_lammps.compile.decorators import inlined
from crgw_lammps.compile.vectors import (
    IDENTITY,
    ZERO_MATRIX,
    Matrix,
    Vector,
    apply,
    apply_transposed,
    column_at,
    dot,
    inverse,
    matrix_at,
    matrix_sum,
    minus,
    outer,
    plus,
    product,
    scaled,
    set_matrix,
    set_vector,
    trace,
    transposed,
)
from crgw_lammps.domain.neighbourhood import FAR
from crgw_lammps.references.tables import Tables

POSE = 13  # A pose has so many numbers.
_LEAST_SQUARES_STEPS = 6  # The alignment gets this many Newton steps before it is reported.


class Details(NamedTuple):
    """What the best match of each of n points says. Lengths are in distance units unless stated.

    Attributes:
        rotations: (n, 3, 3) the rotation from the box's axes to the crystal's. It may include a
            reflection.
        scales: (n,) the fitted length of the reference's unit.
        squared_errors: (n,) the sum of the squared distances from the matched atoms to their sites,
            in the reference's unit.
        matches: (n,) the number of matched atoms.
        centres: (n, 3) the vector from the point to the fitted centre of the reference.
        holes: (n, 3) the vector from the point to the nearest site of the shell that has no atom,
            or NaN if the shell is full.
        filled: (n,) the share of the shell's sites that have an atom.
        is_occupied: (n,) whether any atom is at the centre.
        gradients: (n, 3, 3) the displacement gradient that is left after rotation and scaling.
        sites: (n,) the index of the reference, or -1 if the point was not matched.
    """

    rotations: NDArray[np.float32]
    scales: NDArray[np.float32]
    squared_errors: NDArray[np.float32]
    matches: NDArray[np.float32]
    centres: NDArray[np.float32]
    holes: NDArray[np.float32]
    filled: NDArray[np.float32]
    is_occupied: NDArray[np.bool_]
    gradients: NDArray[np.float32]
    sites: NDArray[np.int16]


def empty_details(count: int) -> Details:
    return Details(
        rotations=np.zeros((count, 3, 3), np.float32),
        scales=np.zeros(count, np.float32),
        squared_errors=np.zeros(count, np.float32),
        matches=np.zeros(count, np.float32),
        centres=np.zeros((count, 3), np.float32),
        holes=np.full((count, 3), np.nan, np.float32),
        filled=np.zeros(count, np.float32),
        is_occupied=np.zeros(count, np.bool_),
        gradients=np.zeros((count, 3, 3), np.float32),
        sites=np.full(count, -1, np.int16),
    )


class _Moments(NamedTuple):
    """Sums over the matched pairs of an atom and a site, which are all that least squares needs.

    Attributes:
        matches: the number of pairs.
        atoms, sites: the sums of their offsets, each in its own axes.
        atom_atom, site_atom, site_site: the sums of the outer products of those offsets.
    """

    matches: float
    atoms: Vector
    sites: Vector
    atom_atom: Matrix
    site_atom: Matrix
    site_site: Matrix


@inlined
def _moments(tables: Tables, reference: int, matching: Matching) -> _Moments:
    count, atoms, sites = 0.0, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
    atom_atom, site_atom, site_site = ZERO_MATRIX, ZERO_MATRIX, ZERO_MATRIX
    for place in range(tables.sizes[reference]):
        if matching.errors[place] < FAR:
            # Adding zero converts the offsets to double precision.
            atom = plus((0.0, 0.0, 0.0), column_at(matching.offsets, place))
            ideal = plus((0.0, 0.0, 0.0), column_at(tables.offsets[reference], place))
            count, atoms, sites = count + 1, plus(atoms, atom), plus(sites, ideal)
            atom_atom = matrix_sum(atom_atom, outer(atom, atom), 1.0)
            site_atom = matrix_sum(site_atom, outer(ideal, atom), 1.0)
            site_site = matrix_sum(site_site, outer(ideal, ideal), 1.0)
    return _Moments(count, atoms, sites, atom_atom, site_atom, site_site)


@inlined
def _least_squares(
    tables: Tables, reference: int, alignment: Alignment, sums: _Moments
) -> tuple[Alignment, float]:
    """Returns the alignment that fits the matched atoms best, and its summed squared error.

    Unlike `refine`, this uses the exact positions of the sites and weights all matches equally.
    """
    inverse_inertia = matrix_at(tables.inverse_inertia, reference)
    for _ in range(_LEAST_SQUARES_STEPS):
        rotation, scale, shift = alignment.rotation, alignment.scale, alignment.shift
        aligned_sum = scaled(apply(rotation, sums.atoms), scale)
        site_aligned = matrix_sum(
            outer(sums.sites, shift), product(sums.site_atom, transposed(rotation)), scale
        )
        inertia = (
            scale * scale * trace(product(product(rotation, sums.atom_atom), transposed(rotation)))
            + 2 * dot(aligned_sum, shift)
            + sums.matches * dot(shift, shift)
        )
        force = minus(sums.sites, plus(aligned_sum, scaled(shift, sums.matches)))
        torque = (
            site_aligned[2][1] - site_aligned[1][2],
            site_aligned[0][2] - site_aligned[2][0],
            site_aligned[1][0] - site_aligned[0][1],
        )
        stretch = trace(site_aligned) - inertia
        squared_error = max(trace(sums.site_site) - 2 * stretch - inertia, 0.0)
        alignment = corrected(
            alignment,
            inverse_inertia,
            max(sums.matches, 1.0),
            inertia + 1e-6,
            force,
            torque,
            stretch,
        )
    return alignment, squared_error


@inlined
def _gradient(alignment: Alignment, sums: _Moments) -> Matrix:
    """Returns the displacement gradient H that fits the matches best, in the box's axes.

    It is the least-squares solution of scale * atom = (1 + H) site + shift.
    """
    per_match, rotation = 1 / max(sums.matches, 1.0), alignment.rotation
    site_site = matrix_sum(sums.site_site, outer(sums.sites, sums.sites), -per_match)
    atom_site = matrix_sum(transposed(sums.site_atom), outer(sums.atoms, sums.sites), -per_match)
    site_move = matrix_sum(product(transposed(rotation), site_site), atom_site, -alignment.scale)
    by_site = product(site_move, inverse(matrix_sum(site_site, IDENTITY, RIDGE)))
    return matrix_sum(ZERO_MATRIX, product(by_site, rotation), -1.0)


@inlined
def _vector_to(alignment: Alignment, unit: float, position: Vector) -> Vector:
    """Returns the vector from the point to a position in the reference.

    The vector is in the box's axes and in distance units.
    """
    return scaled(
        apply_transposed(alignment.rotation, minus(position, alignment.shift)),
        unit / alignment.scale,
    )


@inlined
def record_pose(
    reference: int, alignment: Alignment, unit: float, pose: NDArray[np.float32]
) -> None:
    """Fills one row of `Fits.poses`, which costs far less than `describe_match`."""
    for row in range(3):
        pose[3 * row], pose[3 * row + 1], pose[3 * row + 2] = scaled(
            alignment.rotation[row], unit / alignment.scale
        )
    pose[9], pose[10], pose[11] = _vector_to(alignment, unit, (0.0, 0.0, 0.0))
    pose[12] = reference + 1


@inlined
def describe_match(
    tables: Tables,
    reference: int,
    alignment: Alignment,
    unit: float,
    shell: int,
    matching: Matching,
    details: Details,
    row: int,
) -> None:
    """Fills one row of `details` from a matching.

    Args:
        unit: the point's local unit, in distance units.
        shell: the number of neighbours in the nearest shell.
    """
    sums = _moments(tables, reference, matching)
    alignment, details.squared_errors[row] = _least_squares(tables, reference, alignment, sums)
    details.matches[row], details.sites[row] = sums.matches, reference
    set_matrix(details.gradients, row, _gradient(alignment, sums))
    set_matrix(details.rotations, row, alignment.rotation)
    details.scales[row] = unit / alignment.scale
    set_vector(details.centres, row, _vector_to(alignment, unit, (0.0, 0.0, 0.0)))
    set_vector(details.holes, row, (math.nan, math.nan, math.nan))
    # Sites that are as near as the shell's last, to within 0.02 units, belong to the shell too. So
    # bcc has 14 sites in it, and not 12.
    least_depth = tables.depths[reference, min(shell, tables.sizes[reference] - 1)] - 0.02
    shell_sites = empty_sites = 0
    for place in range(1, tables.sizes[reference]):
        if tables.depths[reference, place] < least_depth:
            break
        shell_sites += 1
        if matching.errors[place] >= FAR:
            empty_sites += 1
            if empty_sites == 1:
                hole = column_at(tables.offsets[reference], place)
                set_vector(details.holes, row, _vector_to(alignment, unit, hole))
    details.filled[row] = 1 - empty_sites / max(shell_sites, 1)
