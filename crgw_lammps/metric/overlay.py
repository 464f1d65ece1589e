"""Lay one set of points over another by way of two triangles, and read off a matching."""

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.compile.decorators import inlined, kernel
from crgw_lammps.compile.vectors import (
    apply,
    cross,
    dot,
    plus,
    scaled,
    set_vector,
    small_rotation,
    vector_at,
)
from crgw_lammps.metric.problem import NEGLIGIBLE, UNMATCHED, Floats, Partners, Problem

_REFINEMENTS = 2
_TURNS_PER_REFINEMENT = 3
# A point counts as found within this share of the usual gap between nearest neighbours.
_REACH = 0.55


def best_overlays(problem: Problem, anchor: Floats, triangles: Floats, count: int) -> Partners:
    """Up to `count` matchings, from the best ways to lay `anchor` on one of `triangles`.

    Args:
        anchor: (3, 3) the corners of a triangle in x.
        triangles: (k, 3, 3) those of triangles in y. Each is tried in both chiralities.
    """
    origins, axes = _origins_and_axes(np.concatenate([anchor[None], triangles]), problem.pinned)
    coordinates = (problem.x.points - origins[0]) @ axes[0].T
    origins = np.concatenate([origins[1:], origins[1:]])
    axes = np.concatenate([axes[1:], axes[1:] * [[1], [1], [-1]]])
    separations = problem.x.separations
    gaps = np.where(separations > 0, separations, separations.max() or 1.0).min(axis=1)
    # Atoms on the boundary are cheap to drop, but they still say which way x lies.
    weights = problem.x.drop_costs + 0.2 * problem.x.drop_costs.max() + NEGLIGIBLE
    species_costs = np.where(np.isfinite(problem.link_costs), 0.0, np.inf)
    matchings = np.full((count, len(coordinates)), UNMATCHED)
    found = _overlay(
        coordinates,
        weights / weights.sum(),
        problem.y.points,
        species_costs,
        (_REACH * np.median(gaps)) ** 2,
        origins,
        axes,
        problem.pinned,
        matchings,
    )
    return matchings[:found]


def _origins_and_axes(triangles: Floats, pinned: bool) -> tuple[Floats, Floats]:
    """Gives each triangle an origin and three axes. If it is a line, two are arbitrary."""
    sides = triangles[:, 1:] - triangles[:, :1]
    spanning = np.stack([sides[:, 0] + sides[:, 1], sides[:, 0] - sides[:, 1]], axis=2)
    spanning[:, :, 0] += 1e-6 * sides[:, 0]  # The two sides may cancel.
    axes, upper = np.linalg.qr(spanning, mode="complete")
    axes[:, :, :2] *= np.where(upper[:, None, [0, 1], [0, 1]] < 0, -1, 1)
    return triangles[:, 0] if pinned else triangles.mean(axis=1), axes.transpose(0, 2, 1).copy()


@kernel
def _overlay(
    coordinates: Floats,
    weights: Floats,
    targets: Floats,
    species_costs: Floats,
    reach_squared: float,
    origins: Floats,
    axes: Floats,
    pinned: bool,
    matchings: Partners,
) -> int:
    """Fill the first rows of `matchings` from the axes that fit best; return how many."""
    count = len(coordinates)
    placed, nearest = np.empty((count, 3)), np.empty(count, np.int64)
    misses = np.empty(count)
    scores, kept_axes = np.empty(len(matchings)), np.empty(len(matchings), np.int64)
    found = worst = 0
    for choice in range(len(origins)):
        limit = scores[worst] if found == len(scores) else np.inf
        score = 0.0
        for atom in range(count):
            _place(coordinates, atom, origins[choice], axes[choice], placed)
            score += (
                weights[atom] * _nearest(placed, atom, targets, species_costs, reach_squared)[1]
            )
            if score >= limit:
                break
        # Equal scores come from axes that a symmetry makes equivalent.
        for kept in range(found):
            if abs(scores[kept] - score) < NEGLIGIBLE:
                limit = 0.0
        if score < limit:
            slot = found if found < len(scores) else worst
            scores[slot], kept_axes[slot], found = score, choice, max(found, slot + 1)
            for kept in range(found):
                worst = kept if scores[kept] > scores[worst] else worst
    for kept in range(found):
        for atom in range(count):
            _place(coordinates, atom, origins[kept_axes[kept]], axes[kept_axes[kept]], placed)
        for refinement in range(_REFINEMENTS + 1):
            for atom in range(count):
                nearest[atom], misses[atom] = _nearest(
                    placed, atom, targets, species_costs, reach_squared
                )
            for _ in range(_TURNS_PER_REFINEMENT if refinement < _REFINEMENTS else 0):
                _turn_towards(placed, targets, nearest, weights, pinned)
        for atom in range(count):
            matchings[kept, atom] = nearest[atom]
            for other in range(atom):
                if nearest[atom] != UNMATCHED and matchings[kept, other] == nearest[atom]:
                    matchings[kept, atom if misses[atom] >= misses[other] else other] = UNMATCHED
    return found


@inlined
def _place(coordinates: Floats, atom: int, origin: Floats, axes: Floats, placed: Floats) -> None:
    """Puts an atom, whose coordinates are in its own triangle's axes, into these axes."""
    u, v, w = coordinates[atom, 0], coordinates[atom, 1], coordinates[atom, 2]
    for axis in range(3):
        placed[atom, axis] = (
            origin[axis] + u * axes[0, axis] + v * axes[1, axis] + w * axes[2, axis]
        )


@inlined
def _nearest(
    placed: Floats, atom: int, targets: Floats, species_costs: Floats, reach_squared: float
) -> tuple[int, float]:
    """The closest target of like species within reach, and the square of the miss."""
    nearest, least = UNMATCHED, reach_squared
    for target in range(len(targets)):
        miss = species_costs[atom, target]
        for axis in range(3):
            miss += (placed[atom, axis] - targets[target, axis]) ** 2
        if miss < least:
            nearest, least = target, miss
    return nearest, least


@inlined
def _turn_towards(
    placed: Floats, targets: Floats, nearest: NDArray[np.int64], weights: Floats, pinned: bool
) -> None:
    """One step of a rigid least-squares fit: turn along the torque, then shift along the force.

    Unlike a singular-value fit, this keeps the chirality of a flat or collinear set of points.
    """
    torque, inertia = (0.0, 0.0, 0.0), NEGLIGIBLE / 2
    for atom in range(len(placed)):
        if nearest[atom] != UNMATCHED:
            point, target = vector_at(placed, atom), vector_at(targets, nearest[atom])
            torque = plus(torque, scaled(cross(point, target), weights[atom]))
            inertia += weights[atom] * dot(point, point)
    rotation = small_rotation(scaled(torque, 1 / inertia))
    for atom in range(len(placed)):
        set_vector(placed, atom, apply(rotation, vector_at(placed, atom)))
    for axis in range(0 if pinned else 3):
        shift, total = 0.0, NEGLIGIBLE
        for atom in range(len(placed)):
            if nearest[atom] != UNMATCHED:
                shift += weights[atom] * (targets[nearest[atom], axis] - placed[atom, axis])
                total += weights[atom]
        for atom in range(len(placed)):
            placed[atom, axis] += shift / total
