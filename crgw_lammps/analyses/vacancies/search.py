"""Probing the empty sites that the fits have seen, and keeping one probe for each vacancy."""

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.vacancies import PROBE_RANGE, Vacancies
from crgw_lammps.classify.labelled import NONE, LabelledFrame
from crgw_lammps.domain.halo import Halo
from crgw_lammps.domain.local_domain import LocalDomain
from crgw_lammps.domain.points import place_in_box

_LARGEST_SCORE = 1.25  # A probe's distance may be this many times the threshold of its site.
_LEAST_FILLED = 0.8  # A site on a surface has three quarters of its shell at most.


def find_vacancies(labelled: LabelledFrame) -> Vacancies:
    """Returns the vacancies that this rank's atoms find. All ranks must call it."""
    library, frame, phases = labelled.method.library, labelled.frame, labelled.phases
    domain, cells, ids, holes = frame.domain, frame.atoms.cells, frame.ids, labelled.details.holes
    slots = np.flatnonzero(cells.points < domain.count)
    slots = slots[np.isfinite(holes[cells.points[slots], 0])]
    atoms, origins = cells.points[slots], cells.coordinates[:, slots].T
    offsets = holes[atoms].astype(np.float64)
    longest = PROBE_RANGE * domain.spacing
    for _ in range(2):  # The first probe finds the centre of the hole, and the second judges it.
        choices = np.where(np.linalg.norm(offsets, axis=1) < longest, phases[atoms], np.int8(NONE))
        fits, details = library.matcher.describe_holes(frame.atoms, origins + offsets, choices)
        offsets += details.centres
    each = np.arange(len(atoms))
    distances, sites = fits.distances[each, phases[atoms]], fits.sites[each, phases[atoms]]
    is_good = (distances < _LARGEST_SCORE * library.thresholds[sites]) & ~details.is_occupied
    good = np.flatnonzero(is_good & (details.filled >= _LEAST_FILLED))
    separation = 0.5 * library.matcher.bonds.min() * domain.spacing
    positions = origins + offsets
    kept = good[
        _best_of_each_place(domain, positions[good], distances[good], ids[atoms[good]], separation)
    ]
    positions = domain.box.wrapped(positions[kept])
    order = np.lexsort(positions.T[::-1])
    kept = kept[order]
    return Vacancies(
        count=int(domain.ranks.sum(len(kept))),
        positions=positions[order],
        species=tuple(library.matcher.sites[site].species for site in sites[kept]),
        labels=phases[atoms[kept]].astype(np.int32) + 1,
        distances=distances[kept],
    )


def _best_of_each_place(
    domain: LocalDomain,
    positions: NDArray[np.float64],
    distances: NDArray[np.float32],
    ids: NDArray[np.int64],
    separation: float,
) -> NDArray[np.bool_]:
    """Says which probes fit better than all others, of any rank, within `separation`."""
    from scipy.spatial import KDTree

    points = place_in_box(positions, domain.box)
    halo = Halo(points, domain.box, domain.ranks, domain.ranks.gather(points.bounds), separation)
    qualities = halo.extended(np.column_stack([distances, ids]))
    places = np.argsort(np.lexsort(qualities.T[::-1]))
    tree = KDTree(np.concatenate([points.positions, halo.positions]))
    first, second = tree.query_pairs(separation, output_type="ndarray").T
    is_best = np.ones(len(qualities), dtype=bool)
    is_best[np.where(places[first] > places[second], first, second)] = False
    return is_best[: len(positions)]
