"""The ways in which two near neighbours of an atom can sit in a reference.

A pair of neighbours spans a frame. If the pair is the right one, the reference seen from that
frame coincides with the atom's surroundings seen from its own.
"""

from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.compiled import kernel, step
from crgw_lammps.references.sites import Site
from crgw_lammps.vectors import (
    apply,
    dot,
    matrix_at,
    minus,
    pair_frame,
    set_matrix,
    unit,
    vector_at,
)

# An atom's frames come from pairs among this many of its nearest neighbours.
ANCHORS = 4
# Pairs closer to a straight line than this fix the rotation about it too loosely.
LARGEST_COSINE = 0.85

_RANK_SWAP = 1.2  # Thermal motion can reorder neighbours whose distances differ by this factor.
_SAME = 0.03
_ALIKE = 0.25


def frames_of(
    site: Site, middle: NDArray[np.float64], shell: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Returns the frames, one per symmetry orbit, and the rotations to try from any of them.

    Those rotations start with the identity. The rest nearly preserve the nearest `shell` atoms
    but not the whole environment, as in a polytype, so no seed can tell them apart.
    """
    lengths = site.lengths
    anchors = np.flatnonzero(lengths <= _RANK_SWAP * lengths[ANCHORS])[1:]
    offsets = site.offsets - middle
    directions = offsets / np.maximum(np.linalg.norm(offsets, axis=1), 1e-9)[:, None]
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
    frames, is_alike = _distinct_frames(offsets, kinds, pair_array, site.size, inner)
    if not len(frames):
        return frames, np.eye(3)[None]
    return frames, frames[is_alike].transpose(0, 2, 1) @ frames[0]


@step
def _look_the_same(
    offsets: NDArray[np.float64],
    kinds: NDArray[np.int64],
    frames: NDArray[np.float64],
    first: int,
    second: int,
    count: int,
    tolerance: float,
) -> bool:
    for atom in range(count):
        seen = apply(matrix_at(frames, first), vector_at(offsets, atom))
        for other in range(len(offsets)):
            gap = minus(seen, apply(matrix_at(frames, second), vector_at(offsets, other)))
            if kinds[atom] == kinds[other] and dot(gap, gap) < tolerance**2:
                break
        else:
            return False
    return True


@kernel
def _distinct_frames(
    offsets: NDArray[np.float64],
    kinds: NDArray[np.int64],
    pairs: NDArray[np.int64],
    size: int,
    inner: int,
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    frames = np.empty((2 * len(pairs), 3, 3))
    is_alike = np.empty(len(frames), np.bool_)
    count = 0
    for a, b in pairs:
        x, y, z = pair_frame(unit(vector_at(offsets, a)), unit(vector_at(offsets, b)))
        for hand in (1.0, -1.0):
            set_matrix(frames, count, (x, y, (hand * z[0], hand * z[1], hand * z[2])))
            for earlier in range(count):
                if _look_the_same(offsets, kinds, frames, count, earlier, size, _SAME):
                    break
            else:
                is_alike[count] = _look_the_same(offsets, kinds, frames, count, 0, inner, _ALIKE)
                count += 1
    return frames[:count], is_alike[:count]
