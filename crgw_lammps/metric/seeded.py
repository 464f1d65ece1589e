"""An upper bound on the least objective, from geometry.

1. Take a few triangles of atoms near the middle of x, and the triangles of y most like each.
2. Lay x over y on each pair of triangles, refine the best overlays and read off their matchings.
3. Drop, add and swap matches while the objective falls, and search on around the best results.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.metric.descent import descend
from crgw_lammps.metric.overlay import best_overlays
from crgw_lammps.metric.problem import UNMATCHED, Floats, Partners, Problem, Side, best_of_both_ways

# A triangle is a hub atom and two of its near neighbours. The anchors are those chosen from x.
_HUBS = 13
_NEIGHBOURS = 14
_ANCHOR_HUBS = 2
_ANCHORS = 4
_TRIANGLES_PER_ANCHOR = 200
_OVERLAYS_PER_ANCHOR = 8
_FINALISTS = 6
_PATIENCE = 40
# Ties in a perfect lattice must not be settled by the rounding that a rotation brings.
_DIGITS = 7


class _Triangles(NamedTuple):
    """Triangles on one side, hub first.

    Attributes:
        atoms: (k, 3) indices; one past the last atom stands for a pinned centre.
        corners: (k, 3, 3) positions.
        sides: (k, 3) lengths: from the hub to each other corner, and between those.
    """

    atoms: NDArray[np.int64]
    corners: Floats
    sides: Floats


def solve(problem: Problem) -> Partners:
    """The best matching found."""
    return best_of_both_ways(_search, problem)


def _search(problem: Problem) -> Partners:
    alike = np.isfinite(problem.link_costs)
    own = _triangles(problem.x, np.flatnonzero(alike.any(axis=1)), problem.pinned, _ANCHOR_HUBS)
    others = _triangles(problem.y, np.flatnonzero(alike.any(axis=0)), problem.pinned, _HUBS)
    # Of two equally good triangles, the one at the same depth in its region is the likelier.
    mismatches = np.pad(np.where(alike, 0.2 * problem.radial_changes(), np.inf), (0, 1))
    guesses = [np.full((1, len(alike)), UNMATCHED)]
    for anchor in _anchors(own):
        unlikeness = np.abs(others.sides - own.sides[anchor]).sum(axis=1)
        unlikeness += mismatches[own.atoms[anchor], others.atoms].sum(axis=1)
        closest = _ranked(unlikeness)[: min(_TRIANGLES_PER_ANCHOR, np.isfinite(unlikeness).sum())]
        corners = own.corners[anchor], others.corners[closest]
        guesses.append(best_overlays(problem, *corners, _OVERLAYS_PER_ANCHOR))
    starts = np.concatenate(guesses)
    costs = descend(problem, starts, patience=0)
    finalists = starts[np.unique(costs.round(_DIGITS), return_index=True)[1][:_FINALISTS]]
    return finalists[descend(problem, finalists, _PATIENCE).argmin()]


def _triangles(side: Side, atoms: NDArray[np.int64], pinned: bool, hubs: int) -> _Triangles:
    """Lists the triangles among `atoms`. With fewer than three atoms, corners repeat."""
    points = np.vstack([side.points, np.zeros(3)])
    # The atoms at a surface, or of a small molecule, may lie well away from the centre.
    middles = np.array([np.zeros(3), points[atoms].mean(axis=0)])
    depths = np.linalg.norm(points[atoms, None] - middles, axis=2).min(axis=1)
    centres = np.array([len(side.points)]) if pinned else atoms[_ranked(depths)[:hubs]]
    near = atoms[_ranked(np.linalg.norm(points[centres, None] - points[atoms], axis=2))]
    near = near[:, int(not pinned and len(atoms) > 1) :][:, :_NEIGHBOURS]
    count = near.shape[1]
    first, second = np.nonzero(~np.eye(count, dtype=bool) | (count == 1))
    triples = np.stack(np.broadcast_arrays(centres[:, None], near[:, first], near[:, second]), 2)
    corners = points[triples.reshape(-1, 3)]
    sides = np.linalg.norm(corners[:, [0, 0, 1]] - corners[:, [1, 2, 2]], axis=2)
    return _Triangles(triples.reshape(-1, 3), corners, sides)


def _anchors(triangles: _Triangles) -> list[int]:
    """Picks small, open triangles that share few atoms, so one stray atom cannot spoil all."""
    a, b, c = triangles.sides.T
    cosines = (a * a + b * b - c * c) / np.maximum(2 * a * b, 1e-12)
    flaws = (a + b) / max((a + b).min(), 1e-12) + cosines**4 * 2
    flaws += 0.2 * (triangles.atoms[:, 0] != triangles.atoms[0, 0])
    anchors = []
    for _ in range(min(_ANCHORS, len(flaws))):
        anchor = int(flaws.round(_DIGITS).argmin())
        anchors.append(anchor)
        shared = triangles.atoms[:, :, None] == triangles.atoms[anchor]
        flaws += shared.any(axis=2) @ [0.1, 0.5, 0.5]
        flaws[anchor] = np.inf
    return anchors


def _ranked(values: Floats) -> NDArray[np.int64]:
    return np.argsort(values.round(_DIGITS), kind="stable")
