"""Calibration: how far from the references their own copies are, once shaken by Gaussian noise.

The noise has a fixed random seed, so the same references always give the same numbers. A sigma is
the standard deviation of the displacements along one axis, in the site's own unit.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.constants import (
    CURVE_QUANTILE,
    GUESS_QUANTILE,
    MELTING_SIGMA,
    THRESHOLD_SHARE,
    WHOLE_STRAIN,
)
from crgw_lammps.classify.kernel.fit import Fits
from crgw_lammps.classify.matcher import Matcher, SortedAtoms
from crgw_lammps.domain.cells import sort_into_cells
from crgw_lammps.references.multipoles import LANES
from crgw_lammps.references.radii import RADII, shaken_radii
from crgw_lammps.references.sites import SHELL, Site
from crgw_lammps.references.tables import packed_orientations

WARM_SIGMA = 0.05  # A warm crystal has this sigma, which is half of that at melting.
# Two references have the same geometry if an atom's distances to them differ by less than this.
SAME_GEOMETRY = 0.05
# The noise curves are tabulated at these sigmas, from 0 K to a little past melting.
CURVE_SIGMAS = np.array([0.0, 0.03, 0.06, 0.09, 0.12])

# This many copies of a site are shaken for its threshold, for each point of its noise curves, and
# for its margins over the other phases.
_THRESHOLD_COPIES, _CURVE_COPIES, _MARGIN_COPIES = 256, 128, 64
# With many phases, the copies that are fitted for thresholds and curves are fewer by this factor.
_FEWER_COPIES = 2
# With many phases, one whose misfit is this much above the best is skipped, and counts as far.
_MARGIN_AMONG_MANY = 0.1
# This many random strains of this norm are tried on a site. The norm reaches past the middle of the
# Bain path from fcc to bcc, and a few percent of the strains point along that path.
_TRIAL_STRAIN, _STRAINED_COPIES = 0.16, 96
# Once its strain is undone, the distance of a perfect lattice implies a sigma below this.
_EXACT_SIGMA = 0.015
# This is the number of coordinates of 36 neighbours in 3D. With fewer, liquids start to fit by
# chance, so smaller environments are shaken less, which lowers their thresholds.
_ENOUGH_COORDINATES = 108


class NoiseCurves(NamedTuple):
    """What Gaussian noise does to each site. Both curves rise with sigma.

    Attributes:
        distances: (sites, CURVE_SIGMAS) the distance that a share CURVE_QUANTILE of the site's
            shaken copies stay under.
        mismatches: (sites, CURVE_SIGMAS) the mean radial mismatch of the copies, which
            `rules/noise.py` defines.
    """

    distances: NDArray[np.float64]
    mismatches: NDArray[np.float64]


def shaken_distances(
    matcher: Matcher, sites: Sequence[Site], sigmas: NDArray[np.float64] | float, copies: int
) -> NDArray[np.float32]:
    """Returns the (sites, copies, phases) distances from shaken copies of `sites` to each phase.

    `sigmas` is one number, or one for each site.
    """
    atoms = shaken_copies(matcher, sites, sigmas, copies)
    if not matcher.has_many_phases:
        distances = matcher.fit_first_phases(atoms, len(matcher.phases)).distances
    else:
        distances = matcher.fit_likely_phases(atoms, _MARGIN_AMONG_MANY).distances
        if sites is matcher.sites:  # The shortlist may have missed their own phase.
            own = matcher.fit_own_phases(atoms, np.arange(len(sites)).repeat(copies))
            distances = np.minimum(distances, own.distances)
    return distances.reshape(len(sites), copies, -1)


def _own_fits(matcher: Matcher, sigmas: NDArray[np.float64] | float, copies: int) -> Fits:
    """Fits shaken copies of each of the matcher's sites to their own phase.

    In the result, `distances` and `guess_misfits` have the shape (sites, copies).
    """
    copies //= _FEWER_COPIES if matcher.has_many_phases else 1
    sites = np.arange(len(matcher.sites)).repeat(copies)
    fits = matcher.fit_own_phases(shaken_copies(matcher, matcher.sites, sigmas, copies), sites)
    return fits._replace(
        distances=fits.distances.min(axis=1).reshape(-1, copies),
        guess_misfits=fits.guess_misfits.reshape(-1, copies),
    )


def shaken_copies(
    matcher: Matcher, sites: Sequence[Site], sigmas: NDArray[np.float64] | float, copies: int
) -> SortedAtoms:
    """Builds shaken copies of each site, as clusters along x that are too far apart to interact.

    The centre of a cluster is an own atom. The rest are ghosts, so that they are not fitted.
    """
    random, separation = np.random.default_rng(0), 4 * matcher.reach + 2
    is_shaken_axis = np.arange(3) < matcher.dimension
    clusters: list[NDArray[np.float64]] = []
    codes, counts = [], []
    for site, sigma in zip(sites, np.broadcast_to(sigmas, len(sites)), strict=True):
        count = np.count_nonzero(site.lengths < matcher.reach + 0.4)
        shaken = site.offsets[:count] + sigma * is_shaken_axis * random.standard_normal(
            (copies, count, 3)
        )
        shaken[..., 0] += separation * (len(clusters) * copies + np.arange(copies)[:, None])
        clusters.append(shaken)
        counts.append(int(count))
        codes.append(_species_of_copies(site.occupants[:count], matcher.species, copies))
    own = np.concatenate([cluster[:, 0] for cluster in clusters])
    ghosts = np.concatenate([cluster[:, 1:].reshape(-1, 3) for cluster in clusters])
    species = np.concatenate([x[:, 0] for x in codes] + [x[:, 1:].ravel() for x in codes])
    cells = sort_into_cells(own, ghosts, 1.1 * matcher.reach)
    atoms = SortedAtoms(cells, species.take(cells.points), len(own), 1.0)
    return _with_orientations(atoms, sites, counts) if matcher.has_orientations else atoms


def _with_orientations(
    atoms: SortedAtoms, sites: Sequence[Site], counts: Sequence[int]
) -> SortedAtoms:
    """Gives the copies their sites' orientations, unshaken, as librations add little distance."""
    packed, copies = packed_orientations(sites, counts), atoms.count // len(sites)
    firsts = np.arange(len(sites)) * packed.shape[1]
    ghosts = (
        np.tile(first + np.arange(1, n), copies) for first, n in zip(firsts, counts, strict=True)
    )
    rows = np.concatenate([firsts.repeat(copies), *ghosts]).astype(np.int32)
    orientations = np.ascontiguousarray(packed.reshape(-1, packed.shape[2])[:, :LANES])
    return replace(atoms, originals=rows.take(atoms.cells.points), orientations=orientations)


