"""Choosing between phases that a uniform strain turns into each other, such as fcc and bcc.

Their distances tie well before the middle of the path between them, at a point that depends on the
temperature. So a strongly strained atom takes the phase that explains it with the least strain.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.calibration import CURVE_SIGMAS
from crgw_lammps.classify.constants import ELASTIC_SHARE, MIDPOINT_STRAIN, STRAIN_VOTE, WHOLE_STRAIN
from crgw_lammps.classify.labelled import PreparedFrame
from crgw_lammps.classify.library import Library
from crgw_lammps.classify.rules.neighbours import Neighbours

# An ordered phase needs the same strain as its species-blind form. This much is taken off its
# strain, so that it wins the tie.
_ORDER_BONUS = 0.01


class Suspects(NamedTuple):
    """The m atoms that are strongly strained, and so may belong to another phase than they seem.

    Attributes:
        atoms: (m,) their indices.
        sites: (m,) the nearest site of each.
        limits: (m,) the largest sigma that the noise around each explains.
    """

    atoms: NDArray[np.intp]
    sites: NDArray[np.int16]
    limits: NDArray[np.float32]


def choose_least_strained(
    library: Library,
    frame: PreparedFrame,
    neighbours: Neighbours,
    suspects: Suspects,
    phases: NDArray[np.int8],
) -> NDArray[np.intp]:
    """Gives each suspect that lies between two phases the one that needs less strain.

    It changes (n,) `phases` in place, and returns the indices of those atoms. Every rank must call
    this.
    """
    ranks, is_suspect = frame.domain.ranks, np.zeros(len(phases), np.bool_)
    is_suspect[suspects.atoms] = True
    is_elastic = neighbours.share(is_suspect)[suspects.atoms] >= ELASTIC_SHARE
    suspects = Suspects._make(values[is_elastic] for values in suspects)
    costs = _strains(library, frame, suspects)
    is_between = (np.isfinite(costs).sum(axis=1) > 1) & (costs.min(axis=1) < MIDPOINT_STRAIN)
    atoms, costs = suspects.atoms[is_between], costs[is_between]
    phases[atoms] = costs.argmin(axis=1)
    # The neighbours then vote. `share` exchanges ghosts, so all ranks loop over the same phases.
    for phase in np.flatnonzero(ranks.sum(np.isfinite(costs).sum(axis=0))):
        costs[:, phase] -= STRAIN_VOTE * neighbours.share(phases == phase)[atoms]
    phases[atoms] = costs.argmin(axis=1)
    return atoms


def _strains(library: Library, frame: PreparedFrame, suspects: Suspects) -> NDArray[np.float32]:
    """Returns the (suspects, phases) strain that each phase needs in order to fit each suspect.

    It is infinite if no strain leads to the phase, or if the distance that remains is more than the
    noise explains.
    """
    matcher, curves = library.matcher, library.noise_curves.distances
    strains = np.full((len(suspects.atoms), len(matcher.phases)), np.inf, np.float32)
    for site in np.unique(suspects.sites).tolist():
        relatives = library.strain_relatives(site)
        if np.count_nonzero(relatives) < 2:
            continue
        rows = np.flatnonzero(suspects.sites == site)
        fits = matcher.fit_unstrained_phases(
            frame.atoms, suspects.atoms[rows], relatives, WHOLE_STRAIN
        )
        sigmas = np.full(fits.distances.shape, np.inf)
        for matched in np.flatnonzero(relatives[matcher.site_phases]):
            is_matched = (fits.sites == matched) & (fits.distances < 1)
            sigmas[is_matched] = np.interp(
                fits.distances[is_matched], curves[matched], CURVE_SIGMAS
            )
        is_explained = sigmas < suspects.limits[rows, None]
        bonuses = _ORDER_BONUS * library.refines.any(axis=1)
        strains[rows] = np.where(is_explained, fits.shears - bonuses, np.inf)
    return strains
