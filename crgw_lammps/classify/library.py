"""From crystals to everything that classifying needs: radii, weights and thresholds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.calibration import (
    SAME_GEOMETRY,
    WARM_SIGMA,
    NoiseCurves,
    ideal_distances,
    melting_limits,
    noise_curves,
    phases_reached_by_strain,
    shaken_distances,
    thresholds,
    warm_margins,
)
from crgw_lammps.classify.free_layers import (
    NO_ROOM_NOTE,
    layer_sites,
    shared_layer_notes,
    shared_layers,
)
from crgw_lammps.classify.matcher import Matcher
from crgw_lammps.classify.settings import LabelSettings
from crgw_lammps.errors import CrgwError
from crgw_lammps.references.builtin import builtin_crystal
from crgw_lammps.references.cage import Cage, best_cage
from crgw_lammps.references.layers import layers_of
from crgw_lammps.references.sites import MAX_NEIGHBOURS, SHELL, Site, distinct_sites
from crgw_lammps.references.tables import TablesTooLargeError

# Environments with these numbers of neighbours are tried in turn, until the phases can be told
# apart.
NEIGHBOURS = (36, 54, 80, 115, 160, 210)
# An environment grows to this size for the sake of long molecules. A larger one finds no nucleus.
_MOST_FOR_CONTACT = 115
# The boundary weight is this times the number of neighbours, over the radius. Pair costs grow as
# the square of that number and boundary costs only in proportion, so no fixed weight suits all
# sizes.
WEIGHT_FACTOR = 0.55

# These crystals, by dimension, are also tested if they could pass for a listed phase.
_COMMON = {
    2: ("triangular", "square", "honeycomb"),
    3: ("fcc", "hcp", "bcc", "sc", "diamond", "hex_diamond"),
}
# Two references cannot be told apart if an atom's distances to them differ by less than this.
_IDENTICAL = 0.004
# A species-blind place counts as accepting this many species, more than any real one lists.
_ANY_SPECIES = 1000
# A site is confused with another phase if more than this share of its warm copies fit that phase as
# well as their own. The neighbours' vote can correct a smaller share.
_MIXED_SHARE = 0.05
# A common crystal is taken to be listed already if the warm copies of a listed site score within
# this of its own warm copies.
_DISTINCT_SCORE = 0.25
# A common crystal can pass for a listed site whose warm copies score less than this against it. In
# a fault plane, the votes of half its neighbours can make an atom with such a score crystalline.
_CONFUSABLE_SCORE = 1.65


@dataclass(frozen=True)
class Library:
    """The references, calibrated.

    Attributes:
        matcher: the sites of the user's phases, then those of their free layers, and then the
            common crystals that were not listed but could pass for one that was. An atom that
            matches one of the last is labelled other.
        phase_count: the number of the user's phases.
        thresholds: (sites,) the largest distance at which an atom is labelled with no help from its
            neighbours.
        refines: (phases, phases) whether the first is an ordered form of the second, as L12 is of
            fcc.
        alike: (phases, phases) whether the two have a site of nearly the same geometry.
        notes: remarks for the user, such as that two phases may be confused.
        guess_limit: an atom is disordered if its best guess at a rotation has a misfit above this.
    """

    matcher: Matcher
    phase_count: int
    thresholds: NDArray[np.float64]
    refines: NDArray[np.bool_]
    alike: NDArray[np.bool_]
    notes: tuple[str, ...]
    guess_limit: float = np.inf

    @cached_property
    def noise_curves(self) -> NoiseCurves:
        return noise_curves(self.matcher)

    def strain_relatives(self, site: int) -> NDArray[np.bool_]:
        """Says for each phase whether a uniform strain turns this site into it.

        The answer is computed on first use, since few frames are strained enough to need it.
        """
        matcher, relatives = self.matcher, self._reached_by_strain(site).copy()
        # Copies of a species-blind site have no chemical order, and fit no ordered phase. So the
        # ordered phase is strained instead, to see whether it reaches the site's phase.
        for phase, first in enumerate(matcher.first_sites):
            if any(matcher.sites[first].occupants) and not any(matcher.sites[site].occupants):
                relatives[phase] |= self._reached_by_strain(first)[matcher.site_phases[site]]
        return relatives

    def _reached_by_strain(self, site: int) -> NDArray[np.bool_]:
        if site not in self._reached:
            self._reached[site] = phases_reached_by_strain(self.matcher, self.noise_curves, site)
        return self._reached[site]

    @cached_property
    def _reached(self) -> dict[int, NDArray[np.bool_]]:
        """The answers of `phases_reached_by_strain` so far, by site."""
        return {}

    @cached_property
    def phases(self) -> tuple[str, ...]:
        """The names of the user's phases."""
        return self.matcher.phases[: self.phase_count]

    @cached_property
    def listed_refines(self) -> NDArray[np.bool_]:
        """The part of `refines` that is among the user's phases."""
        return self.refines[: self.phase_count, : self.phase_count]

    @cached_property
    def sites(self) -> tuple[Site, ...]:
        """The sites of the user's phases, their free layers included."""
        return self.matcher.sites[: np.count_nonzero(self.matcher.site_phases < self.phase_count)]

    @cached_property
    def has_layers(self) -> bool:
        """Whether any of the user's phases is a stack of layers."""
        solids = {site.phase: site.crystal for site in self.sites if site.extent == 3}
        return any(crystal and layers_of(crystal) for crystal in solids.values())

    @property
    def unlisted(self) -> tuple[str, ...]:
        """The names of the common crystals that are also tested."""
        return tuple(name.strip("()") for name in self.matcher.phases[self.phase_count :])

    rivals = unlisted  # Version 0.1 used this name.


