"""Finding the smallest part of the script's box that repeats."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from crgw_lammps.sampling.material.material import Floats, Repeats, heights_of

_TOLERANCE = 1e-3  # This is in spacings, and allows for coordinates with few digits.
_SYMMETRY_TOLERANCE = 0.1  # This too is in spacings.
_MOST_ORDERED_GROUP, _LEAST_MIXED_SITES = 15, 8


def find_unit(
    cell: Floats, fractions: Floats, kinds: NDArray[np.int64]
) -> tuple[Repeats, NDArray[np.int64]]:
    """Returns how often the atoms repeat along each edge, and the indices of those of one unit."""
    heights = heights_of(cell)
    tolerance = _TOLERANCE * np.cbrt(np.prod(cell.diagonal()) / len(kinds))

    def wrapped(shifted: Floats) -> Floats:
        return (shifted % 1 * heights) % heights  # The second % catches what rounds up to an edge.

    tree, common = cKDTree(wrapped(fractions), boxsize=heights), np.gcd.reduce(np.bincount(kinds))
    repeats = []
    for axis in np.eye(3):
        for count in (k for k in range(common, 0, -1) if common % k == 0):
            misses, images = tree.query(wrapped(fractions + axis / count))
            if misses.max() < tolerance and (kinds[images] == kinds).all():
                break
        repeats.append(count)
        common //= count
    return tuple(repeats), first_unit(fractions, tuple(repeats))


def first_unit(fractions: Floats, repeats: Repeats) -> NDArray[np.int64]:
    """Returns the indices of one of each set of points that the repeats take into each other."""
    is_first = np.ones(len(fractions), bool)
    for axis, count in zip(np.eye(3), repeats, strict=True):
        # Of each row of images, the one that is nearest the start of this edge stays. A common
        # offset keeps a layer that lies right on a face from being taken twice.
        along = fractions @ axis * count
        layers = np.sort(along % 1)
        gaps = np.diff(layers, append=layers[0] + 1)
        offset = layers[gaps.argmax()] + gaps.max() / 2
        is_first &= (along - offset) % count < 1
    return np.flatnonzero(is_first)


def is_solid_solution(cell: Floats, fractions: Floats, kinds: NDArray[np.int64]) -> bool:
    """Returns whether several kinds of atom lie on a simple lattice in no pattern."""
    import spglib

    from crgw_lammps.identify.symmetry import call_spglib

    cell = cell / np.cbrt(np.prod(cell.diagonal()) / len(kinds))  # spglib hangs on SI lengths.
    blind, full = (
        call_spglib(spglib.get_symmetry_dataset, (cell, fractions, numbers), _SYMMETRY_TOLERANCE)
        for numbers in (np.zeros_like(kinds), kinds)
    )
    if not (blind and full):
        return False
    sites = [len(set(one.mapping_to_primitive.tolist())) for one in (blind, full)]
    return full.number <= _MOST_ORDERED_GROUP and sites[1] >= _LEAST_MIXED_SITES * sites[0]
