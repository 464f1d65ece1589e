"""References packed into the flat arrays that the kernels read."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.compile.simd import WIDTH, aligned_zeros, padded
from crgw_lammps.errors import CrgwError
from crgw_lammps.references.axes import axes_of
from crgw_lammps.references.cage import LEAST_REACH, Cage
from crgw_lammps.references.multipoles import LANES, MULTIPOLE_OF_LANE
from crgw_lammps.references.radii import signatures
from crgw_lammps.references.sites import SHELL, Site
from crgw_lammps.references.voxels import MISS, VOXEL, Voxels, cube, fill_guess_scores, fill_sites

MAX_TABLE_BYTES = 2 << 30

_SPARE_PLACES = 4
_SCALE_SLACK = 1.05  # The fitted scale can differ this much from the first estimate.


class TablesTooLargeError(CrgwError):
    """The references need more than MAX_TABLE_BYTES."""


class Tables(NamedTuple):
    """The arrays that describe all sites to the kernels.

    In the shapes, S counts the sites, L the places for atoms in one environment, and F the sets of
    axes of all sites. K counts the species, of which the last stands for any other.

    Attributes:
        offsets: (S, 3, L) the positions of each site's atoms.
        depths: (S, L) their distances to the boundary; 0 in places that are not used.
        separations: (S, L, L) the distances between them.
        sizes, radii, weights: (S,) each site's number of atoms, radius and boundary weight.
        accepts: (S, K) whether the centre may be of a species.
        inverse_inertia: (S, 3, 3) the inverse inertia tensor, for a unit sum of squared offsets.
        cage_centres: (S, 3) the centre of each site's cage.
        axes: (F, 3, 3) the rotation from each set of axes to its site. Those of site s start at
            `first_axes[s]`.
        variants: the rotations that a first guess cannot tell apart. Those of site s start at
            `first_variants[s]`.
        guess_scores: the guess table of `voxels.py`, flattened from (K or 1, voxels, F padded).
        nearest_sites: the site table of `voxels.py`. The voxels for site s and species k start at
            `first_voxels[s] + k * species_strides[s]`.
        radii_signatures: (S, k, RADII) each site's sorted distances at a few temperatures.
        is_oriented: (S,) whether a site has molecules whose orientations count.
        orientations: (S, places, LANES padded) those orientations, as `multipoles.py` has them.
        lanes: the lanes of the ranks that any of them uses.
    """

    offsets: NDArray[np.float32]
    depths: NDArray[np.float32]
    separations: NDArray[np.float32]
    sizes: NDArray[np.int32]
    radii: NDArray[np.float32]
    weights: NDArray[np.float32]
    accepts: NDArray[np.bool_]
    inverse_inertia: NDArray[np.float64]
    cage: Cage
    cage_centres: NDArray[np.float64]
    axes: NDArray[np.float64]
    first_axes: NDArray[np.int32]
    variants: NDArray[np.float64]
    first_variants: NDArray[np.int32]
    guess_voxels: Voxels
    guess_scores: NDArray[np.uint8]
    guess_species_stride: int
    site_voxels: Voxels
    nearest_sites: NDArray[np.int32]
    first_voxels: NDArray[np.int32]
    species_strides: NDArray[np.int32]
    radii_signatures: NDArray[np.uint8]
    is_oriented: NDArray[np.bool_]
    orientations: NDArray[np.float32]
    lanes: NDArray[np.int32]


def reach_of(sites: Sequence[Site]) -> float:
    """How far around an atom to look, in its own unit."""
    return max(LEAST_REACH, *(site.radius for site in sites)) * _SCALE_SLACK


def pack(
    sites: Sequence[Site],
    weights: Sequence[float],
    species: Sequence[str],
    dimension: int,
    cage: Cage,
) -> Tables:
    """Builds the tables for these sites. `weights` has the boundary weight of each."""
    size = max(site.size for site in sites)
    places = padded(max(size + _SPARE_PLACES, WIDTH + 1))
    offsets = aligned_zeros((len(sites), 3, places), np.float32)
    depths = aligned_zeros((len(sites), places), np.float32)
    for index, site in enumerate(sites):
        offsets[index, :, : site.size] = site.offsets[: site.size].T
        depths[index, : site.size] = site.radius - site.lengths[: site.size]
    separations = aligned_zeros((len(sites), places, places), np.float32)
    for own, between in zip(offsets, separations, strict=True):
        between[:] = np.sqrt(sum((row[:, None] - row) ** 2 for row in own))

    cage_centres = np.array([cage.centre(site.offsets) for site in sites])
    found = [
        axes_of(s, centre, SHELL[dimension]) for s, centre in zip(sites, cage_centres, strict=True)
    ]
    axes, variants = zip(*found, strict=True)
    accepted = [_accepted(site, species) for site in sites]
    site_voxels = cube(max(site.radius for site in sites) + 2 * VOXEL)
    strides = np.array([site_voxels.side**3 * (len(rows) > 1) for rows in accepted], np.int32)
    guess_voxels = cube(max(LEAST_REACH, *(s.lengths[: WIDTH + 1][-1] for s in sites)) + VOXEL)
    columns = padded(sum(map(len, axes)))
    guess_shape = max(map(len, accepted)), guess_voxels.side**3, columns
    site_shape = sum(map(len, accepted)), site_voxels.side**3
    if np.prod(guess_shape) + 4 * np.prod(site_shape) > MAX_TABLE_BYTES:
        raise TablesTooLargeError(
            f"the {len(sites)} sites of the references need more than the limit of "
            f"{MAX_TABLE_BYTES >> 20} MiB of tables; give fewer phases or a smaller radius"
        )

    nearest_sites, guess_scores = (
        aligned_zeros(site_shape, np.int32),
        aligned_zeros(guess_shape, np.uint8),
    )
    first_tables, first_axes = _starts(accepted), _starts(axes)
    gaps = np.empty(site_shape[1])
    scratch = np.empty(guess_shape[1] + WIDTH, np.float32), np.empty((32, guess_shape[1]), np.uint8)
    for index, site in enumerate(sites):
        known_radius = site.radius if site.extent < dimension else np.inf
        from_cage_centre = site.offsets - cage_centres[index]
        for code, scores in enumerate(guess_scores):
            like = np.flatnonzero(accepted[index][code % len(accepted[index])])
            if code < len(accepted[index]):
                table = nearest_sites[first_tables[index] + code]
                fill_sites(site.offsets, like, site.size, site_voxels, table, gaps)
            like, first = (
                like[site.lengths[like] < guess_voxels.half_width + MISS],
                first_axes[index],
            )
            if len(like) or known_radius < np.inf:
                fill_guess_scores(
                    from_cage_centre,
                    like,
                    axes[index],
                    known_radius,
                    guess_voxels,
                    scores,
                    int(first),
                    *scratch,
                )

    orientations = packed_orientations(sites, [site.size for site in sites])
    multipoles = MULTIPOLE_OF_LANE[orientations[..., :LANES].any(axis=(0, 1))]
    return Tables(
        offsets=offsets,
        depths=depths,
        separations=separations,
        sizes=np.array([site.size for site in sites], np.int32),
        radii=np.array([site.radius for site in sites], np.float32),
        weights=np.array(weights, np.float32),
        accepts=np.array([np.resize(rows[:, 0], len(species) + 1) for rows in accepted]),
        inverse_inertia=np.array([_inverse_inertia(site) for site in sites]),
        cage=cage,
        cage_centres=cage_centres,
        axes=np.ascontiguousarray(np.concatenate(axes).transpose(0, 2, 1)),
        first_axes=first_axes,
        variants=np.concatenate(variants),
        first_variants=_starts(variants),
        guess_voxels=guess_voxels,
        guess_scores=guess_scores.ravel(),
        guess_species_stride=guess_voxels.side**3 * (len(guess_scores) > 1),
        site_voxels=site_voxels,
        nearest_sites=nearest_sites.ravel(),
        first_voxels=first_tables[:-1] * np.int32(site_voxels.side**3),
        species_strides=strides,
        radii_signatures=np.array([signatures(site, dimension, reach_of(sites)) for site in sites]),
        is_oriented=np.array([site.orientations is not None for site in sites]),
        orientations=orientations,
        lanes=np.flatnonzero(np.isin(MULTIPOLE_OF_LANE, multipoles)).astype(np.int32),
    )


def packed_orientations(sites: Sequence[Site], counts: Sequence[int]) -> NDArray[np.float32]:
    """Returns the orientations of the first `counts` places of each site, padded with zeros."""
    packed = aligned_zeros((len(sites), max(counts), padded(LANES)), np.float32)
    for rows, site, count in zip(packed, sites, counts, strict=True):
        if site.orientations is not None:
            rows[:count, :LANES] = site.orientations[:count]
    return packed


def _starts(parts: Sequence[NDArray[np.generic]]) -> NDArray[np.int32]:
    """Returns the index at which each part starts once they are joined, and then their end."""
    return np.cumsum([0, *map(len, parts)], dtype=np.int32)


def _accepted(site: Site, species: Sequence[str]) -> NDArray[np.bool_]:
    """(K, n) which atoms of a site accept each species; one row if all accept any."""
    if not any(site.occupants):
        return np.ones((1, len(site.occupants)), dtype=bool)
    return np.array([[not o or one in o for o in site.occupants] for one in (*species, None)])


def _inverse_inertia(site: Site) -> NDArray[np.float64]:
    offsets = site.offsets[: site.size]
    second_moment = offsets.T @ offsets / np.sum(offsets**2)
    return np.linalg.pinv(np.eye(3) - second_moment, rcond=0.05).astype(np.float64)
