"""Aligning a neighbourhood with a reference: guess a rotation, then refine it by least squares.

The atom's nearest few neighbours are its anchors. Each pair of anchors defines a set of axes, and
so does each like pair in the reference. Laying one set of axes on the other gives a guess at the
rotation, which is scored by how near the 16 nearest atoms then come to sites.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.compile.decorators import inlined
from crgw_lammps.compile.simd import (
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
    sum_of_loads,
    to_float,
    total,
)
from crgw_lammps.compile.vectors import (
    Matrix,
    Vector,
    apply,
    column_at,
    cross,
    dot,
    matrix_at,
    minus,
    pair_axes,
    plus,
    product,
    scaled,
    set_matrix,
    set_vector,
    small_rotation,
    unit,
    vector_at,
)
from crgw_lammps.domain.neighbourhood import Neighbourhood
from crgw_lammps.references.axes import ANCHORS, LARGEST_COSINE
from crgw_lammps.references.cage import CAGE_ATOMS, Cage
from crgw_lammps.references.tables import Tables
from crgw_lammps.references.voxels import BEST_SCORE, MISS, NO_SITE, voxel_of

# There is room for this many pairs of anchors; MOST_ANCHORS make 15. A guess is stored as the key
# `cost * _PAIRS + pair`. The least key then has the least cost, and its low four bits say which
# pair that came from, so one vector minimum does the work of a search.
_PAIRS = 16
_ENOUGH_PAIRS = ANCHORS * (ANCHORS - 1) // 2  # No more anchors are added once there are this many.
# Two anchors in line with the atom define no axes. A cubic cage has many such pairs, so up to two
# further anchors may be added.
MOST_ANCHORS = ANCHORS + 2
NO_GUESS = 1 << 30  # This key is larger than that of any real guess.


class Alignment(NamedTuple):
    """A rotation, a scale and a shift that lay a neighbourhood on a reference.

    An offset p in the neighbourhood goes to `scale * rotation @ p + shift`.
    """

    rotation: Matrix
    scale: float
    shift: Vector


class Guesses(NamedTuple):
    """The working arrays for one atom's guesses at a rotation.

    Attributes:
        keys: (padded sets,) for each set of axes of any reference, the key of the atom's pair of
            anchors that fits it best.
        axes: (_PAIRS, 3, 3) the axes that each of the atom's pairs defines.
        origin: (1, 3) the origin of those axes, which is the centre of the atom's cage.
        directions: (MOST_ANCHORS, 3) unit vectors from the origin to the anchors.
        rows: (_PAIRS, WIDTH) for each pair, the index in the table of scores at which the row for
            each of the 16 nearest atoms starts.
    """

    keys: NDArray[np.int32]
    axes: NDArray[np.float64]
    origin: NDArray[np.float64]
    directions: NDArray[np.float64]
    rows: NDArray[np.int32]


def empty_guesses(tables: Tables) -> Guesses:
    keys = aligned_zeros(padded(len(tables.axes)), np.int32)
    return Guesses(
        keys=keys,
        axes=aligned_zeros((_PAIRS, 3, 3)),
        origin=aligned_zeros((1, 3)),
        directions=aligned_zeros((MOST_ANCHORS, 3)),
        rows=aligned_zeros((_PAIRS, WIDTH), np.int32),
    )


@inlined
def load_points(coordinates: NDArray[np.float32], start: int) -> Vector:
    """Loads sixteen points from a (3, n) array, beginning at column `start`."""
    return load(coordinates[0], start), load(coordinates[1], start), load(coordinates[2], start)


@inlined
def totals(lanes: Vector) -> Vector:
    """Adds sixteen vectors up to one."""
    return total(lanes[0]), total(lanes[1]), total(lanes[2])


@inlined
def _cage_centre(cage: Cage, near: Neighbourhood) -> Vector:
    """Returns the weighted mean offset of the nearest atoms, as `Cage.centre` does in NumPy."""
    mass = zero = spread(0.0)
    moment = zero, zero, zero
    for start in range(0, CAGE_ATOMS, WIDTH):
        weight = maximum(minimum((cage.radius - load(near.lengths, start)) * (1 / cage.edge), 1), 0)
        mass += weight
        moment = plus(moment, scaled(load_points(near.offsets, start), weight))
    # The 1e-6 avoids a division by zero, since the cage of a probe in a hole may be empty.
    return scaled(totals(moment), 1.0 / (total(mass) + 1e-6))


@inlined
def start_guesses(tables: Tables, near: Neighbourhood, guesses: Guesses) -> None:
    """Sets the origin of the atom's axes, and the direction from there to its first anchor."""
    set_vector(guesses.origin, 0, _cage_centre(tables.cage, near))
    set_vector(
        guesses.directions, 0, unit(minus(column_at(near.offsets, 1), vector_at(guesses.origin, 0)))
    )


