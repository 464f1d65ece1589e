"""The lattice that each atom's own match lays into the box."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.lattices.tables import Lattices
from crgw_lammps.classify.kernel.details import Details
from crgw_lammps.compile.decorators import nonallocating_kernel
from crgw_lammps.compile.vectors import (
    IDENTITY,
    ZERO_MATRIX,
    matrix_at,
    matrix_sum,
    product,
    set_matrix,
    transposed,
)


class Matches(NamedTuple):
    """The lattices of m atoms.

    Attributes:
        bases: (m,) the basis site of each atom, or -1 if it has no match to a lattice.
        centres: (m, 3) the step from the atom to that site, in the box.
        axes: (m, 3, 3) the axes of the lattice.
    """

    bases: NDArray[np.int64]
    centres: NDArray[np.float32]
    axes: NDArray[np.float32]


def matches_of(lattices: Lattices, details: Details) -> Matches:
    axes = axes_of(details, lattices.site_units)
    return Matches(np.append(lattices.site_bases, -1).take(details.sites), details.centres, axes)


def axes_of(details: Details, site_units: NDArray[np.float64]) -> NDArray[np.float32]:
    """Returns the (m, 3, 3) axes of matches. `site_units` has their unit, in that of each site."""
    axes = np.zeros((len(details.sites), 3, 3), np.float32)
    _fill_axes(site_units, details, axes)
    return axes


@nonallocating_kernel
def _fill_axes(
    site_units: NDArray[np.float64], details: Details, axes: NDArray[np.float32]
) -> None:
    for atom, site in enumerate(details.sites):
        if site >= 0:
            deformation = matrix_sum(IDENTITY, matrix_at(details.gradients, atom), 1.0)
            unscaled = product(matrix_at(details.rotations, atom), transposed(deformation))
            scale = details.scales[atom] * site_units[site]
            set_matrix(axes, atom, matrix_sum(ZERO_MATRIX, unscaled, scale))
