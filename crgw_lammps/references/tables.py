"""References packed into the flat arrays that the kernels read.

Two voxel tables replace all searching. The seed table holds, for a place in an atom's frame, how
far that place is from a like site under every frame of every reference, side by side: one load
scores sixteen frames. The site table holds, for a place in a reference, the nearest like site.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.compiled import hot_kernel, step
from crgw_lammps.errors import CrgwError
from crgw_lammps.references.cage import LEAST_REACH, Cage, steadiest_cage
from crgw_lammps.references.frames import frames_of
from crgw_lammps.references.sites import SHELL, Site
from crgw_lammps.simd import WIDTH, Lanes, maximum, minimum, padded, to_int
from crgw_lammps.vectors import Vector, apply, dot, matrix_at, minus, vector_at

NO_SITE = 255
# An atom further than this from every site counts as a plain miss when rotations are compared.
MISS = 0.45
MAX_TABLE_BYTES = 1 << 30

_VOXEL = 0.125
_CAPTURE = 0.62
_SPARE_PLACES = 4


class Voxels(NamedTuple):
    """A cube of voxels centred on the origin."""

    side: int
    half_width: float


class Tables(NamedTuple):
    """S references of at most L places, F frames and K species, the last being any other.

    Attributes:
        offsets: (S, 3, L) of the sites.
        depths: (S, L) their distances to the boundary; 0 past the last.
        separations: (S, L, L) between them.
        sizes, radii, weights: (S,).
        accepts: (S, K) whether the centre may be of a species.
        stiffness: (S, 3, 3) the inverse inertia tensor, for a unit sum of squared offsets.
        middles: (S, 3) of their cages.
        frames: (F, 3, 3) from each frame to its reference; `first_frames` (S + 1,) divides them.
        variants: rotations that seeds cannot tell apart; `first_variants` divides them.
        seed_costs: (K or 1, seed voxels, F padded), flat.
        nearest_sites: a number, and an offset in three bytes, for each site voxel. Those of
            reference s and species k start at `first_voxels[s] + k * species_strides[s]`.
    """

    offsets: NDArray[np.float32]
    depths: NDArray[np.float32]
    separations: NDArray[np.float32]
    sizes: NDArray[np.int32]
    radii: NDArray[np.float32]
    weights: NDArray[np.float32]
    accepts: NDArray[np.bool_]
    stiffness: NDArray[np.float64]
    cage: Cage
    middles: NDArray[np.float64]
    frames: NDArray[np.float64]
    first_frames: NDArray[np.int32]
    variants: NDArray[np.float64]
    first_variants: NDArray[np.int32]
    seed_voxels: Voxels
    seed_costs: NDArray[np.uint8]
    seed_species_stride: int
    site_voxels: Voxels
    nearest_sites: NDArray[np.int32]
    first_voxels: NDArray[np.int32]
    species_strides: NDArray[np.int32]


@step
def voxel_of(voxels: Voxels, point: Vector) -> Lanes:
    """Points outside the cube go to its outermost voxels."""
    per_length, last = voxels.side / (2 * voxels.half_width), voxels.side - 1
    x = to_int(minimum(maximum((point[0] + voxels.half_width) * per_length, 0), last))
    y = to_int(minimum(maximum((point[1] + voxels.half_width) * per_length, 0), last))
    z = to_int(minimum(maximum((point[2] + voxels.half_width) * per_length, 0), last))
    return (x * voxels.side + y) * voxels.side + z


def pack(
    sites: Sequence[Site], weights: Sequence[float], species: Sequence[str], dimension: int
) -> Tables:
    size = max(site.size for site in sites)
    places = padded(max(size + _SPARE_PLACES, WIDTH + 1))
    offsets = np.zeros((len(sites), 3, places), np.float32)
    depths = np.zeros((len(sites), places), np.float32)
    for index, site in enumerate(sites):
        offsets[index, :, : site.size] = site.offsets[: site.size].T
        depths[index, : site.size] = site.radius - site.lengths[: site.size]

    cage = steadiest_cage(sites)
    middles = np.array([cage.middle(site.offsets) for site in sites])
    found = [
        frames_of(s, middle, SHELL[dimension]) for s, middle in zip(sites, middles, strict=True)
    ]
    frames, variants = zip(*found, strict=True)
    accepted = [_accepted(site, species) for site in sites]
    site_voxels = _cube(max(site.radius for site in sites) + 2 * _VOXEL)
    strides = np.array([site_voxels.side**3 * (len(rows) > 1) for rows in accepted], np.int32)
    seed_voxels = _cube(max(LEAST_REACH, *(s.lengths[: WIDTH + 1][-1] for s in sites)) + _VOXEL)
    columns = padded(sum(map(len, frames)))
    seed_shape = max(map(len, accepted)), seed_voxels.side**3, columns
    site_shape = sum(map(len, accepted)), site_voxels.side**3
    if np.prod(seed_shape) + 4 * np.prod(site_shape) > MAX_TABLE_BYTES:
        raise CrgwError(
            f"the {len(sites)} sites of the references need more than the limit of "
            f"{MAX_TABLE_BYTES >> 20} MiB of tables; give fewer phases or a smaller radius"
        )

    nearest_sites, seed_costs = np.zeros(site_shape, np.int32), np.zeros(seed_shape, np.uint8)
    first_tables, first_frames = _starts(accepted), _starts(frames)
    for index, site in enumerate(sites):
        for code in range(len(seed_costs)):
            like = np.flatnonzero(accepted[index][code % len(accepted[index])])
            if code < len(accepted[index]):
                table = nearest_sites[first_tables[index] + code]
                _fill_sites(site.offsets, like, site.size, site_voxels, table, np.empty(len(table)))
            like = like[site.lengths[like] < seed_voxels.half_width + MISS]
            costs, first = seed_costs[code], int(first_frames[index])
            known = site.radius if site.extent < dimension else np.inf
            _fill_seeds(
                site.offsets - middles[index], like, frames[index], known, seed_voxels, costs, first
            )

    return Tables(
        offsets=offsets,
        depths=depths,
        separations=np.linalg.norm(offsets[..., None] - offsets[..., None, :], axis=1),
        sizes=np.array([site.size for site in sites], np.int32),
        radii=np.array([site.radius for site in sites], np.float32),
        weights=np.array(weights, np.float32),
        accepts=np.array([np.resize(rows[:, 0], len(species) + 1) for rows in accepted]),
        stiffness=np.array([_stiffness(site) for site in sites]),
        cage=cage,
        middles=middles,
        frames=np.ascontiguousarray(np.concatenate(frames).transpose(0, 2, 1)),
        first_frames=first_frames,
        variants=np.concatenate(variants),
        first_variants=_starts(variants),
        seed_voxels=seed_voxels,
        seed_costs=seed_costs.ravel(),
        seed_species_stride=seed_voxels.side**3 * (len(seed_costs) > 1),
        site_voxels=site_voxels,
        nearest_sites=nearest_sites.ravel(),
        first_voxels=first_tables[:-1] * np.int32(site_voxels.side**3),
        species_strides=strides,
    )


def _starts(parts: Sequence[NDArray[np.generic]]) -> NDArray[np.int32]:
    return np.cumsum([0, *map(len, parts)], dtype=np.int32)


def _cube(half_width: float) -> Voxels:
    half_side = int(np.ceil(half_width / _VOXEL))
    return Voxels(2 * half_side, half_side * _VOXEL)


def _accepted(site: Site, species: Sequence[str]) -> NDArray[np.bool_]:
    """(K, n) which atoms of a site accept each species; one row if all accept any."""
    if not any(site.occupants):
        return np.ones((1, len(site.occupants)), dtype=bool)
    return np.array([[not o or one in o for o in site.occupants] for one in (*species, None)])


def _stiffness(site: Site) -> NDArray[np.float64]:
    offsets = site.offsets[: site.size]
    second_moment = offsets.T @ offsets / np.sum(offsets**2)
    return np.linalg.pinv(np.eye(3) - second_moment, rcond=0.05).astype(np.float64)


@step
def _voxel_range(voxels: Voxels, coordinate: float, radius: float) -> range:
    first = int(np.floor((coordinate - radius + voxels.half_width) / _VOXEL))
    return range(max(first, 0), min(first + int(2 * radius / _VOXEL) + 2, voxels.side))


@step
def _squared_gap(voxels: Voxels, point: Vector, x: int, y: int, z: int) -> float:
    corner = 0.5 * _VOXEL - voxels.half_width
    gap = minus(point, (corner + x * _VOXEL, corner + y * _VOXEL, corner + z * _VOXEL))
    return dot(gap, gap)


@hot_kernel
def _fill_sites(
    offsets: NDArray[np.float64],
    like: NDArray[np.int64],
    size: int,
    voxels: Voxels,
    table: NDArray[np.int32],
    squared_gaps: NDArray[np.float64],
) -> None:
    """Sites just past the radius have no number, but still steer the rotation."""
    for voxel in range(len(table)):
        # A voxel with no site points to the far side of the cube, which makes it a miss.
        is_low = voxel < len(table) // 2
        table[voxel], squared_gaps[voxel] = NO_SITE | (0xFF if is_low else 0) << 8, _CAPTURE**2
    for site in like:
        point = vector_at(offsets, site)
        if max(abs(point[0]), abs(point[1]), abs(point[2])) > voxels.half_width:
            continue
        entry = site if site < size else NO_SITE
        for axis in range(3):
            entry |= int(np.rint(point[axis] / voxels.half_width * 127) + 128) << (8 * axis + 8)
        for x in _voxel_range(voxels, point[0], _CAPTURE):
            for y in _voxel_range(voxels, point[1], _CAPTURE):
                for z in _voxel_range(voxels, point[2], _CAPTURE):
                    voxel = (x * voxels.side + y) * voxels.side + z
                    squared_gap = _squared_gap(voxels, point, x, y, z)
                    if squared_gap < squared_gaps[voxel]:
                        table[voxel], squared_gaps[voxel] = entry, squared_gap


@hot_kernel
def _fill_seeds(
    offsets: NDArray[np.float64],
    like: NDArray[np.int64],
    frames: NDArray[np.float64],
    known: float,
    voxels: Voxels,
    costs: NDArray[np.uint8],
    first_column: int,
) -> None:
    """A sheet or a motif says nothing of space beyond `known`, so atoms there cost little."""
    side = voxels.side
    for voxel in range(len(costs)):
        x, y, z = voxel // side**2, voxel // side % side, voxel % side
        is_known = _squared_gap(voxels, (0.0, 0.0, 0.0), x, y, z) < known**2
        for frame in range(len(frames)):
            costs[voxel, first_column + frame] = 255 if is_known else 64
    for frame in range(len(frames)):
        for site in like:
            point = apply(matrix_at(frames, frame), vector_at(offsets, site))
            for x in _voxel_range(voxels, point[0], MISS):
                for y in _voxel_range(voxels, point[1], MISS):
                    for z in _voxel_range(voxels, point[2], MISS):
                        row = costs[(x * voxels.side + y) * voxels.side + z]
                        cost = int(255 * _squared_gap(voxels, point, x, y, z) / MISS**2)
                        row[first_column + frame] = min(row[first_column + frame], cost)
