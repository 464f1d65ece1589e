"""All that stays the same from frame to frame: the settings, and the calibrated references."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.comparison import Comparison, comparison_of
from crgw_lammps.classify.library import Library, with_radii
from crgw_lammps.classify.library_cache import cached_library
from crgw_lammps.classify.matcher import MARGIN, SPARSEST, Matcher
from crgw_lammps.classify.needs import Needs
from crgw_lammps.classify.settings import LabelSettings
from crgw_lammps.references.cage import best_cage
from crgw_lammps.references.crystal import Crystal
from crgw_lammps.references.sites import SHELL, Site

Derived = TypeVar("Derived")

# An ordered phase has to be evaluated even with a few atoms of the wrong species.
_ORDERED_MARGIN = 0.12
_PAPER_RADIUS = 1.85  # The paper advises 1.5 to 2.5 nearest-neighbour distances.


@dataclass(frozen=True)
class Method:
    """How frames are classified.

    Attributes:
        paper: the references as the paper's test uses them, if p-values are wanted.
        needs: what the analyses ask of the labelling.
        crystals: the references, as they were given.
    """

    settings: LabelSettings
    library: Library
    paper: Matcher | None
    needs: Needs
    crystals: tuple[Crystal, ...] = ()

    @cached_property
    def comparison(self) -> Comparison:
        return comparison_of(self.library, self.settings)

    @cached_property
    def guess_limit(self) -> float:
        """Atoms can be passed over only if one with no crystalline neighbours is other anyway."""
        needs_support = self.settings.constants.least_support > 0
        has_motifs = self.library.matcher.is_motif.any()
        return self.library.guess_limit if needs_support and not has_motifs else np.inf

    @cached_property
    def margin(self) -> float:
        """How much worse than the best a reference may align, and still be evaluated."""
        return _ORDERED_MARGIN if self.library.refines.any() else MARGIN

    @cached_property
    def has_a_site(self) -> NDArray[np.bool_]:
        """Says for each species whether any listed phase has a place for it."""
        return np.array(self.library.matcher.accepts[:, : self.library.phase_count].any(axis=1))

    @cached_property
    def search_radius(self) -> float:
        """The radius of most searches, in spacings."""
        return max(matcher.reach for matcher in (self.library.matcher, self.paper) if matcher)

    @property
    def widest_environment(self) -> float:
        """The radius of an environment where the atoms are sparsest, in spacings."""
        return SPARSEST * self.search_radius

    def derived(self, derive: Callable[..., Derived], *arguments: Any) -> Derived:
        """Returns `derive(self, *arguments)`. It is computed once, such as an analysis's tables."""
        if (key := (derive, *arguments)) not in self._derived:
            self._derived[key] = derive(self, *arguments)
        return self._derived[key]

    @cached_property
    def _derived(self) -> dict[tuple[Any, ...], Any]:
        return {}

    def search_extents(self, spacing: float) -> tuple[float, float]:
        """Returns the radius of most searches and the width of the halo, in units of `spacing`."""
        widest = self.widest_environment
        reaches = [reach.in_spacings(spacing, widest) for reach in self.needs.reaches]
        return self.search_radius, max([widest, *reaches])


def build_method(
    sites_by_phase: Sequence[Sequence[Site]],
    dimension: int,
    settings: LabelSettings,
    spacing: float,
    needs: Needs,
) -> Method:
    """`spacing` is that of the atoms, or 0. Only a `radius` in distance units needs it."""
    radii = None
    if settings.radius and (settings.spacing or spacing):
        radii = []
        for sites in sites_by_phase:
            bond = float(settings.spacing or spacing * np.mean([site.bond for site in sites]))
            radii += [settings.radius * site.bond / bond for site in sites]
    all_sites = [site for sites in sites_by_phase for site in sites]
    library = cached_library(all_sites, dimension, settings, radii)
    paper = paper_matcher(library, settings) if needs.paper_test else None
    return Method(settings, library, paper, needs)


def paper_matcher(library: Library, settings: LabelSettings) -> Matcher:
    """Returns the references as the paper's test uses them.

    Unless the user chose a size, the radius is the paper's, or more if a whole shell needs it.
    """
    sites: Sequence[Site] = library.sites
    dimension, species = library.matcher.dimension, library.matcher.species
    if not (settings.radius or settings.neighbours):
        shell = SHELL[dimension]
        radii = [max(_PAPER_RADIUS * s.bond, s.widest_gap(shell, shell + 8)) for s in sites]
        sites = with_radii(sites, radii)
    weights = (settings.weight or 1.0,) * len(sites)
    return Matcher(tuple(sites), weights, species, dimension, best_cage(sites), is_relative=False)
