"""The further sites with which a layered phase recognises its own monolayer and bilayer."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.calibration import SAME_GEOMETRY, ideal_distances
from crgw_lammps.classify.matcher import Matcher
from crgw_lammps.references.layers import free_layer_sites
from crgw_lammps.references.sites import Site

# A bilayer needs no sites of its own if all its atoms are within this distance of a site of the
# bulk or the monolayer.
_NEAR_ENOUGH = 0.08

NO_ROOM_NOTE = (
    "the tables have no room for the films of the layered phases, so a monolayer or a bilayer may "
    "be labelled other; list fewer phases"
)


def layer_sites(matcher: Matcher, refines: NDArray[np.bool_], thickness: int) -> list[Site]:
    """Returns the sites of a free film, `thickness` layers thick, of each layered phase.

    A film is left out if the user listed it as a sheet, as graphene is the film of graphite.

    Args:
        refines: `Library.refines`. A species-blind sheet does not stand in for an ordered film.
    """
    firsts = [matcher.sites[first] for first in matcher.first_sites]
    is_sheet, found = np.array([site.extent == 2 for site in firsts]), []
    for phase, first in enumerate(firsts):
        if not (sites := free_layer_sites(first, thickness)):
            continue
        distances = ideal_distances(matcher, sites)
        is_listed = (distances[:, is_sheet & ~refines[phase]] < SAME_GEOMETRY).all(axis=0).any()
        if not is_listed and (thickness == 1 or distances[:, phase].max() > _NEAR_ENOUGH):
            found += sites
    return found


def shared_layers(matcher: Matcher, layers: Sequence[Site]) -> NDArray[np.bool_]:
    """Says for each two phases whether one of them fits all film sites of the other.

    `layers` are the film sites, and must be the last sites of `matcher`.
    """
    members = matcher.phase_sites[:, -len(layers) :]
    differs = ideal_distances(matcher, layers) >= SAME_GEOMETRY
    fits = members @ ~differs & ~(members @ differs)
    return np.array((fits | fits.T) & ~np.eye(len(fits), dtype=bool))


def shared_layer_notes(matcher: Matcher, is_shared: NDArray[np.bool_]) -> tuple[str, ...]:
    return tuple(
        f"'{matcher.phases[first]}' and '{matcher.phases[second]}' are stacked from the same "
        "layer, so a monolayer may get either label"
        for first, second in np.argwhere(np.triu(is_shared))
    )
