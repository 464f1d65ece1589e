"""Finding the clusters, and measuring the largest."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.clusters import LINK, Cluster
from crgw_lammps.analyses.clusters.layer_gap import link_of_clusters
from crgw_lammps.classify.labelled import LabelledFrame
from crgw_lammps.classify.matcher import SPARSEST
from crgw_lammps.domain.components import number_components
from crgw_lammps.domain.gyration import centre_and_gyration
from crgw_lammps.domain.spacing import median_length


def find_clusters(
    labelled: LabelledFrame, solid: Sequence[str], link: float | None
) -> dict[str, Any]:
    """Returns the outputs of `Clusters`. All ranks must call it.

    Args:
        link: None makes it follow the spacing of the solid, and not that of what is around it.
    """
    phases, labels = labelled.method.library.phases, labelled.labels
    domain, ids, threads = labelled.frame.domain, labelled.frame.ids, labelled.frame.atoms.threads
    if (is_solid := _solid_atoms(labelled, solid)) is None:
        return {
            "clusters": np.zeros(len(labels), np.int32),
            "cluster_count": 0,
            "largest": Cluster(0, (0.0, 0.0, 0.0), 0.0, dict.fromkeys(phases, 0)),
            "link": link or LINK * domain.spacing,
        }
    if link is None:
        link = _link_among(labelled, is_solid)
    numbers, total = number_components(domain, is_solid, ids, float(link), threads)
    in_largest = numbers == 1
    own = np.bincount(labels[in_largest], minlength=len(phases) + 1)
    by_phase = dict(zip(phases, domain.ranks.sum(own).tolist()[1:], strict=True))
    centre, gyration = centre_and_gyration(domain, in_largest, link)
    largest = Cluster(sum(by_phase.values()), tuple(centre.tolist()), gyration, by_phase)
    return {"clusters": numbers, "cluster_count": total, "largest": largest, "link": link}


def _link_among(labelled: LabelledFrame, is_solid: NDArray[np.bool_]) -> float:
    """Returns the distance that links neighbours among these atoms. All ranks must call it."""
    domain = labelled.frame.domain
    link = labelled.method.derived(link_of_clusters)
    # The halo is always wide enough for this.
    largest_unit = (1.5 if link == LINK else SPARSEST) * domain.spacing
    solid_units = np.minimum(labelled.units[is_solid], largest_unit, dtype=np.float64)
    return link * (median_length(solid_units, domain.ranks, largest_unit) or 0.0)


def _solid_atoms(labelled: LabelledFrame, solid: Sequence[str]) -> NDArray[np.bool_] | None:
    """Returns (n,) which atoms form clusters, or None if no rank has any."""
    if not any(labelled.counts[name] for name in solid):
        return None
    phases, frame = labelled.method.library.phases, labelled.frame
    is_solid = np.array([False, *(name in solid for name in phases)]).take(labelled.labels)
    if frame.is_substrate is None:
        return is_solid
    is_solid &= ~frame.is_substrate
    return is_solid if frame.domain.ranks.any(bool(is_solid.any())) else None