class _Attempt(NamedTuple):
    """The references at one size of environment, and the three results of `_relations`."""

    matcher: Matcher
    refines: NDArray[np.bool_]
    alike: NDArray[np.bool_]
    confused: NDArray[np.bool_]


def build_library(
    sites: Sequence[Site], dimension: int, settings: LabelSettings, radii: Sequence[float] | None
) -> Library:
    """Chooses the size of the environments, adds the further sites, and calibrates them all.

    Args:
        radii: the radius of each site in its own unit, if the user chose a radius.
    """
    is_size_given = radii is not None or settings.neighbours is not None

    @cache
    def attempt(tried_sites: tuple[Site, ...], neighbours: int) -> _Attempt:
        chosen_radii = radii or [
            _radius(site, neighbours, dimension, is_size_given) for site in tried_sites
        ]
        matcher = matcher_of(with_radii(tried_sites, chosen_radii), dimension, settings)
        return _Attempt(matcher, *_relations(matcher))

    size, involved = settings.neighbours or (0 if radii else _least_size(sites)), tuple(sites)
    matcher, _, _, confused = attempt(involved, size)
    if confused.any() and not is_size_given:
        if matcher.has_many_phases:  # Only the phases that need it are tried at larger sizes.
            is_involved = confused.any(axis=0) | matcher.phase_sites @ confused.any(axis=1)
            involved = tuple(compress(sites, is_involved[matcher.site_phases]))
        size = _least_confusing(partial(attempt, involved), size, int(confused.sum()))
    matcher, refines, alike, confused = attempt(tuple(sites), size)
    notes, phase_count = _notes(matcher, confused, is_size_given), len(matcher.phases)
    # A layered phase gets sites for its monolayer, and then for its bilayer.
    for thickness in (1, 2) if settings.rule == "default" else ():
        if not (layers := layer_sites(matcher, refines, thickness)):
            break
        larger = matcher_of([*matcher.sites, *layers], dimension, settings)
        try:
            is_shared = shared_layers(larger, layers)
        except TablesTooLargeError:
            notes += (NO_ROOM_NOTE,)
            break
        matcher, alike = larger, alike | is_shared
        if thickness == 1:
            notes += shared_layer_notes(matcher, is_shared & ~(refines | refines.T))
    if settings.rule == "default" and (unlisted := _unlisted_sites(matcher, settings)):
        matcher = matcher_of([*matcher.sites, *unlisted], dimension, settings, matcher.cage)
        padding = (0, len(matcher.phases) - phase_count)
        refines, alike = np.pad(refines, padding), np.pad(alike, padding)
        if matcher.has_orientations:  # The lattice of a molecular crystal's centres yields to it.
            refines[:phase_count, phase_count:] = _relations(matcher)[0][:phase_count, phase_count:]
    if settings.threshold:
        limits, guess_limit = np.full(len(matcher.sites), settings.threshold), np.inf
    else:
        limits, guess_limit = melting_limits(matcher)
    return Library(matcher, phase_count, limits, refines, alike, notes, guess_limit)