@inlined
def _first_off_line(near: Neighbourhood, count: int, guesses: Guesses, place: int) -> int:
    """Skips the atoms in line with the first anchor, as those of a stack of flat molecules are."""
    origin, line = vector_at(guesses.origin, 0), vector_at(guesses.directions, 0)
    while place < count:
        if abs(dot(line, unit(minus(column_at(near.offsets, place), origin)))) < LARGEST_COSINE:
            break
        place += 1
    return place


@inlined
def add_pairs(
    tables: Tables, near: Neighbourhood, count: int, guesses: Guesses, anchors: range, pairs: int
) -> int:
    """Pairs further anchors with those before them, and fills `guesses.axes` and `guesses.rows`.

    Args:
        count: the number of places that are filled in `near`.
        anchors: the anchors to add. Anchor 0 is the nearest neighbour.
        pairs: the number of usable pairs so far.

    Returns:
        The new number of usable pairs.
    """
    origin, earlier_pairs, place = vector_at(guesses.origin, 0), pairs, anchors.start
    for second in anchors:
        place += 1
        if second == ANCHORS and not pairs:
            place = _first_off_line(near, count, guesses, place)
        if place >= count:
            break
        b = unit(minus(column_at(near.offsets, place), origin))
        set_vector(guesses.directions, second, b)
        for first in range(second):
            a = vector_at(guesses.directions, first)
            set_matrix(guesses.axes, pairs, pair_axes(a, b))
            # A pair that is nearly in line is not counted, so the next one overwrites it.
            pairs += abs(dot(a, b)) < LARGEST_COSINE
        if pairs >= _ENOUGH_PAIRS:
            break
    nearest = minus(load_points(near.offsets, 1), origin)
    first_rows = load(near.species, 1) * tables.guess_species_stride
    for pair in range(earlier_pairs, pairs):
        voxels = voxel_of(tables.guess_voxels, apply(matrix_at(guesses.axes, pair), nearest))
        store(guesses.rows[pair], 0, (first_rows + voxels) * len(guesses.keys))
    return pairs


@inlined
def score_guesses(
    tables: Tables, reference: int, pairs: range, guesses: Guesses, scored: int
) -> int:
    """Scores each of a reference's sets of axes against these pairs, and updates `guesses.keys`.

    Sixteen sets are scored at a time, so a call may also cover sets of the next references.

    Args:
        scored: the sets before this index are done already. It is 0 for the first reference.

    Returns:
        The value of `scored` for the next reference.
    """
    # `& -WIDTH` rounds down to a multiple of WIDTH.
    start = max(tables.first_axes[reference] & -WIDTH, scored)
    while start < tables.first_axes[reference + 1]:
        keys = load(guesses.keys, start) if pairs.start else spread(NO_GUESS)
        for pair in pairs:
            costs = WIDTH * BEST_SCORE - sum_of_loads(
                tables.guess_scores, guesses.rows[pair], start
            )
            keys = minimum(keys, costs * _PAIRS + pair)
        store(guesses.keys, start, keys)
        start += WIDTH
    return start


@inlined
def best_guess(tables: Tables, reference: int, guesses: Guesses) -> tuple[int, float]:
    """Returns the index of a reference's best set of axes, and the misfit of that guess.

    The misfit runs from 0 to 1. It is far above 1 if there was no guess to score.
    """
    best, best_key = 0, NO_GUESS
    for axes in range(tables.first_axes[reference], tables.first_axes[reference + 1]):
        key = guesses.keys[np.uint32(axes)]
        best, best_key = (axes, key) if key < best_key else (best, best_key)
    return best, best_key / (_PAIRS * WIDTH * BEST_SCORE)


@inlined
def guessed_alignment(tables: Tables, reference: int, axes: int, guesses: Guesses) -> Alignment:
    """Returns the guess that lays the atom's best pair on the reference's set of axes `axes`.

    The shift makes the centres of the two cages coincide.
    """
    own_axes = matrix_at(guesses.axes, guesses.keys[axes] & (_PAIRS - 1))
    rotation = product(matrix_at(tables.axes, axes), own_axes)
    shift = minus(
        vector_at(tables.cage_centres, reference), apply(rotation, vector_at(guesses.origin, 0))
    )
    return Alignment(rotation, 1.0, shift)


