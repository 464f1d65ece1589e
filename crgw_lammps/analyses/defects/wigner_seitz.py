"""The vacancies, interstitials and antisites on the lattices that cover a sample.

As in a Wigner-Seitz analysis, each atom belongs to its nearest site. They are counted only where
one lattice surrounds them, and the other atoms are unresolved.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.defects.cover import Cover
from crgw_lammps.analyses.defects.empty_sites import sightings_of
from crgw_lammps.analyses.defects.homes import homes_of
from crgw_lammps.analyses.defects.occupancy import occupancy_of
from crgw_lammps.analyses.defects.pockets import in_open_damage
from crgw_lammps.analyses.defects.sample import Sample
from crgw_lammps.analyses.defects.voids import filled_voids

VACANCY, INTERSTITIAL, ANTISITE = 1, 2, 3
# An empty site with this share of its shell occupied is a vacancy even if it touches the outside.
_BELOW_SURFACE = 0.84
# An atom in a layer that has slipped off its sites has half of its neighbours in that layer.
_SHIFTED = 0.3


class Counted(NamedTuple):
    """The m defects that this rank lists, and what they say of its n atoms.

    Attributes:
        kinds, bases: (m,) VACANCY, INTERSTITIAL or ANTISITE, and the basis of its site.
        sites, positions: (m, 3) where that site is, and where the defect is listed.
        atoms: (m,) the atom that is extra or misplaced, or -1 for a vacancy.
        codes: (n,) VACANCY beside one, INTERSTITIAL on a shared site, ANTISITE, or else 0.
        is_unresolved: (n,) whether a defect at this atom would have gone uncounted.
        is_displaced: (n,) whether it is resolved, but off its site or in a pocket.
    """

    kinds: NDArray[np.int64]
    bases: NDArray[np.int64]
    sites: NDArray[np.float64]
    positions: NDArray[np.float64]
    atoms: NDArray[np.intp]
    codes: NDArray[np.int32]
    is_unresolved: NDArray[np.bool_]
    is_displaced: NDArray[np.bool_]

    @classmethod
    def nothing(cls, count: int) -> "Counted":
        """What a sample of `count` atoms gives that has no lattice."""
        none, nowhere, is_any = np.zeros(0, np.int64), np.zeros((0, 3)), np.ones(count, np.bool_)
        return cls(none, none, nowhere, nowhere, none, np.zeros(count, np.int32), is_any, ~is_any)


def counted(sample: Sample, cover: Cover, types: NDArray[np.int32]) -> Counted:
    """All ranks must call it."""
    homes = homes_of(sample, cover, types)
    found = occupancy_of(sample, cover.patches, homes)
    seen = sightings_of(sample, cover.patches, homes, found)

    is_bordering = seen.beside(found.is_at_edge)
    is_open = seen.groups_with(is_bordering)
    deep, is_surface = filled_voids(
        sample, cover.patches, seen, seen.groups_with(seen.is_exposed) & ~is_open
    )
    is_open |= is_surface
    is_outside = is_open[seen.groups] & (seen.filled < _BELOW_SURFACE)

    # An atom beside a boundary may be nearer to its neighbour's site than to its own.
    is_unresolved = sample.beside(found.is_at_edge & (homes.rows > 0)) | found.is_at_edge
    is_unresolved[seen.atoms[is_outside & ~is_bordering]] = True
    is_displaced = homes.is_off_site | cover.is_in_pocket
    is_shifted = is_displaced & (sample.neighbours.share(is_displaced) > _SHIFTED)
    if sample.domain.ranks.any((is_damaged := is_shifted | cover.is_in_pocket).any()):
        is_in_open = in_open_damage(sample, is_damaged, is_unresolved, cover.is_dense)
        is_unresolved |= sample.beside(is_in_open)
        is_bordering |= seen.beside(is_in_open)
        is_open |= seen.groups_with(is_bordering)
        is_outside = is_open[seen.groups] & (seen.filled < _BELOW_SURFACE)
        is_unresolved[seen.atoms[is_outside & ~is_bordering]] = True
    # Only residents have sightings, so an atom that shares a site follows its partner.
    is_unresolved |= found.is_shared & sample.beside(is_unresolved & found.is_shared)

    is_vacancy, is_deep = ~(is_outside | is_bordering), ~is_open[deep.groups]
    is_at_wall = sample.beside(found.is_at_domain_wall)
    is_antisite = homes.is_wrong & ~(found.is_extra | is_unresolved | is_at_wall)
    extras, antisites = np.flatnonzero(found.is_extra & ~is_unresolved), np.flatnonzero(is_antisite)
    codes = np.zeros(len(types), np.int32)
    codes[seen.atoms[is_vacancy]] = VACANCY
    codes[found.is_shared & ~is_unresolved], codes[antisites] = INTERSTITIAL, ANTISITE

    first, atoms = is_vacancy & seen.is_first, np.r_[extras, antisites]
    empty = np.vstack([seen.positions[first], deep.positions[is_deep]])
    sites = np.vstack([empty, sample.positions[atoms] - homes.gaps[atoms]])
    positions, is_foreign = sites.copy(), (found.is_foreign | homes.is_wrong)[extras]
    positions[len(empty) + np.flatnonzero(is_foreign)] = sample.positions[extras[is_foreign]]
    return Counted(
        kinds=np.repeat(
            [VACANCY, INTERSTITIAL, ANTISITE], [len(empty), len(extras), len(antisites)]
        ),
        bases=np.r_[seen.bases[first], deep.bases[is_deep], homes.bases[atoms]],
        sites=sites,
        positions=positions,
        atoms=np.r_[np.full(len(empty), -1), atoms],
        codes=codes,
        is_unresolved=is_unresolved | is_at_wall,
        is_displaced=is_displaced & ~is_unresolved,
    )
