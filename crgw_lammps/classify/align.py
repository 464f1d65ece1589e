"""Laying a neighbourhood over a reference: seed a rotation, then refine it by least squares."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.compiled import step
from crgw_lammps.domain.neighbourhood import Neighbourhood
from crgw_lammps.references.cage import CAGE_ATOMS, Cage
from crgw_lammps.references.frames import ANCHORS, LARGEST_COSINE
from crgw_lammps.references.tables import Tables
from crgw_lammps.references.voxels import MISS, voxel_of
from crgw_lammps.simd import (
    WIDTH,
    Lanes,
    aligned_zeros,
    gather,
    load,
    maximum,
    minimum,
    padded,
    spread,
    store,
    to_float,
    total,
)
from crgw_lammps.vectors import (
    Matrix,
    Vector,
    apply,
    column_at,
    cross,
    dot,
    matrix_at,
    minus,
    pair_frame,
    plus,
    product,
    scaled,
    set_matrix,
    set_vector,
    small_rotation,
    unit,
    vector_at,
)

_PAIRS = 16  # Room in the low bits of a seed's key for the pair that it came from.
# Further anchors stand in for pairs that lie on a line, as many do in a cubic cage.
_ENOUGH_PAIRS, _MOST_ANCHORS = ANCHORS * (ANCHORS - 1) // 2, ANCHORS + 2
NO_SEED = 1 << 30


class Pose(NamedTuple):
    """Takes an offset p in a neighbourhood to `scale * rotation @ p + shift` in a reference."""

    rotation: Matrix
    scale: float
    shift: Vector


class Seeds(NamedTuple):
    """One atom's seeds.

    Attributes:
        keys: for each reference frame, the cost and number of the atom's pair that suits it best.
        frames: of the atom's pairs.
        middle: (1, 3) their origin.
        directions: from there to the anchors.
        rows: (pairs, WIDTH) where the nearest atoms fall in the seed table.
    """

    keys: NDArray[np.int32]
    frames: NDArray[np.float64]
    middle: NDArray[np.float64]
    directions: NDArray[np.float64]
    rows: NDArray[np.int32]


def empty_seeds(tables: Tables) -> Seeds:
    keys = aligned_zeros(padded(len(tables.frames)), np.int32)
    return Seeds(
        keys,
        aligned_zeros((_PAIRS, 3, 3)),
        aligned_zeros((1, 3)),
        aligned_zeros((_MOST_ANCHORS, 3)),
        aligned_zeros((_PAIRS, WIDTH), np.int32),
    )


@step
def load_points(coordinates: NDArray[np.float32], start: int) -> Vector:
    return load(coordinates[0], start), load(coordinates[1], start), load(coordinates[2], start)


@step
def totals(lanes: Vector) -> Vector:
    return total(lanes[0]), total(lanes[1]), total(lanes[2])


@step
def _middle(cage: Cage, near: Neighbourhood) -> Vector:
    """As `Cage.middle`."""
    mass = zero = spread(0.0)
    moment = zero, zero, zero
    for start in range(0, CAGE_ATOMS, WIDTH):
        weight = maximum(minimum((cage.radius - load(near.lengths, start)) * (1 / cage.edge), 1), 0)
        mass += weight
        moment = plus(moment, scaled(load_points(near.offsets, start), weight))
    return scaled(totals(moment), 1.0 / (total(mass) + 1e-6))  # A hole's cage may be empty.


@step
def _own_frames(tables: Tables, near: Neighbourhood, count: int, seeds: Seeds) -> int:
    """Builds a frame from each usable pair of anchors, and counts them."""
    middle, pairs = _middle(tables.cage, near), 0
    set_vector(seeds.middle, 0, middle)
    for second in range(min(_MOST_ANCHORS, count - 1)):
        b = unit(minus(column_at(near.offsets, second + 1), middle))
        set_vector(seeds.directions, second, b)
        for first in range(second):
            a = vector_at(seeds.directions, first)
            set_matrix(seeds.frames, pairs, pair_frame(a, b))
            pairs += abs(dot(a, b)) < LARGEST_COSINE
        if pairs >= _ENOUGH_PAIRS:
            break
    return pairs


@step
def score_seeds(tables: Tables, near: Neighbourhood, count: int, seeds: Seeds) -> None:
    """Scores every frame of every reference against frames from the atom's nearest pairs."""
    pairs, columns = _own_frames(tables, near, count, seeds), len(seeds.keys)
    nearest = minus(load_points(near.offsets, 1), vector_at(seeds.middle, 0))
    first_rows = load(near.species, 1) * tables.seed_species_stride
    for pair in range(pairs):
        voxels = voxel_of(tables.seed_voxels, apply(matrix_at(seeds.frames, pair), nearest))
        store(seeds.rows[pair], 0, (first_rows + voxels) * columns)
    for start in range(0, columns, WIDTH):
        keys = spread(NO_SEED)
        for pair in range(pairs):
            costs = spread(0)
            for atom in range(WIDTH):
                costs += load(tables.seed_costs, seeds.rows[pair, atom] + start)
            keys = minimum(keys, costs * _PAIRS + pair)
        store(seeds.keys, start, keys)