def _least_size(sites: Sequence[Site]) -> int:
    """Returns the smallest of NEIGHBOURS that reaches all molecules that touch the central one."""
    for size in NEIGHBOURS[: NEIGHBOURS.index(_MOST_FOR_CONTACT)]:
        if all(site.radius_holding(size) >= site.contact for site in sites):
            return size
    return _MOST_FOR_CONTACT


def _least_confusing(attempt: Callable[[int], _Attempt], least: int, confusions: int) -> int:
    """Returns the smallest of NEIGHBOURS at which the fewest sites are confused with a phase.

    Args:
        attempt: builds the references for a number of neighbours.
        confusions: the number of confusions at the size `least`, which was tried already.
    """
    best = least
    for neighbours in NEIGHBOURS[NEIGHBOURS.index(least) + 1 :]:
        if (found := int(attempt(neighbours).confused.sum())) < confusions:
            best, confusions = neighbours, found
        if not found:
            return best
    _refuse_identical(attempt(NEIGHBOURS[-1]).matcher)
    return best


def with_radii(sites: Sequence[Site], radii: Sequence[float]) -> list[Site]:
    """Returns the sites with these radii, and checks that their sizes are within the limits.

    Radii within 1% are made equal, or their difference would outweigh that of two polytypes.
    """
    shared = [
        next(other for other in radii if abs(other - r) <= 0.01 * r or other == r) for r in radii
    ]
    result = [site.with_radius(radius) for site, radius in zip(sites, shared, strict=True)]
    sizes = [site.size - 1 for site in result]
    if min(sizes) < 3 or max(sizes) > MAX_NEIGHBOURS:
        cause = f"only {min(sizes)}" if min(sizes) < 3 else "too many"
        raise CrgwError(
            f"an environment would hold {cause} neighbours, and the limits are 3 and "
            f"{MAX_NEIGHBOURS}; change or leave out `radius` (in distance units) or `neighbours`"
        )
    return result


def _radius(site: Site, neighbours: int, dimension: int, is_size_given: bool) -> float:
    if site.extent < dimension and not is_size_given and neighbours == NEIGHBOURS[0]:
        return site.widest_gap(9, 14)  # A sheet must not see the sheets stacked on it.
    return site.radius_holding(neighbours)


def matcher_of(
    sites: Sequence[Site], dimension: int, settings: LabelSettings, cage: Cage | None = None
) -> Matcher:
    """Returns a matcher for the sites. Those of equal radius and extent get equal weights."""
    species = sorted({one for site in sites for accepted in site.occupants for one in accepted})
    first_of_radius = {(site.radius, site.extent): site for site in reversed(sites)}
    weights = [
        settings.weight
        or WEIGHT_FACTOR * first_of_radius[s.radius, s.extent].mean_neighbours / s.radius
        for s in sites
    ]
    return Matcher(
        tuple(sites), tuple(weights), tuple(species), dimension, cage or best_cage(sites)
    )


