"""Covering the crystal with as few uniformly strained lattices as will fit. Each is a patch."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.defects.attempts import attempts
from crgw_lammps.analyses.defects.pockets import enclosing_patches
from crgw_lammps.analyses.defects.sample import Sample
from crgw_lammps.analyses.defects.seeds import seeded_patches
from crgw_lammps.analyses.defects.territory import grown, territory_of
from crgw_lammps.analyses.defects.whole_box import through_box
from crgw_lammps.analyses.lattices.fit import Patches

# A patch spreads by this many layers over a seam, where this share of the atoms are on their sites.
_SEAM_LAYERS, _LEAST_IN_SEAM = 2, 0.75


class Cover(NamedTuple):
    """The patches, which every rank has, and this rank's atoms in them.

    Attributes:
        rows: (n,) each atom's patch, or 0 for none.
        is_in_pocket: (n,) true for damage that got the lattice of the crystal around it.
        is_dense: whether the sample is one crystal that is damaged throughout.
        is_forced: whether such damage got its lattice although it is not enclosed.
    """

    patches: Patches
    rows: NDArray[np.int32]
    is_in_pocket: NDArray[np.bool_]
    is_dense: bool
    is_forced: bool = False


def covered(sample: Sample) -> Cover:
    """All ranks must call it."""
    ranks, count, is_dense = sample.domain.ranks, sample.domain.count, False
    patches = Patches.of(np.array([-1]), np.zeros((1, 3)), np.zeros((1, 3, 3)))
    rows, (is_on_site, is_in_pocket) = np.zeros(count, np.int32), np.zeros((2, count), np.bool_)
    for number, attempt in enumerate(attempts(sample, rows)):
        regions = attempt.regions
        seeded = seeded_patches(sample, *attempt[:4]) if attempt.region_count else None
        if seeded is None or seeded.bases.max() < 0:
            continue
        new = territory_of(sample, grown(sample, seeded, regions), regions, is_on_site)
        if number == 0:
            new, is_dense = through_box(sample, new)
        is_taken = new.is_held & (rows == 0)
        if attempt.is_wide and ranks.any(not is_taken.all()):
            is_taken = _largest_parts(sample, is_taken, regions, len(seeded.bases))
        is_on_site |= is_taken & new.is_on_site
        rows[is_taken] = regions[is_taken] + len(patches.bases) - 1
        patches = patches.followed_by(new.patches)
        if attempt.is_wide and ranks.any(not rows.all()):
            hosts = enclosing_patches(sample, patches, rows)
            rows += hosts
            is_in_pocket |= hosts > 0
        if not ranks.any(not rows.all()):
            return Cover(patches, rows, is_in_pocket, is_dense)
        if is_dense:
            return Cover(patches, np.ones_like(rows), ~is_taken, is_dense, is_forced=True)
    _close_seams(sample, patches, rows, is_on_site)
    return Cover(patches, rows, is_in_pocket, is_dense)


def _close_seams(
    sample: Sample, patches: Patches, rows: NDArray[np.int32], is_on_site: NDArray[np.bool_]
) -> None:
    """Lets patches spread over the slivers of good crystal that are left between them."""
    for _ in range(_SEAM_LAYERS if len(patches.bases) > 2 else 0):
        # The later patch is the smaller, and so fits better.
        nearest = sample.neighbours.greatest(rows.astype(np.float32)).astype(np.int32) * (rows == 0)
        seam = territory_of(sample, patches, nearest, is_on_site)
        is_taken = seam.shares >= _LEAST_IN_SEAM
        if not sample.domain.ranks.any(is_taken.any()):
            break
        rows[is_taken] = nearest[is_taken]
        is_on_site |= is_taken & seam.is_on_site


def _largest_parts(
    sample: Sample, is_taken: NDArray[np.bool_], regions: NDArray[np.int32], rows: int
) -> NDArray[np.bool_]:
    """Keeps the largest connected part of each region."""
    parts, count = sample.components(is_taken, regions)
    largest = np.full(rows, count + 1)
    np.minimum.at(largest, regions[is_taken], parts[is_taken])
    return np.array(parts == sample.domain.ranks.least(largest).take(regions))