@step
def best_seed(tables: Tables, site: int, seeds: Seeds) -> tuple[int, float]:
    """A reference's best frame, and its misfit from 0 to 1; far more if there is none."""
    best, best_key = 0, NO_SEED
    for frame in range(tables.first_frames[site], tables.first_frames[site + 1]):
        key = seeds.keys[np.uint32(frame)]
        best, best_key = (frame, key) if key < best_key else (best, best_key)
    return best, best_key / (_PAIRS * WIDTH * 255)


@step
def seeded_pose(tables: Tables, site: int, frame: int, seeds: Seeds) -> Pose:
    own_frame = matrix_at(seeds.frames, seeds.keys[frame] & (_PAIRS - 1))
    rotation = product(matrix_at(tables.frames, frame), own_frame)
    shift = minus(vector_at(tables.middles, site), apply(rotation, vector_at(seeds.middle, 0)))
    return Pose(rotation, 1.0, shift)


@step
def turned(pose: Pose, rotation: Matrix) -> Pose:
    return Pose(product(rotation, pose.rotation), pose.scale, apply(rotation, pose.shift))


@step
def posed(pose: Pose, points: Vector) -> Vector:
    return plus(scaled(apply(pose.rotation, points), pose.scale), pose.shift)


@step
def nearest_sites(
    tables: Tables, site: int, near: Neighbourhood, pose: Pose, start: int
) -> tuple[Vector, Vector, Lanes]:
    """For sixteen atoms: their posed offsets, the way to their nearest sites, and those sites."""
    points = posed(pose, load_points(near.offsets, start))
    first = load(near.species, start) * tables.species_strides[site] + tables.first_voxels[site]
    entries = gather(tables.nearest_sites, first + voxel_of(tables.site_voxels, points))
    x, y, z = (entries >> 8) & 255, (entries >> 16) & 255, entries >> 24
    targets = to_float(x - 128), to_float(y - 128), to_float(z - 128)
    targets = scaled(targets, tables.site_voxels.half_width / 127)
    return points, minus(targets, points), entries & 255


@step
def corrected(
    pose: Pose,
    stiffness: Matrix,
    mass: float,
    inertia: float,
    pull: Vector,
    torque: Vector,
    strain: float,
) -> Pose:
    """One Newton step, from weighted sums over atoms of 1, q.q, e, q x e and q.e."""
    moved = turned(pose, small_rotation(scaled(apply(stiffness, torque), 1.0 / inertia)))
    growth = 1.0 + strain / inertia
    return Pose(moved.rotation, pose.scale * growth, plus(moved.shift, scaled(pull, 1.0 / mass)))


@step
def refine(
    tables: Tables, site: int, near: Neighbourhood, pose: Pose, count: int
) -> tuple[Pose, float]:
    """Improves a pose on the nearest `count` atoms. Also returns the old one's misfit, 0 to 1."""
    zero = spread(0.0)
    mass, inertia, strain, misfit, depth_sum = zero, zero, zero, zero, zero
    pull, torque = (zero, zero, zero), (zero, zero, zero)
    for start in range(0, count, WIDTH):
        points, errors, _ = nearest_sites(tables, site, near, pose, start)
        miss = minimum(dot(errors, errors) * (1 / MISS**2), 1)
        depth = maximum(tables.radii[site] - load(near.lengths, start) * pose.scale, 0)
        misfit += miss * depth
        depth_sum += depth
        weight = 1 - miss
        errors = scaled(errors, weight)
        mass += weight
        inertia += dot(points, points) * weight
        strain += dot(points, errors)
        pull, torque = plus(pull, errors), plus(torque, cross(points, errors))
    stiffness = matrix_at(tables.stiffness, site)
    # The added constants keep the step short when next to nothing is near a site.
    sums = total(mass) + 0.1, total(inertia) + 0.1, totals(pull), totals(torque), total(strain)
    return corrected(pose, stiffness, *sums), total(misfit) / (total(depth_sum) + 1e-6)
