"""The strain tensor of each atom, from the deformation that its fit has measured."""

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.kernel.details import Details
from crgw_lammps.classify.labelled import LabelledFrame
from crgw_lammps.compile.decorators import nonallocating_kernel
from crgw_lammps.compile.vectors import (
    IDENTITY,
    ZERO_MATRIX,
    apply_transposed,
    cross,
    dot,
    matrix_at,
    matrix_sum,
    outer,
    product,
    set_matrix,
    transposed,
    vector_at,
)
from crgw_lammps.references.sites import Site

_FLAT = 1e-3  # A site that is thinner than this, in its own unit, has no strain along its normal.


def strain_tensors(labelled: LabelledFrame) -> NDArray[np.float32]:
    matcher, spacing = labelled.method.library.matcher, labelled.method.settings.spacing
    normals = np.array([_normal(site) for site in matcher.sites])
    strains = np.zeros((len(labelled.phases), 3, 3), np.float32)
    _strains(labelled.details, normals, (spacing or 0.0) / matcher.bonds, strains)
    return strains


def _normal(site: Site) -> NDArray[np.float64]:
    """Returns the normal of a flat site, and a zero vector for any other."""
    _, extents, axes = np.linalg.svd(site.offsets[: site.size], full_matrices=False)
    return axes[-1] * (extents[-1] < _FLAT)


@nonallocating_kernel
def _strains(
    details: Details,
    normals: NDArray[np.float64],
    units: NDArray[np.float64],
    strains: NDArray[np.float32],
) -> None:
    """Fills `strains`. `units` has each site's unstrained unit in distance units, or else 0."""
    for atom in range(len(strains)):
        site = details.sites[atom]
        if site < 0:
            continue
        deformation = matrix_sum(IDENTITY, matrix_at(details.gradients, atom), 1.0)
        normal = apply_transposed(matrix_at(details.rotations, atom), vector_at(normals, site))
        if units[site]:
            scale = details.scales[atom] / units[site]
        else:
            volume = abs(dot(deformation[0], cross(deformation[1], deformation[2])))
            scale = max(volume, 1e-6) ** (-1 / 2 if dot(normal, normal) else -1 / 3)
        squared = product(deformation, transposed(deformation))
        doubled = matrix_sum(matrix_sum(ZERO_MATRIX, squared, scale**2), IDENTITY, -1.0)
        doubled = matrix_sum(doubled, outer(normal, normal), 1 - scale**2)
        set_matrix(strains, atom, matrix_sum(ZERO_MATRIX, doubled, 0.5))