def _species_of_copies(
    occupants: Sequence[frozenset[str]], species: Sequence[str], copies: int
) -> NDArray[np.uint8]:
    """Returns (copies, places) species codes. A place that accepts several takes each in turn."""
    codes = np.empty((copies, len(occupants)), np.uint8)
    for accepted in set(occupants):
        places = np.flatnonzero([one == accepted for one in occupants])
        choices = _codes(accepted, species)
        codes[:, places] = np.take(choices, np.arange(copies)[:, None] - places, mode="wrap")
    return codes


def _codes(accepted: frozenset[str], species: Sequence[str]) -> list[int]:
    """Returns the codes of the accepted species or, if none has one, the code for any other."""
    return sorted(species.index(one) for one in accepted if one in species) or [len(species)]


def thresholds(matcher: Matcher) -> NDArray[np.float64]:
    """Returns the (sites,) thresholds of `melting_limits`."""
    return melting_limits(matcher)[0]


def melting_limits(matcher: Matcher) -> tuple[NDArray[np.float64], float]:
    """Returns each site's threshold, and the misfit of a guess above which an atom is disordered.

    The threshold of a site is a little under the median distance of its copies at melting. Hardly
    any atom whose best guess is worse than that misfit is within a threshold.
    """
    neighbours = np.array([site.mean_neighbours for site in matcher.sites])
    size_factor = np.minimum(neighbours * matcher.dimension / _ENOUGH_COORDINATES, 1)
    fits = _own_fits(matcher, MELTING_SIGMA * np.cbrt(size_factor), _THRESHOLD_COPIES)
    medians = np.median(fits.distances, axis=1)
    guess_limit = max(
        np.quantile(misfits[distances <= median], GUESS_QUANTILE)
        for misfits, distances, median in zip(
            fits.guess_misfits, fits.distances, medians, strict=True
        )
    )
    return THRESHOLD_SHARE * medians.astype(np.float64), float(guess_limit)


