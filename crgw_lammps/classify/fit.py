"""The main kernel: the distance from the surroundings of each point to the references.

Work narrows in three stages. All references are seeded at once; those with a competitive seed are
aligned; those that then fit about as well as the best get the full objective.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.align import (
    Pose,
    Seeds,
    best_seed,
    empty_seeds,
    refine,
    score_seeds,
    seeded_pose,
    turned,
)
from crgw_lammps.classify.details import Details, describe_match
from crgw_lammps.classify.match import Matching, assign, empty_matching, fitted_scale, objective
from crgw_lammps.compiled import hot_kernel, step
from crgw_lammps.domain.cells import Cells
from crgw_lammps.domain.neighbourhood import (
    FAR,
    Candidates,
    Neighbourhood,
    Search,
    empty_neighbourhood,
    find_neighbourhood,
)
from crgw_lammps.domain.threads import share_out
from crgw_lammps.references.tables import Tables
from crgw_lammps.simd import WIDTH
from crgw_lammps.vectors import column_at, matrix_at, set_matrix, set_vector, vector_at

# How much worse than the best a reference's seed may be, for it to be aligned.
_SEED_MARGIN = 0.15
# Misfits that no crystal reaches. Past them, as in a liquid, only the best reference goes on.
_HOPELESS_SEED, _HOPELESS_FIT = 0.65, 0.42
_OUT_OF_THE_RUNNING = 10.0


class Job(NamedTuple):
    """Attributes:
    points: (3, m) where to look.
    rows: (m,) where each point's results go. Points whose row does not exist are skipped.
    columns: (S,) where each reference's distance goes. The nearest of a column's wins.
    allowed: (k, S) sets of references to try.
    choices: (rows,) which set each row tries, or -1 for none. If empty, all try the first.
    scales: (S,) each reference's unit in distance units, or 0 to fit it.
    margin: how much worse than the best a reference's misfit may be, for it to be evaluated.
        From 1 on, all are.
    is_probe: the points are not atoms, so a reference's centre need not suit them.
    is_vacant: leave the references' centres out.
    is_relative: divide the objective by that of the empty matching.
    """

    points: NDArray[np.float64]
    rows: NDArray[np.int32]
    columns: NDArray[np.int32]
    allowed: NDArray[np.bool_]
    choices: NDArray[np.int8]
    scales: NDArray[np.float64]
    margin: float
    is_probe: bool
    is_vacant: bool
    is_relative: bool


class Fits(NamedTuple):
    """Attributes:
    distances: (rows, columns); untouched where nothing was evaluated.
    sites: (rows, columns) the reference behind each distance.
    units: (rows,) the local unit of length.
    neighbours: (rows, k) the nearest points, or -1. k may be 0.
    """

    distances: NDArray[np.float32]
    sites: NDArray[np.int16]
    units: NDArray[np.float32]
    neighbours: NDArray[np.int32]


class _Alignments(NamedTuple):
    """By reference: its best seed, and the pose and misfit that it has reached."""

    frames: NDArray[np.int32]
    rotations: NDArray[np.float64]
    scales: NDArray[np.float64]
    shifts: NDArray[np.float64]
    misfits: NDArray[np.float64]


def fit(
    cells: Cells,
    species: NDArray[np.uint8],
    tables: Tables,
    search: Search,
    job: Job,
    fits: Fits,
    details: Details,
    threads: int,
) -> None:
    """Fills `fits`, and `details` unless it is empty. `species` is by slot."""
    references, places = tables.depths.shape

    def work(start: int, stop: int) -> None:
        shapes = (references, 3, 3), references, (references, 3), references
        alignments = _Alignments(np.zeros(references, np.int32), *map(np.zeros, shapes))
        scratch = (
            *empty_neighbourhood(places),
            empty_seeds(tables),
            alignments,
            empty_matching(places),
        )
        _fit_points(cells, species, tables, search, job, fits, details, start, stop, *scratch)

    share_out(work, len(job.rows), threads, shares_per_thread=8)


@step
def _cutoff(best: float, margin: float, hopeless: float) -> float:
    return 1.0 if margin >= 1 else max(best, min(best + margin, hopeless))


@step
def _seed(
    tables: Tables,
    job: Job,
    choice: int,
    near: Neighbourhood,
    seeds: Seeds,
    alignments: _Alignments,
) -> float:
    """Returns the best seed's misfit."""
    best = 1.0
    for site in range(len(tables.sizes)):
        alignments.frames[site], misfit = best_seed(tables, site, seeds)
        suits_centre = job.is_probe or tables.accepts[site, near.species[0]]
        if not (suits_centre and job.allowed[choice, site]):
            misfit = _OUT_OF_THE_RUNNING
        alignments.misfits[site], best = misfit, min(best, misfit)
    return best


