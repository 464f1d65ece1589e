"""The regions that get a lattice each, one attempt after the other.

The first is the whole sample, which is all that a single crystal needs. The next are the grains of
what is left, the large ones first. The last are ever smaller blocks, which follow a crystal that is
bent or holds dislocations.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.defects.sample import Sample

_LEAST_INNER = 400, 4  # A large grain has this many inner atoms, and a small one this many.
_GRAIN_RIM = 3  # A grain's lattice is tried this many steps beyond its inner atoms.
_BLOCKS = 14.0, 9.0, 6.0, 4.5  # The edges of the blocks, in spacings.
_LEAST_LEFT = 0.6  # A seed of a block has this share of its neighbours labelled and not covered.


class Attempt(NamedTuple):
    """Regions that each get one lattice. The first four fields are as for `seeded_patches`.

    Attributes:
        is_wide: whether a region may hold a whole grain. Its lattice may then enclose damage, and
            may meet that of another grain here and there by chance.
    """

    regions: NDArray[np.int32]
    region_count: int
    is_candidate: NDArray[np.bool_]
    tries_unlabelled: bool = False
    is_wide: bool = True


def attempts(sample: Sample, rows: NDArray[np.int32]) -> Iterator[Attempt]:
    """Gives one attempt after the other. The caller fills `rows` in between."""
    yield Attempt(np.ones_like(rows), 1, rows == 0, tries_unlabelled=True)
    for least in _LEAST_INNER:
        yield _grains(sample, rows == 0, least)
    for number, edge in enumerate(_BLOCKS):
        is_left = sample.is_matched & (rows == 0)
        is_candidate = is_left & (sample.neighbours.share(is_left) >= _LEAST_LEFT)
        if number == 0:
            is_candidate = sample.share_around(rows == 0) == 1
        regions, count = _blocks(sample, edge, is_candidate)
        yield Attempt(regions, count, is_candidate, number == 0, is_wide=False)


def _grains(sample: Sample, is_left: NDArray[np.bool_], least: int) -> Attempt:
    """A boundary or a planar fault has other labels than the crystal, and so parts inner atoms."""
    domain, is_inner = sample.domain, sample.is_inner & is_left
    regions, count = sample.components(is_inner)
    count = int((domain.ranks.sum(np.bincount(regions, minlength=count + 1))[1:] >= least).sum())
    regions[regions > count] = 0
    is_candidate = regions > 0
    for _ in range(_GRAIN_RIM if count else 0):
        nearest = sample.neighbours.least(np.where(regions, regions, np.inf).astype(np.float32))
        is_reached = (regions == 0) & (nearest < np.inf)
        regions[is_reached] = nearest[is_reached]
    return Attempt(regions, count, is_candidate)


def _blocks(
    sample: Sample, edge: float, is_candidate: NDArray[np.bool_]
) -> tuple[NDArray[np.int32], int]:
    """Numbers the blocks that hold a candidate. Returns each atom's, and how many there are."""
    box, length = sample.domain.box, edge * sample.domain.spacing
    per_edge = np.where(box.periodic, np.maximum(np.rint(box.heights / length), 1), 1 / length)
    # Each size has its own shift, so that a seam of one is not a seam of the next.
    blocks = np.floor(box.fractional(sample.positions) * per_edge + 0.137 * edge).astype(np.int64)
    blocks %= np.where(box.periodic, per_edge, 2**20).astype(np.int64)
    keys = blocks @ [2**40, 2**20, 1]
    wanted = sample.domain.ranks.gather_objects(np.unique(keys[is_candidate]))
    known = np.unique(np.concatenate([[-1], *wanted]))
    regions = known.searchsorted(keys, "right") - 1
    return np.where(known[regions] == keys, regions, 0).astype(np.int32), len(known) - 1
