"""How far each region's lattice holds."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.defects import DEFECT_RANGE
from crgw_lammps.analyses.defects.sample import Sample
from crgw_lammps.analyses.lattices.fit import (
    Patches,
    Placed,
    members_of,
    placed,
    refitted,
    repeating_with_box,
)

_GROWTH = 2.2  # Each fit reaches this many times as far from the seed as the one before.
# A lattice holds where this share of the atoms around are on its sites. By chance, a tenth of the
# atoms of a melt are, and a third in 2D.
_LEAST_ON_SITE = 0.6
# A domain of other order has 25 to 50% of its atoms on wrong sites, far more than antisites give.
_MOST_WRONG = 1 / 6
_SPARSER = 1.07  # Without a third of its sites, a crystal has neighbours this much farther away.


class Territory(NamedTuple):
    """How this rank's atoms fit the lattices of their regions.

    Attributes:
        is_on_site: (n,) whether the atom is on a site.
        shares: (n,) the share of the atoms around it that are, or 0 if it has no lattice.
        is_other_order: (n,) whether it is in another domain or phase that is on the same sites.
    """

    patches: Patches
    is_on_site: NDArray[np.bool_]
    shares: NDArray[np.float32]
    is_other_order: NDArray[np.bool_]

    @property
    def is_held(self) -> NDArray[np.bool_]:
        """Says which atoms the lattice takes."""
        return (self.shares >= _LEAST_ON_SITE) & ~self.is_other_order


def grown(sample: Sample, patches: Patches, regions: NDArray[np.int32]) -> Patches:
    """Fits each lattice ever farther from its seed, so that no atom is taken for the wrong site."""
    domain, radius = sample.domain, DEFECT_RANGE * sample.domain.spacing
    members = members_of(patches, regions, sample.positions, domain.box)
    squares = np.einsum("ij,ij->i", members.steps, members.steps)
    farthest = domain.ranks.gather(squares.max(initial=0, where=patches.bases[regions] >= 0)).max()
    while True:
        radius *= _GROWTH
        patches = refitted(sample.lattices, patches, members, radius, domain.ranks.sum)
        patches = repeating_with_box(sample.lattices, patches, domain.box, radius)
        if radius**2 > farthest:
            return patches
        members = members_of(patches, regions, sample.positions, domain.box)


def territory_of(
    sample: Sample, patches: Patches, regions: NDArray[np.int32], was_on_site: NDArray[np.bool_]
) -> Territory:
    """All ranks must call it. `was_on_site` stands for the atoms whose region has no lattice."""
    members = members_of(patches, regions, sample.positions, sample.domain.box)
    found = placed(sample.lattices, patches, members, sample.labelled.frame.species)
    is_tried = (patches.bases >= 0).take(regions)
    shares = sample.share_around(np.where(is_tried, found.is_on_site, was_on_site)) * is_tried
    return Territory(
        patches, found.is_on_site, shares, _in_other_order(sample, patches, regions, found)
    )


def _in_other_order(
    sample: Sample, patches: Patches, regions: NDArray[np.int32], found: Placed
) -> NDArray[np.bool_]:
    lattices, labelled, library = sample.lattices, sample.labelled, sample.labelled.method.library
    is_other = np.zeros(len(regions), np.bool_)
    if library.matcher.species:
        # Wrong species that have no label are damage, however many they are.
        is_other |= sample.share_around(found.is_wrong & sample.is_matched) > _MOST_WRONG
    phases = lattices.phases_of(patches.bases).take(regions)
    atoms = np.flatnonzero(sample.is_matched & (labelled.phases != phases) & found.is_on_site)
    # A metal is on the sites of its hydride too, but leaves half of them empty.
    scales = np.cbrt(np.abs(np.linalg.det(patches.axes))).take(regions[atoms])
    is_sparse = labelled.units[atoms] > _SPARSER * scales * lattices.units[found.bases[atoms]]
    is_other_phase = np.zeros(len(regions), np.bool_)
    is_other_phase[atoms] = (
        is_sparse | library.listed_refines[labelled.phases[atoms], phases[atoms]]
    )
    if sample.domain.ranks.any(is_other_phase.any()):
        is_other |= sample.share_around(is_other_phase) > 0.5
    return is_other