@step
def _align(
    tables: Tables,
    site: int,
    near: Neighbourhood,
    count: int,
    seeds: Seeds,
    alignments: _Alignments,
) -> float:
    """Refines a seed on the nearest atoms and then, for each look-alike, on all."""
    start = seeded_pose(tables, site, alignments.frames[site], seeds)
    start, _ = refine(tables, site, near, start, WIDTH)
    best = _OUT_OF_THE_RUNNING
    for variant in range(tables.first_variants[site], tables.first_variants[site + 1]):
        pose = turned(start, matrix_at(tables.variants, variant))
        pose, misfit = refine(tables, site, near, pose, count)
        if misfit < best:
            best, alignments.scales[site] = misfit, pose.scale
            set_matrix(alignments.rotations, site, pose.rotation)
            set_vector(alignments.shifts, site, pose.shift)
    return best


@hot_kernel
def _fit_points(
    cells: Cells,
    species: NDArray[np.uint8],
    tables: Tables,
    search: Search,
    job: Job,
    fits: Fits,
    details: Details,
    start: int,
    stop: int,
    near: Neighbourhood,
    candidates: Candidates,
    seeds: Seeds,
    alignments: _Alignments,
    matching: Matching,
) -> None:
    misfits = alignments.misfits
    for point in range(start, stop):
        row = job.rows[point]
        if row >= len(fits.units):
            continue
        choice = job.choices[row] if len(job.choices) else 0
        if choice < 0:
            continue
        centre = column_at(job.points, point)
        count, unit = find_neighbourhood(cells, species, centre, search, candidates, near)
        fits.units[row] = unit
        for place in range(1, fits.neighbours.shape[1] + 1):
            fits.neighbours[row, place - 1] = (
                cells.points[near.slots[place]] if place < count else -1
            )
        if count == 0:
            continue

        score_seeds(tables, near, count, seeds)
        best_misfit = _seed(tables, job, choice, near, seeds, alignments)
        cutoff, best_misfit = (
            _cutoff(best_misfit, max(job.margin, _SEED_MARGIN), _HOPELESS_SEED),
            1.0,
        )
        for site in range(len(misfits)):
            if misfits[site] <= cutoff:
                misfits[site] = _align(tables, site, near, count, seeds, alignments)
                best_misfit = min(best_misfit, misfits[site])
            else:
                misfits[site] = _OUT_OF_THE_RUNNING

        cutoff, nearest = _cutoff(best_misfit, job.margin, _HOPELESS_FIT), np.inf
        for site in range(len(misfits)):
            if misfits[site] > cutoff:
                continue
            rotation, shift = (
                matrix_at(alignments.rotations, site),
                vector_at(alignments.shifts, site),
            )
            pose = Pose(rotation, alignments.scales[site], shift)
            assign(tables, site, near, count, pose, matching)
            scale = (
                unit / job.scales[site]
                if job.scales[site]
                else fitted_scale(tables, site, matching)
            )
            value, empty = objective(tables, site, near, scale, job.is_vacant, matching)
            distance, column = value / empty if job.is_relative else value, job.columns[site]
            if distance < fits.distances[row, column]:
                fits.distances[row, column], fits.sites[row, column] = distance, site
            if len(details.scales) and distance < nearest:
                nearest, details.is_occupied[row] = distance, near.lengths[0] < FAR
                describe_match(tables, site, pose, unit, search.shell, matching, details, row)
