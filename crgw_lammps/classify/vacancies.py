"""Vacancies, with no reference configuration.

A crystalline atom whose nearest shell has an empty site proposes that place. A probe there is
compared with the references less their centre, and the best of the probes that agree is kept.
"""

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.details import empty_details
from crgw_lammps.classify.library import Library
from crgw_lammps.classify.matcher import Scene
from crgw_lammps.classify.results import Vacancies
from crgw_lammps.domain.halo import Halo
from crgw_lammps.domain.points import place_in_box
from crgw_lammps.domain.space import Space

# How far from its atom a probe may be, in typical spacings; the halo is that much wider.
PROBE_RANGE = 2.0

_LARGEST_SCORE = 1.25
_LEAST_FILLED = 0.8  # A site on a surface has three quarters of its shell at most.


def find_vacancies(
    library: Library,
    space: Space,
    scene: Scene,
    holes: NDArray[np.float32],
    phases: NDArray[np.int8],
    ids: NDArray[np.int64],
) -> Vacancies:
    """Collective.

    Args:
        holes: (n, 3) the way from each atom to the place it proposes, or NaN.
        phases: of the atoms.
    """
    slots = np.flatnonzero(scene.cells.points < scene.count)
    slots = slots[np.isfinite(holes[scene.cells.points[slots], 0])]
    atoms, origins = scene.cells.points[slots], scene.cells.coordinates[:, slots].T
    ways = holes[atoms].astype(np.float64)
    longest = PROBE_RANGE * space.spacing
    for _ in range(2):  # The first probe finds the middle of the hole, and the second judges it.
        choices = np.where(np.linalg.norm(ways, axis=1) < longest, phases[atoms], np.int8(-1))
        details = empty_details(len(atoms))
        fits = library.matcher.fit(
            scene, points=origins + ways, phases=choices, is_vacant=True, details=details
        )
        ways += details.centres
    rows = np.arange(len(atoms))
    distances, sites = fits.distances[rows, phases[atoms]], fits.sites[rows, phases[atoms]]
    is_good = (distances < _LARGEST_SCORE * library.thresholds[sites]) & ~details.is_occupied
    good = np.flatnonzero(is_good & (details.filled >= _LEAST_FILLED))
    apart = 0.5 * library.matcher.bonds.min() * space.spacing
    positions = origins + ways
    kept = good[
        _best_of_each_place(space, positions[good], distances[good], ids[atoms[good]], apart)
    ]
    positions = space.box.wrapped(positions[kept])
    order = np.lexsort(positions.T[::-1])
    kept = kept[order]
    return Vacancies(
        count=int(space.ranks.sum(len(kept))),
        positions=positions[order],
        species=tuple(library.matcher.sites[site].species for site in sites[kept]),
        labels=phases[atoms[kept]].astype(np.int32) + 1,
        distances=distances[kept],
    )


def _best_of_each_place(
    space: Space,
    positions: NDArray[np.float64],
    distances: NDArray[np.float32],
    ids: NDArray[np.int64],
    apart: float,
) -> NDArray[np.bool_]:
    from scipy.spatial import KDTree

    points = place_in_box(positions, space.box)
    halo = Halo(points, space.box, space.ranks, space.ranks.gather(points.bounds), apart)
    merits = halo.extended(np.column_stack([distances, ids]))
    standings = np.argsort(np.lexsort(merits.T[::-1]))
    tree = KDTree(np.concatenate([points.positions, halo.positions]))
    first, second = tree.query_pairs(apart, output_type="ndarray").T
    is_best = np.ones(len(merits), dtype=bool)
    is_best[np.where(standings[first] > standings[second], first, second)] = False
    return is_best[: len(positions)]