def noise_curves(matcher: Matcher) -> NoiseCurves:
    distances, mismatches = np.zeros((2, len(matcher.sites), len(CURVE_SIGMAS)))
    for column, sigma in enumerate(CURVE_SIGMAS[1:], start=1):
        found = _own_fits(matcher, sigma, _CURVE_COPIES).distances
        distances[:, column] = np.quantile(found, CURVE_QUANTILE, axis=1)
        mismatches[:, column] = [_radial_mismatch(matcher, site, sigma) for site in matcher.sites]
    # A curve has to rise strictly, or a value could not be turned back into a sigma.
    least_rise = 1e-4 * np.arange(len(CURVE_SIGMAS))
    return NoiseCurves(
        *(np.maximum.accumulate(y, axis=1) + least_rise for y in (distances, mismatches))
    )


def _radial_mismatch(matcher: Matcher, site: Site, sigma: float) -> float:
    """Returns the mean radial mismatch of a site's shaken copies.

    Other copies, which are shaken independently, stand in for each copy's neighbours.
    """
    shell = SHELL[matcher.dimension]
    radii = shaken_radii(site, matcher.dimension, matcher.reach, sigma, _CURVE_COPIES)
    others = radii[np.arange(_CURVE_COPIES)[:, None] - np.arange(1, shell + 1)]
    return float(np.sqrt(((others - radii[:, None]) ** 2).sum(axis=2).min(axis=1) / RADII).mean())


def ideal_distances(matcher: Matcher, sites: Sequence[Site] = ()) -> NDArray[np.float32]:
    """Returns the (sites, phases) distances from each unshaken site to each phase.

    By default the sites are the matcher's own.
    """
    return shaken_distances(matcher, sites or matcher.sites, 0.0, 1)[:, 0]


def warm_margins(matcher: Matcher) -> NDArray[np.float32]:
    """Returns how much further each warm copy of a site is from each phase than from its own.

    The shape is (sites, copies, phases).
    """
    distances = shaken_distances(matcher, matcher.sites, WARM_SIGMA, _MARGIN_COPIES)
    return distances - distances[np.arange(len(matcher.sites)), :, matcher.site_phases][..., None]


def phases_reached_by_strain(matcher: Matcher, curves: NoiseCurves, site: int) -> NDArray[np.bool_]:
    """Says for each phase whether a uniform strain turns this site into it.

    So fcc reaches bcc and itself, but not hcp. Copies of the site are strained at random and fitted
    to every phase, with the strain undone.
    """
    ideal, dimension = matcher.sites[site], matcher.dimension
    gaussian = np.random.default_rng(0).standard_normal((_STRAINED_COPIES, dimension, dimension))
    strains = np.zeros((_STRAINED_COPIES, 3, 3))
    # The strains are symmetric, have no trace, and all have the same norm.
    strains[:, :dimension, :dimension] = gaussian + gaussian.swapaxes(1, 2)
    strains[:, :dimension, :dimension] -= (
        np.eye(dimension) * np.einsum("kii->k", strains)[:, None, None] / dimension
    )
    strains *= _TRIAL_STRAIN / np.linalg.norm(strains, axis=(1, 2), keepdims=True)
    copies = [replace(ideal, offsets=ideal.offsets @ (np.eye(3) + strain)) for strain in strains]
    atoms, all_phases = shaken_copies(matcher, copies, 0.0, 1), np.ones(len(matcher.phases), bool)
    fits = matcher.fit_unstrained_phases(atoms, np.arange(len(copies)), all_phases, WHOLE_STRAIN)
    exact_distances = np.array(
        [np.interp(_EXACT_SIGMA, CURVE_SIGMAS, curve) for curve in curves.distances]
    )
    return np.array((fits.distances < exact_distances[fits.sites]).any(axis=0))
