"""The radius of a nucleus, from its size and the density of its own lattice."""

import math

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.nuclei.crystallinity import STEPS
from crgw_lammps.analyses.nuclei.disorder import Disorder
from crgw_lammps.analyses.nuclei.members import Members, hashes_of, sums_by_set
from crgw_lammps.classify.labelled import NONE, LabelledFrame
from crgw_lammps.classify.method import Method

_SAMPLES = 256  # The lattice of a nucleus is measured on about this many atoms.
_GRID = 4  # They are picked by their place on a grid with this many steps to a spacing.
_FIXED_POINT = 1024.0
# These are the volume, and the mean square distance from the middle, of a slab, a cylinder and a
# ball of radius 1.
_MEAN_SQUARES = {1: 1 / 3, 2: 1 / 2, 3: 3 / 5}
_UNIT_VOLUMES = {1: 2.0, 2: math.pi, 3: 4 * math.pi / 3}
# A rod or a slab has no radius if it is spread this much wider than a full one, as a ragged one is.
_WIDEST_SPREAD = 2.0


def atomic_volumes(
    labelled: LabelledFrame,
    disorder: Disorder,
    fractions: NDArray[np.float64],
    members: Members,
    sets: NDArray[np.int64],
    count: int,
) -> NDArray[np.float64]:
    """Returns the volume per atom in each nucleus, or NaN. All ranks must call it.

    The atoms that fit best count most, since those at the edge have the density of the melt.
    """
    method, domain, atoms = labelled.method, labelled.frame.domain, members.atoms
    shares = _SAMPLES / members.counts.take(members.clusters)
    # The sample goes by position, since a file without ids may list its atoms in any order.
    steps = fractions.take(atoms, axis=0) * domain.box.heights * (_GRID / domain.spacing)
    hashes = hashes_of(np.rint(steps).astype(np.int64) @ (1 << np.array([0, 20, 40])))
    rows = np.flatnonzero((hashes < shares * 2**32) & (disorder.phases[atoms] != NONE))
    atoms = atoms[rows]
    details = method.library.matcher.describe_some(
        labelled.frame.atoms, atoms, disorder.phases[atoms]
    )
    # Noise makes the fitted scale too large, and the gradient that is left takes that back.
    swelling = 1 + details.gradients.trace(axis1=1, axis2=2).astype(np.float64)
    units = details.scales.astype(np.float64) / domain.spacing
    volumes = method.derived(_site_volumes)[details.sites] * units**domain.box.dimension * swelling
    goodness = 1 - np.clip(disorder.values[atoms].astype(np.float64), 0, 1)
    weights = np.rint(members.steps[rows] / STEPS * goodness**2 * _FIXED_POINT) * (volumes > 0)
    terms = np.array([weights * volumes * _FIXED_POINT, weights * _FIXED_POINT])
    total, weight = domain.ranks.sum(sums_by_set(sets[rows], terms, count)).T
    return total / np.where(weight > 0, weight, np.nan) * domain.spacing**domain.box.dimension


def radius_of(
    volume: float, dimension: int, edges: NDArray[np.float64], tensor: NDArray[np.float64]
) -> float:
    """Returns the radius of the ball, cylinder or slab of this volume that spans these edges."""
    free = dimension - len(edges)
    if not free:
        return math.nan
    extent = float(np.linalg.det(edges @ edges.T)) ** 0.5
    radius = float((volume / extent / _UNIT_VOLUMES[free]) ** (1 / free))
    if not len(edges):
        return radius
    across = np.eye(3) - np.linalg.pinv(edges) @ edges
    spread = math.sqrt(max(np.trace(across @ tensor), 0) / _MEAN_SQUARES[free])
    return radius if spread <= _WIDEST_SPREAD * radius else math.nan


def _site_volumes(method: Method) -> NDArray[np.float64]:
    """Returns the volume per atom of each site's crystal, in its unit.

    A sheet in three dimensions has 0, and so has the last entry, which is for an unmatched atom.
    """
    matcher = method.library.matcher
    volumes = np.zeros(len(matcher.sites) + 1)
    for index, site in enumerate(matcher.sites):
        if site.crystal and site.extent == matcher.dimension:
            lattice = site.crystal.lattice
            volumes[index] = np.linalg.det(lattice @ lattice.T) ** 0.5 / len(site.crystal.positions)
    return volumes
