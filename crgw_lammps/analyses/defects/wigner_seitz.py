"""A Wigner-Seitz analysis of one disturbed region, on the lattice of the crystal around it."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.defects import DEFECT_RANGE
from crgw_lammps.classify.matcher import Matcher
from crgw_lammps.references.crystal import Occupants
from crgw_lammps.references.sites import ANY, Site, describe, periodic_images

VACANCY, INTERSTITIAL, ANTISITE = 1, 2, 3

# This describes an atom in or near a region. A disturbed atom has `site` -1, and any other atom has
# `region` 0.
RECORD = np.dtype(
    [
        ("id", np.int64),
        ("region", np.int64),
        ("position", np.float64, 3),
        ("centre", np.float32, 3),
        ("rotation", np.float32, (3, 3)),
        ("scale", np.float32),
        ("site", np.int16),
        ("species", np.uint8),
    ],
    align=True,
)

# Lengths are in the site's unit, which is the mean distance to its nearest shell.
_FIRST_FIT = 2.2  # The lattice is fitted this far from one atom, and then ever farther.
_FIT_GROWTH = 1.7
_KNOWN_RANGE = DEFECT_RANGE - 0.8  # The atom of a site this near to the region has been seen.
_VOID = 1.3  # An empty site with no atom this near is part of a void, or beyond a surface.
_ON_SITE = 0.3  # An atom is on its site within this share of the shortest bond.
_LEAST_ON_SITE = 0.95  # One lattice must explain this share of the crystalline atoms.
_BESIDE = 1.25  # Atoms this near to an empty site are marked as being beside it.


class Defect(NamedTuple):
    kind: int
    position: NDArray[np.float64]
    species: str
    phase: int


def defects_in(
    region: int, atoms: NDArray[Any], matcher: Matcher
) -> tuple[list[Defect], NDArray[np.int32]]:
    """Returns the defects of a region, and the code of each of `atoms`, which are RECORDs.

    A boundary, a dislocation or a surface has none, as no one lattice surrounds it.
    """
    from scipy.spatial import KDTree

    codes = np.zeros(len(atoms), np.int32)
    is_crystal, is_own = atoms["site"] >= 0, atoms["region"] == region
    if is_crystal.sum() < is_own.sum():
        return [], codes
    positions = atoms["position"]
    crystal = atoms[is_crystal]
    anchor = crystal[_anchor(crystal, positions[is_own], matcher)]
    site = matcher.sites[anchor["site"]]
    origin = anchor["position"] + anchor["centre"]
    reach = np.linalg.norm(positions - origin, axis=1).max() / anchor["scale"]
    if site.extent == 0:
        return [], codes
    sites, occupants = _lattice(site, 2 * int(reach * 0.55 + 1.5))
    to_lattice = _fitted_lattice(crystal, anchor, sites, site.bond)
    if to_lattice is None:
        return [], codes

    points = np.column_stack([positions - origin, np.ones(len(atoms))]) @ to_lattice
    gaps, taken = sites.query(points)
    occupancies = np.bincount(taken, minlength=sites.n)
    is_disturbed = ~is_crystal
    disturbed = KDTree(points[is_disturbed])
    names = (*matcher.species, ANY)
    phase = int(matcher.site_phases[anchor["site"]])
    to_box = np.linalg.pinv(to_lattice[:3], rcond=0.1)
    found = []

    def add(kind: int, place: int, species: str) -> bool:
        """A defect belongs to the region of the disturbed atom that is nearest to it."""
        gap, nearest = disturbed.query(sites.data[place])
        if is_ours := gap < _KNOWN_RANGE and is_own[is_disturbed][nearest]:
            position = origin + (sites.data[place] - to_lattice[3]) @ to_box
            found.append(Defect(kind, position, species, phase))
        return is_ours

    near = np.unique(np.concatenate(sites.query_ball_point(points[is_own], _KNOWN_RANGE)))
    for place in near[occupancies[near] == 0]:
        distances = np.linalg.norm(points - sites.data[place], axis=1)
        if distances.min() > _VOID:
            return [], np.zeros_like(codes)
        if add(VACANCY, place, describe(occupants[place])):
            codes[distances < _BESIDE] = VACANCY
    is_foreign = np.zeros(len(atoms), np.bool_)
    for atom in np.flatnonzero(is_disturbed) if matcher.species else ():
        accepted = occupants[taken[atom]]
        is_foreign[atom] = bool(accepted) and names[atoms["species"][atom]] not in accepted
    for place in np.unique(taken[is_foreign | (occupancies[taken] > 1)]):
        sharing = np.flatnonzero(taken == place)
        resident, *extras = sharing[np.lexsort((gaps[sharing], is_foreign[sharing]))]
        for extra in extras:
            if add(INTERSTITIAL, place, names[atoms["species"][extra]]):
                codes[sharing] = INTERSTITIAL
        if is_foreign[resident] and add(ANTISITE, place, names[atoms["species"][resident]]):
            codes[resident] = ANTISITE
    return found, codes


def _anchor(crystal: NDArray[Any], region: NDArray[np.float64], matcher: Matcher) -> int:
    """Returns an atom near the middle, of the commonest phase, that sits well on its site."""
    phases = matcher.site_phases[crystal["site"]]
    costs = np.linalg.norm(crystal["position"] - region.mean(axis=0), axis=1)
    costs += 10 * np.linalg.norm(crystal["centre"], axis=1)
    return int(np.where(phases == np.bincount(phases).argmax(), costs, np.inf).argmin())


def _fitted_lattice(
    crystal: NDArray[Any], anchor: Any, sites: Any, bond: float
) -> NDArray[np.float64] | None:
    """Returns the (4, 3) affine map from offsets of the anchor's site into the lattice.

    It returns None if no one lattice explains the crystalline atoms.
    """
    offsets = crystal["position"] + crystal["centre"] - anchor["position"] - anchor["centre"]
    inputs = np.column_stack([offsets, np.ones(len(offsets))])
    to_lattice = np.vstack([anchor["rotation"].T / anchor["scale"], np.zeros(3)])
    lengths, radius = np.linalg.norm(offsets, axis=1) / anchor["scale"], _FIRST_FIT
    while True:
        points = inputs @ to_lattice
        gaps, taken = sites.query(points)
        if radius > _FIT_GROWTH * lengths.max():
            return to_lattice if (gaps < _ON_SITE * bond).mean() >= _LEAST_ON_SITE else None
        used = (lengths < radius) & (gaps < 1.5 * _ON_SITE * bond)
        # Directions in which the atoms hardly spread, as across a sheet, keep the first guess.
        errors = sites.data[taken[used]] - points[used]
        to_lattice = to_lattice + np.linalg.lstsq(inputs[used], errors, rcond=0.02)[0]
        radius *= _FIT_GROWTH


@lru_cache(maxsize=64)
def _lattice(site: Site, radius: int) -> tuple[Any, list[Occupants]]:
    """Returns a tree of the crystal's sites within a radius of this one, and what each accepts."""
    from scipy.spatial import KDTree

    assert site.crystal is not None
    images = periodic_images(site.crystal.lattice, site.crystal.positions, radius)
    kept = np.flatnonzero(np.linalg.norm(images, axis=1) < radius)
    occupants = site.crystal.occupants
    return KDTree(images[kept]), [occupants[index % len(occupants)] for index in kept]
