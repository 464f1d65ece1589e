"""Lists the ways in which two near neighbours of an atom can sit in a reference.

A pair of neighbours defines a set of coordinate axes. Laying an atom's axes on those of a pair in
the reference gives a first guess at the rotation between them. If the pairs correspond, the atom's
surroundings then coincide with the reference.
"""

import math
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.compile.decorators import inlined, kernel
from crgw_lammps.compile.vectors import (
    apply,
    apply_transposed,
    dot,
    matrix_at,
    minus,
    pair_axes,
    set_matrix,
    unit,
    vector_at,
)
from crgw_lammps.references.multipoles import SAME_ORIENTATION, mismatches
from crgw_lammps.references.sites import Site

# An atom's axes come from pairs among this many of its nearest neighbours, its anchors.
ANCHORS = 4
# Pairs closer to a straight line than this fix the rotation about it too loosely.
LARGEST_COSINE = 0.85

_RANK_SWAP = 1.2  # Thermal motion can reorder neighbours whose distances differ by this factor.
_SAME_DISTANCE = 0.03  # Two sets of axes are equivalent if they put all atoms this close together.
_ALIKE_DISTANCE = 0.25  # They are variants if they put the nearest shell this close together.


def axes_of(
    site: Site, centre: NDArray[np.float64], shell: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Returns the site's sets of axes that symmetry does not relate, and its variants.

    A variant is a further rotation to try after a first guess, and the first is the identity. The
    others nearly preserve the nearest `shell` atoms but not the whole environment, as in a
    polytype. A guess looks only at near atoms, so it cannot tell them apart.

    Args:
        centre: the origin of the axes, which is the centre of the site's cage.
    """
    lengths = site.lengths
    offsets = site.offsets - centre
    directions = offsets / np.maximum(np.linalg.norm(offsets, axis=1), 1e-9)[:, None]
    # In a stack of flat molecules, all the nearest are in one line, and the kernel looks past them.
    off_line = np.abs(directions[1:] @ directions[1]) < LARGEST_COSINE
    last = max(ANCHORS, int(off_line.argmax()) + 1)
    anchors = np.flatnonzero(lengths <= _RANK_SWAP * lengths[last])[1:]
    pairs = [
        (a, b)
        for a, b in permutations(anchors, 2)
        if lengths[a] <= _RANK_SWAP * lengths[b]
        and abs(directions[a] @ directions[b]) < (1 + LARGEST_COSINE) / 2
    ]
    codes = {accepted: code for code, accepted in enumerate(dict.fromkeys(site.occupants))}
    kinds = np.array([codes[accepted] for accepted in site.occupants], dtype=np.int64)
    inner = int(np.count_nonzero(lengths < 1.02 * lengths[shell]))
    pair_array = np.array(pairs, dtype=np.int64).reshape(-1, 2)
    axes, is_alike = _distinct_axes(offsets, kinds, pair_array, site.size, inner, _SAME_DISTANCE)
    if not len(axes):
        return axes, np.eye(3)[None]
    if site.orientations is None:
        return axes, axes[is_alike].transpose(0, 2, 1) @ axes[0]
    # A guess sees only the centres, so each of their symmetries that turns a molecule is a variant.
    every, is_alike = _distinct_axes(offsets, kinds, pair_array, site.size, inner, 0.0)
    variants: list[NDArray[np.float64]] = []
    for variant in every[is_alike].transpose(0, 2, 1) @ every[0]:
        if not any(_is_symmetry(site, variant @ earlier.T) for earlier in variants):
            variants.append(variant)
    return axes, np.array(variants)


def _is_symmetry(site: Site, rotation: NDArray[np.float64]) -> bool:
    """Whether a rotation takes each molecule of an environment onto one that points its way."""
    assert site.orientations is not None
    turned, around = site.offsets[: site.size] @ rotation.T, site.offsets[: 2 * site.size]
    gaps = np.linalg.norm(turned[:, None] - around, axis=2)
    if gaps.min(axis=1).max() > _SAME_DISTANCE:
        return False
    images = site.orientations[gaps.argmin(axis=1)]
    return bool(
        mismatches(images, site.orientations[: site.size], rotation).max() < SAME_ORIENTATION
    )


@inlined
def _coincide(
    offsets: NDArray[np.float64],
    kinds: NDArray[np.int64],
    axes: NDArray[np.float64],
    first: int,
    second: int,
    count: int,
    tolerance: float,
) -> bool:
    """Whether turning one set of axes into another takes `count` atoms onto like atoms."""
    # The search below stops early, as the offsets are sorted by distance from the central atom.
    # They are measured from the centre of its cage, though, so it needs some slack.
    slack = 2 * math.sqrt(dot(vector_at(offsets, 0), vector_at(offsets, 0))) + tolerance + 1e-6
    for atom in range(count):
        own = vector_at(offsets, atom)
        point = apply_transposed(matrix_at(axes, second), apply(matrix_at(axes, first), own))
        farthest = (math.sqrt(dot(own, own)) + slack) ** 2
        for other in range(len(offsets)):
            candidate = vector_at(offsets, other)
            gap = minus(point, candidate)
            if kinds[atom] == kinds[other] and dot(gap, gap) < tolerance**2:
                break
            if dot(candidate, candidate) > farthest:
                return False
        else:
            return False
    return True


@kernel
def _distinct_axes(
    offsets: NDArray[np.float64],
    kinds: NDArray[np.int64],
    pairs: NDArray[np.int64],
    size: int,
    inner: int,
    same_distance: float,
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Returns the inequivalent axes of the pairs, and whether each is a variant of the first."""
    axes = np.empty((2 * len(pairs), 3, 3))
    is_alike = np.empty(len(axes), np.bool_)
    count = 0
    for a, b in pairs:
        x, y, z = pair_axes(unit(vector_at(offsets, a)), unit(vector_at(offsets, b)))
        for chirality in (1.0, -1.0):
            set_matrix(axes, count, (x, y, (chirality * z[0], chirality * z[1], chirality * z[2])))
            for earlier in range(count):
                if _coincide(offsets, kinds, axes, count, earlier, size, same_distance):
                    break
            else:
                is_alike[count] = _coincide(offsets, kinds, axes, count, 0, inner, _ALIKE_DISTANCE)
                count += 1
    return axes[:count], is_alike[:count]