@inlined
def rotated(alignment: Alignment, rotation: Matrix) -> Alignment:
    """Returns the alignment followed by a further rotation about the reference's centre."""
    return Alignment(
        product(rotation, alignment.rotation), alignment.scale, apply(rotation, alignment.shift)
    )


@inlined
def aligned(alignment: Alignment, points: Vector) -> Vector:
    """Takes offsets in the neighbourhood to positions in the reference."""
    return plus(scaled(apply(alignment.rotation, points), alignment.scale), alignment.shift)


@inlined
def nearest_sites(
    tables: Tables, reference: int, near: Neighbourhood, alignment: Alignment, start: int
) -> tuple[Vector, Vector, Lanes]:
    """Looks up the nearest like site for each of the sixteen atoms from place `start` on.

    Returns:
        The aligned positions of the atoms, the vectors from there to the sites, and the numbers of
            the sites. The number is NO_SITE if no site is near, or if it lies outside the radius.
    """
    points = aligned(alignment, load_points(near.offsets, start))
    first = (
        load(near.species, start) * tables.species_strides[reference]
        + tables.first_voxels[reference]
    )
    entries = gather(tables.nearest_sites, first + voxel_of(tables.site_voxels, points))
    # An entry packs four bytes, so that one load does the work of four. The lowest is NO_SITE minus
    # the site's number. The others are its x, y and z, scaled to -127..127 and raised by 128.
    x, y, z = (entries >> 8) & 255, (entries >> 16) & 255, entries >> 24
    targets = to_float(x - 128), to_float(y - 128), to_float(z - 128)
    targets = scaled(targets, tables.site_voxels.half_width / 127)
    return points, minus(targets, points), NO_SITE - (entries & 255)


@inlined
def corrected(
    alignment: Alignment,
    inverse_inertia: Matrix,
    mass: float,
    inertia: float,
    force: Vector,
    torque: Vector,
    stretch: float,
) -> Alignment:
    """Improves an alignment by one Newton step towards the least sum of squared errors.

    Picture a spring from each aligned atom q to its site, with extension e. The net force of the
    springs shifts the atoms, their torque rotates them, and their outward pull scales them. The
    sums below run over the atoms, and may be weighted.

    Args:
        inverse_inertia: the inverse of the reference's inertia tensor, for an `inertia` of 1.
        mass: the sum of 1.
        inertia: the sum of q . q.
        force: the sum of e.
        torque: the sum of q x e.
        stretch: the sum of q . e.
    """
    moved = rotated(
        alignment, small_rotation(scaled(apply(inverse_inertia, torque), 1.0 / inertia))
    )
    growth = 1.0 + stretch / inertia
    return Alignment(
        moved.rotation, alignment.scale * growth, plus(moved.shift, scaled(force, 1.0 / mass))
    )


@inlined
def refine(
    tables: Tables, reference: int, near: Neighbourhood, alignment: Alignment, count: int
) -> tuple[Alignment, float]:
    """Improves an alignment by one step of least squares on the nearest `count` atoms.

    Returns:
        The new alignment, and the misfit of the old one. The misfit is the mean over the atoms of
            (distance to the site / MISS)^2, with each term capped at 1 and weighted by the atom's
            depth.
    """
    zero = spread(0.0)
    mass, inertia, stretch, misfit, depth_sum = zero, zero, zero, zero, zero
    force, torque = (zero, zero, zero), (zero, zero, zero)
    for start in range(0, count, WIDTH):
        points, errors, _ = nearest_sites(tables, reference, near, alignment, start)
        miss = minimum(dot(errors, errors) * (1 / MISS**2), 1)
        depth = maximum(tables.radii[reference] - load(near.lengths, start) * alignment.scale, 0)
        misfit += miss * depth
        depth_sum += depth
        weight = 1 - miss
        errors = scaled(errors, weight)
        mass += weight
        inertia += dot(points, points) * weight
        stretch += dot(points, errors)
        force, torque = plus(force, errors), plus(torque, cross(points, errors))
    inverse_inertia = matrix_at(tables.inverse_inertia, reference)
    # The added constants keep the step short when next to nothing lies near a site.
    sums = total(mass) + 0.1, total(inertia) + 0.1, totals(force), totals(torque), total(stretch)
    return corrected(alignment, inverse_inertia, *sums), total(misfit) / (total(depth_sum) + 1e-6)
