"""The diameter of each grain, and the misorientation of each pair that touches."""

import math

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.grains import GrainPair
from crgw_lammps.analyses.grains.quaternions import Symmetries, misorientations
from crgw_lammps.classify.labelled import LabelledFrame
from crgw_lammps.classify.method import Method
from crgw_lammps.domain.local_domain import LocalDomain

_FIXED_POINT = 2.0**20  # Terms are rounded, so that the order of a sum does not matter.
_LEAST_BONDS = 6  # Grains that share fewer bonds meet only in a point.


def _room_of_sites(method: Method) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """Returns each site's volume an atom in its unit, or its area in a sheet, and which it is."""
    sites = method.library.matcher.sites
    rooms = [
        np.linalg.det(crystal.lattice @ crystal.lattice.T) ** 0.5 / len(crystal.positions)
        if (crystal := site.crystal)
        else 0.0
        for site in sites
    ]
    return np.array(rooms), np.array([site.extent for site in sites])


def diameters_of(
    labelled: LabelledFrame,
    grains: NDArray[np.int32],
    phases: NDArray[np.int64],
    sizes: NDArray[np.int64],
) -> NDArray[np.float64]:
    """Returns the diameter of a ball, or a disc for a sheet, with each grain's atoms and density.

    All ranks must call it. `phases` and `sizes` start with grain 1.
    """
    domain, details = labelled.frame.domain, labelled.details
    rooms, extents = labelled.method.derived(_room_of_sites)
    atoms = np.flatnonzero((grains > 0) & (labelled.phases == np.r_[0, phases].take(grains)))
    sites, scales = details.sites.take(atoms), details.scales.take(atoms) / (domain.spacing or 1.0)
    is_solid = extents.take(sites) == 3
    terms = np.rint(
        rooms.take(sites) * scales * scales * np.where(is_solid, scales, 1) * _FIXED_POINT
    )
    rows, length = 2 * (grains.take(atoms) - 1) + is_solid, 2 * len(sizes)
    own = np.array([np.bincount(rows, minlength=length), np.bincount(rows, terms, length)], float)
    counts, sums = domain.ranks.sum(own).reshape(2, -1, 2)
    measures = sizes[:, None] * sums / np.maximum(counts, 1) / _FIXED_POINT
    discs, balls = np.sqrt(4 / math.pi * measures[:, 0]), np.cbrt(6 / math.pi * measures[:, 1])
    return np.where(counts[:, 1] >= counts[:, 0], balls, discs) * domain.spacing


def touching(
    domain: LocalDomain,
    atoms: NDArray[np.integer],
    neighbours: NDArray[np.int32],
    grains: NDArray[np.int32],
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Returns (k, 2) the grains that touch, and the bonds between. All ranks must call it."""
    own, others = (
        grains.take(atoms)[:, None],
        np.append(domain.halo.extended(grains), 0)[neighbours],
    )
    rows, columns = np.nonzero((others > own) & (own > 0))
    found = np.unique(
        own[rows, 0].astype(np.int64) << 32 | others[rows, columns], return_counts=True
    )
    keys, bonds = np.concatenate(domain.ranks.gather_objects(np.array(found)), axis=1)
    keys, rows = np.unique(keys, return_inverse=True)
    bonds = np.bincount(rows, bonds).astype(np.int64)
    return np.column_stack(np.divmod(keys, 1 << 32))[bonds >= _LEAST_BONDS], bonds[
        bonds >= _LEAST_BONDS
    ]


def pairs_of(
    symmetries: Symmetries,
    numbers: NDArray[np.int64],
    phases: NDArray[np.int64],
    means: NDArray[np.float64],
    pairs: NDArray[np.integer],
    bonds: NDArray[np.int64],
) -> list[GrainPair]:
    """`pairs` has (k, 2) indices into the arrays before it."""
    pairs = np.take_along_axis(pairs, numbers[pairs].argsort(axis=1), axis=1)
    turns = misorientations(symmetries, phases[pairs[:, 0]], *means[pairs.T])
    turns[phases[pairs[:, 0]] != phases[pairs[:, 1]]] = np.nan
    lengths = np.linalg.norm(turns[:, 1:], axis=1)
    angles, axes = (
        np.degrees(2 * np.arctan2(lengths, turns[:, 0])),
        turns[:, 1:].T / np.maximum(lengths, 1e-30),
    )
    columns = *numbers[pairs].T, angles, *axes, bonds
    return sorted(map(GrainPair._make, zip(*(column.tolist() for column in columns), strict=True)))