def _relations(matcher: Matcher) -> tuple[NDArray[np.bool_], ...]:
    """Works out how the phases resemble each other, from warm copies of their sites.

    Returns:
        `Library.refines`, `Library.alike`, and (sites, phases) whether a site is confused with a
            phase. Its own phase does not count, and nor does an ordered or species-blind form of
            it.
    """
    margins, site_phases = warm_margins(matcher), matcher.site_phases
    median_margins, phases = np.median(margins, axis=1), range(len(matcher.phases))
    site_species = np.array([_species_per_place(site) for site in matcher.sites])
    phase_species = np.array([site_species[site_phases == phase].max() for phase in phases])
    refines = np.array(
        [(median_margins[site_phases == phase] < SAME_GEOMETRY).all(axis=0) for phase in phases]
    )
    # The first phase fits the second's geometry. To refine it, it must also accept fewer species.
    refines &= phase_species[:, None] < 0.9 * phase_species
    is_exempt = refines | refines.T | np.eye(len(refines), dtype=bool)
    confused = ~is_exempt[site_phases] & (np.quantile(margins, _MIXED_SHARE, axis=1) < _IDENTICAL)
    alike = matcher.phase_sites @ (median_margins < SAME_GEOMETRY)
    return refines, alike | alike.T, confused


def _species_per_place(site: Site) -> float:
    """Returns the mean number of species that its places accept. An orientation halves that."""
    mean = float(np.mean([len(accepted) or _ANY_SPECIES for accepted in site.occupants]))
    return mean if site.orientations is None else mean / 2


def _refuse_identical(matcher: Matcher) -> None:
    """Raises an error if two phases each have all the sites of the other."""
    site_phases = matcher.site_phases
    is_same = ideal_distances(matcher) < _IDENTICAL
    covered = np.array(
        [is_same[site_phases == phase].all(axis=0) for phase in range(site_phases[-1] + 1)]
    )
    for first, second in np.argwhere(np.triu(covered & covered.T, 1)):
        raise CrgwError(
            f"the phases '{matcher.phases[first]}' and '{matcher.phases[second]}' cannot be told "
            f"apart: they look the same out to {NEIGHBOURS[-1]} neighbours; leave one out"
        )


def _notes(matcher: Matcher, confused: NDArray[np.bool_], is_size_given: bool) -> tuple[str, ...]:
    pairs = {
        tuple(sorted((matcher.site_phases[site], phase))) for site, phase in np.argwhere(confused)
    }
    where = "at this radius" if is_size_given else "at any radius"
    return tuple(
        f"some sites of '{matcher.phases[first]}' and '{matcher.phases[second]}' cannot be told "
        f"apart {where} once the crystal is warm, so their labels may mix"
        for first, second in sorted(pairs)
    )


def common_matcher(like: Site, dimension: int, settings: LabelSettings) -> Matcher:
    """Returns a matcher for the common crystals, with as many neighbours as the site `like`."""
    crystals = [builtin_crystal(f"({kind})", kind) for kind in _COMMON[dimension]]
    common = [distinct_sites(crystal, SHELL[dimension])[0] for crystal in crystals]
    neighbours = max(min(like.mean_neighbours, NEIGHBOURS[-1]), 12)
    sized = [site.with_radius(site.radius_holding(neighbours)) for site in common]
    return matcher_of(sized, dimension, settings)


def _unlisted_sites(matcher: Matcher, settings: LabelSettings) -> list[Site]:
    """Returns the common crystals that were not listed, but could pass for a phase that was."""
    dimension = matcher.dimension
    # No other crystal passes for one whose molecules must also point the right way.
    listed = [s for s in matcher.sites if s.extent == dimension and s.orientations is None]
    if not listed:
        return []
    unlisted = common_matcher(listed[0], dimension, settings)
    common, limits = list(unlisted.sites), thresholds(unlisted)
    listed_scores = shaken_distances(unlisted, listed, WARM_SIGMA, 16).mean(axis=1) / limits
    own_scores = shaken_distances(unlisted, common, WARM_SIGMA, 16).mean(axis=1).diagonal() / limits
    # A crystal is kept if it is near enough to be mistaken for a listed site, but is not one.
    nearest = listed_scores.min(axis=0)
    return list(
        compress(common, (own_scores + _DISTINCT_SCORE < nearest) & (nearest < _CONFUSABLE_SCORE))
    )
