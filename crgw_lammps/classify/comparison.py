"""What makes the distances to different phases comparable."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.constants import ORDER_BONUS
from crgw_lammps.classify.library import Library
from crgw_lammps.classify.settings import LabelSettings


class Comparison(NamedTuple):
    """How the distances to different phases are compared.

    Attributes:
        thresholds: (sites,) the threshold of each site.
        normalisers: (phases,) the number by which distances to each phase are divided.
        bonuses: (phases, phases) what is taken off the normalised distance to the second phase when
            the first is the nearest. It lets an ordered phase win over a species-blind one of the
            same geometry.
        accepts: (species, phases) whether an atom can belong to a phase.
        alike: (phases, phases) whether a tie between the two is to be expected in a crystal.
    """

    thresholds: NDArray[np.float64]
    normalisers: NDArray[np.float64]
    bonuses: NDArray[np.float64]
    accepts: NDArray[np.bool_]
    alike: NDArray[np.bool_]


def comparison_of(library: Library, settings: LabelSettings) -> Comparison:
    matcher = library.matcher
    thresholds, members = library.thresholds, matcher.phase_sites
    # Solids have environments of one size, so their distances compare directly. Sheets and motifs
    # have fewer atoms and fit closer. So a phase starts from the mean threshold of its own kind.
    extents = np.array([site.extent for site in matcher.sites])
    # The sites of free layers are left out. Their extent differs from that of their phase.
    is_main_site = extents == extents[matcher.first_sites][matcher.site_phases]
    members = members & is_main_site
    peers = [is_main_site & (extents == extents[own][0]) for own in members]
    normalisers = np.array([thresholds[is_peer].mean() for is_peer in peers])
    if settings.rule == "default":
        power, own = settings.constants.own_threshold_power, members @ thresholds
        normalisers = normalisers ** (1 - power) * (own / members.sum(axis=1)) ** power
    bonuses = np.ascontiguousarray(
        ORDER_BONUS * (library.refines.T.astype(float) - library.refines)
    )
    alike = np.ascontiguousarray(library.alike)
    return Comparison(thresholds, normalisers, bonuses, matcher.accepts, alike)
