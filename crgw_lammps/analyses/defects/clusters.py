"""Clusters of vacancies and interstitials: voids, loops, tetrahedra and close pairs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.defects import DefectCluster
from crgw_lammps.analyses.defects.sample import Sample
from crgw_lammps.analyses.defects.wigner_seitz import ANTISITE, INTERSTITIAL, VACANCY, Counted
from crgw_lammps.domain.components import number_components
from crgw_lammps.domain.gyration import centres_of_sets
from crgw_lammps.domain.local_domain import domain_of_points
from crgw_lammps.domain.places import keys_of_places

# In spacings, this takes in the second neighbours of fcc and the third of bcc.
_LINK = 1.64
_LEAST_DISPLACED = 0.15  # Heat displaces single atoms, and damage this share of their neighbours.


def clusters_of(sample: Sample, found: Counted) -> tuple[NDArray[np.int32], list[DefectCluster]]:
    """Returns the cluster of each defect, or 0, and all clusters. All ranks must call it.

    The shared sites of a loop are scattered along its rows, so displaced atoms link them too.
    """
    ranks, link = sample.domain.ranks, _LINK * sample.domain.spacing
    members, numbers = np.flatnonzero(found.kinds != ANTISITE), np.zeros(len(found.kinds), np.int32)
    if ranks.sum(len(members)) < 2:
        return numbers, []
    is_bridge = found.is_displaced & (
        sample.neighbours.share(found.is_displaced) > _LEAST_DISPLACED
    )
    points = np.vstack([found.sites[members], sample.positions[is_bridge]])
    domain, everyone = (
        domain_of_points(sample.domain, points, link, link),
        np.ones(len(points), bool),
    )
    groups, count = number_components(domain, everyone, keys_of_places(domain, points), link, 1)
    groups[len(members) :] = 0

    def tally(kind: int) -> NDArray[Any]:
        chosen = groups[: len(members)][found.kinds[members] == kind]
        return ranks.sum(np.bincount(chosen, minlength=count + 1))

    vacancies, interstitials = tally(VACANCY), tally(INTERSTITIAL)
    sizes = np.abs(interstitials - vacancies)
    order = np.argsort(-sizes, kind="stable")
    order = order[(vacancies + interstitials)[order] > 1]
    number_of = np.zeros(count + 1, np.int32)
    number_of[order] = np.arange(1, len(order) + 1)
    numbers[members] = number_of[groups[: len(members)]]
    centres = centres_of_sets(domain, number_of[groups], len(order))
    kinds = np.choose(np.sign(interstitials - vacancies) + 1, ["vacancy", "mixed", "interstitial"])
    columns = kinds[order], sizes[order], vacancies[order], interstitials[order], *centres.T
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return numbers, [DefectCluster(number, *row) for number, row in enumerate(rows, start=1)]
