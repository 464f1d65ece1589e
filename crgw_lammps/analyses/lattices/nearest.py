"""The site of a lattice that is nearest to a point, and whether two lattices are parallel."""

import math

import numpy as np

from crgw_lammps.analyses.lattices.tables import Lattices
from crgw_lammps.compile.decorators import inlined
from crgw_lammps.compile.vectors import (
    Matrix,
    Vector,
    apply_transposed,
    dot,
    matrix_at,
    minus,
    plus,
    product,
    vector_at,
)

ON_SITE = 0.3  # An atom is on its site within this share of the site's shortest bond.
# A point is moved by this many spacings, so that rounding never chooses among equally near ones.
TIE_BREAK = 1e-4, 0.47e-4, 0.21e-4
_SAME_TRANSLATION = 0.18  # This is a share of its length, and a turn of about 10 degrees.
_RIPPLE = 0.25  # A sheet ripples, so a step out of its plane counts by this share.


@inlined
def _cell_and_voxel(fraction: float, voxels: int, is_periodic: bool) -> tuple[float, int]:
    cell = math.floor(fraction) * 1.0 if is_periodic else 0.0
    return cell, min(max(int((fraction - cell) * voxels), 0), voxels - 1)


@inlined
def nearest_site(lattices: Lattices, lattice: int, point: Vector) -> tuple[Vector, int]:
    """Returns the position and the basis of the nearest site, all in the lattice's own axes."""
    fractions = apply_transposed(matrix_at(lattices.inverses, lattice), point)
    grid, normal = vector_at(lattices.grids, lattice), vector_at(lattices.normals, lattice)
    a, x = _cell_and_voxel(fractions[0], grid[0], True)
    b, y = _cell_and_voxel(fractions[1], grid[1], True)
    c, z = _cell_and_voxel(fractions[2], grid[2], dot(normal, normal) == 0)
    voxel = lattices.first_voxels[lattice] + (x * grid[1] + y) * grid[2] + z
    corner = apply_transposed(matrix_at(lattices.cells, lattice), (a, b, c))
    site, basis = plus(corner, vector_at(lattices.voxel_sites, voxel)), lattices.voxel_bases[voxel]
    gap = minus(point, site)
    # Within half a bond no other site can be nearer. Beyond it, we walk to ever nearer neighbours.
    while 4 * dot(gap, gap) > lattices.bonds[basis] ** 2:
        best, least = -1, dot(gap, gap) - 1e-12
        for slot in range(lattices.shell_sizes[basis]):
            rest = minus(gap, vector_at(lattices.shell_steps[basis], slot))
            if dot(rest, rest) < least:
                best, least = slot, dot(rest, rest)
        if best < 0:
            break
        site = plus(site, vector_at(lattices.shell_steps[basis], best))
        gap, basis = minus(point, site), lattices.shell_bases[basis, best]
    return site, basis


@inlined
def squared_misfit(lattices: Lattices, basis: int, gap: Vector) -> float:
    """Returns the squared length of the step from a site to an atom, in that site's bonds."""
    height = dot(gap, vector_at(lattices.normals, lattices.lattices[basis]))
    return (dot(gap, gap) - (1 - _RIPPLE**2) * height * height) / lattices.bonds[basis] ** 2


@inlined
def share_translations(lattices: Lattices, lattice: int, axes: Matrix, to_lattice: Matrix) -> bool:
    """Says whether a lattice repeats alike with these axes and with those that `to_lattice` undoes.

    This needs no point group, and holds even if a symmetric site was matched the wrong way round.
    """
    cell, inverse_cell = matrix_at(lattices.cells, lattice), matrix_at(lattices.inverses, lattice)
    for translation in product(product(cell, axes), to_lattice):
        a, b, c = apply_transposed(inverse_cell, translation)
        gap = apply_transposed(cell, (a - np.rint(a), b - np.rint(b), c - np.rint(c)))
        if dot(gap, gap) > _SAME_TRANSLATION**2 * dot(translation, translation):
            return False
    return True
