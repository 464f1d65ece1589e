"""Finds the symmetry of a motif, which is a reference with no cell."""

from itertools import permutations, product

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.references.crystal import Crystal

_INNER_ATOMS = 64  # A wrong rotation is dropped after this many atoms, which saves trying them all.
_SHIFTS = 300
_LEAST_OVERLAP = 0.1


def motif_rotations(crystal: Crystal, tolerance: float) -> NDArray[np.float64]:
    """Returns the (k, 3, 3) rotations and reflections about the centre that leave a motif alone.

    It tries each way of taking two atoms near the centre to two others.
    """
    from scipy.spatial import KDTree

    offsets = crystal.positions[1:] - crystal.positions[0]
    order = np.argsort(np.linalg.norm(offsets, axis=1))
    nearest = offsets[order[:16]]
    if np.linalg.matrix_rank(nearest) < 2 or not nearest[0].any():
        return np.eye(3)[None]
    length = np.linalg.norm(nearest[0])
    first, second = nearest[0], max(nearest, key=lambda b: np.linalg.norm(np.cross(nearest[0], b)))
    to_basis = np.linalg.inv([first, second, np.cross(first, second) / length])
    # A fourth coordinate keeps unlike species apart.
    heights = {accepted: k * length for k, accepted in enumerate(set(crystal.occupants))}
    points = np.column_stack([offsets, [heights[one] for one in crystal.occupants[1:]]])[order]
    tree, turn, rotations = KDTree(points, balanced_tree=False), np.eye(4), []
    for (a, b), chirality in product(permutations(nearest, 2), (1, -1)):
        turn[:3, :3] = candidate = to_basis @ [a, b, chirality * np.cross(a, b) / length]
        if np.allclose(candidate @ candidate.T, np.eye(3), atol=tolerance) and all(
            tree.query(some @ turn)[0].max() < tolerance * length
            for some in (points[:_INNER_ATOMS], points)
        ):
            left, _, right = np.linalg.svd(candidate)
            rotations.append(left @ right)
    return np.array(rotations)


def is_piece_of_crystal(crystal: Crystal, tolerance: float) -> bool:
    """Whether some shift takes every atom onto another, or else to a place that is clearly empty.

    Heat, or a second grain, would leave some atoms near others and yet not on them.
    """
    from scipy.spatial import KDTree

    offsets = crystal.positions - crystal.positions[0]
    offsets = offsets[np.argsort(np.linalg.norm(offsets, axis=1))]
    tree = KDTree(offsets, balanced_tree=False)
    bond = np.quantile(tree.query(offsets[:_SHIFTS], 2)[0][:, 1], 0.05)

    def fits(points: NDArray[np.float64]) -> bool:
        gaps = tree.query(points, distance_upper_bound=0.8 * bond)[0]
        met = gaps[np.isfinite(gaps)]
        return len(met) > _LEAST_OVERLAP * len(points) and met.max() < tolerance * bond

    sample = offsets[:: len(offsets) // _SHIFTS + 1]
    return any(
        fits(offsets[:_INNER_ATOMS] + shift) and fits(sample + shift) and fits(offsets + shift)
        for shift in offsets[1:_SHIFTS]
    )
