"""The homogeneous strain that best explains a matching, and a neighbourhood with it undone."""

import math

from crgw_lammps.classify.kernel.align import Alignment, load_points
from crgw_lammps.classify.kernel.objective import Matching
from crgw_lammps.compile.decorators import inlined
from crgw_lammps.compile.simd import WIDTH, sqrt, store
from crgw_lammps.compile.vectors import (
    IDENTITY,
    ZERO_MATRIX,
    Matrix,
    apply,
    apply_transposed,
    column_at,
    dot,
    inverse,
    matrix_sum,
    minus,
    outer,
    plus,
    product,
    scaled,
    trace,
    transposed,
)
from crgw_lammps.domain.neighbourhood import Neighbourhood
from crgw_lammps.references.tables import Tables
from crgw_lammps.references.voxels import MISS

# This is added to the diagonal of a matrix before it is inverted. A flat sheet would make that
# matrix singular; with the ridge, the gradient is 0 along the sheet's normal.
RIDGE = 1e-4


@inlined
def displacement_gradient(
    tables: Tables, reference: int, alignment: Alignment, matching: Matching
) -> Matrix:
    """Returns the displacement gradient H that fits the matches best, in the box's axes.

    It is the least-squares solution of scale * atom = (1 + H) site + shift. A match counts less the
    farther its atom is from its site, and not at all from MISS on.
    """
    mass, site_sum, displacement_sum = 1e-9, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
    site_site, displacement_site = ZERO_MATRIX, ZERO_MATRIX
    for place in range(tables.sizes[reference]):
        weight = 1.0 - matching.errors[place] * (1 / MISS**2)
        if weight > 0:
            ideal = apply_transposed(
                alignment.rotation, column_at(tables.offsets[reference], place)
            )
            displacement = minus(scaled(column_at(matching.offsets, place), alignment.scale), ideal)
            mass += weight
            site_sum = plus(site_sum, scaled(ideal, weight))
            displacement_sum = plus(displacement_sum, scaled(displacement, weight))
            site_site = matrix_sum(site_site, outer(ideal, ideal), weight)
            displacement_site = matrix_sum(displacement_site, outer(displacement, ideal), weight)
    site_site = matrix_sum(site_site, outer(site_sum, site_sum), -1 / mass)
    displacement_site = matrix_sum(displacement_site, outer(displacement_sum, site_sum), -1 / mass)
    return product(displacement_site, inverse(matrix_sum(site_site, IDENTITY, RIDGE)))


@inlined
def _squared_norm(matrix: Matrix) -> float:
    return dot(matrix[0], matrix[0]) + dot(matrix[1], matrix[1]) + dot(matrix[2], matrix[2])


@inlined
def shear_of(gradient: Matrix) -> float:
    """Returns the norm of the logarithmic strain, to second order, without its change of volume.

    Only the logarithmic strain has the same norm from either end of a path between two crystals, so
    with it the two tie at the midpoint.
    """
    strain = matrix_sum(matrix_sum(ZERO_MATRIX, gradient, 0.5), transposed(gradient), 0.5)
    logarithm = matrix_sum(strain, product(strain, strain), -0.5)
    dilation = trace(logarithm)
    return math.sqrt(max(_squared_norm(logarithm) - dilation * dilation / 3, 0.0))


@inlined
def remove_strain(
    gradient: Matrix, largest: float, near: Neighbourhood, matching: Matching
) -> None:
    """Undoes the strain of a displacement gradient, or as much of it as has the norm `largest`.

    It changes only what the objective reads: `matching.offsets` and `near.lengths`.
    """
    twice_strain = matrix_sum(gradient, transposed(gradient), 1.0)
    share = min(1.0, largest / (0.5 * math.sqrt(_squared_norm(twice_strain)) + 1e-9))
    undo = inverse(matrix_sum(IDENTITY, twice_strain, 0.5 * share))
    for start in range(0, len(near.lengths), WIDTH):
        offsets = apply(undo, load_points(near.offsets, start))
        store(near.lengths, start, sqrt(dot(offsets, offsets)))
        x, y, z = apply(undo, load_points(matching.offsets, start))
        store(matching.offsets[0], start, x)
        store(matching.offsets[1], start, y)
        store(matching.offsets[2], start, z)
