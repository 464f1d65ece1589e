"""The main kernel: the distance from the surroundings of each point to the references.

The work for a point narrows in stages, each of which costs more than the last:

1. If there are many references, those with similar neighbour distances are shortlisted.
2. A rotation is guessed for each reference. If no guess is good, the point is disordered, and the
work can stop there.
3. The references with a good guess are aligned by least squares.
4. Those that then fit about as well as the best are evaluated: they get their CRGW distance.

Stages 2 and 3 rank references by their misfit, a cheap measure of error from 0 to 1.
"""

import threading
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.kernel.align import (
    MOST_ANCHORS,
    NO_GUESS,
    Alignment,
    Guesses,
    add_pairs,
    best_guess,
    empty_guesses,
    guessed_alignment,
    refine,
    rotated,
    score_guesses,
    start_guesses,
)
from crgw_lammps.classify.kernel.details import Details, describe_match, record_pose
from crgw_lammps.classify.kernel.objective import (
    Matching,
    assign,
    empty_matching,
    fitted_scale,
    objective,
    weigh_by_orientation,
)
from crgw_lammps.classify.kernel.orientations import orientation_misfit
from crgw_lammps.classify.kernel.rigid import has_equal_bonds
from crgw_lammps.classify.kernel.shortlist import (
    LONG_LIST,
    SHORT_LIST,
    UNWANTED,
    rank_by_radii,
    record_radii,
)
from crgw_lammps.classify.kernel.strain import displacement_gradient, remove_strain, shear_of
from crgw_lammps.compile.decorators import inlined, nonallocating_kernel
from crgw_lammps.compile.simd import WIDTH, aligned_zeros, padded
from crgw_lammps.compile.vectors import column_at, matrix_at, set_matrix, set_vector, vector_at
from crgw_lammps.domain.block import forget_block
from crgw_lammps.domain.cells import Cells
from crgw_lammps.domain.neighbourhood import (
    FAR,
    Candidates,
    Neighbourhood,
    Search,
    empty_neighbourhood,
    find_neighbourhood,
)
from crgw_lammps.parallel.threads import split_among_threads
from crgw_lammps.references.radii import RADII
from crgw_lammps.references.tables import Tables

# Guesses rank the references less surely the worse they all are. So the margin for guesses grows by
# this share of the best one's misfit.
_GUESS_NOISE = 0.35
# No crystal reaches these misfits, of a guess and of a refined alignment. Beyond them, as in a
# liquid, only the best reference goes on to the next stage.
_LIQUID_GUESS_MISFIT, _LIQUID_MISFIT = 0.65, 0.42
_REJECTED = 10.0  # A reference that is not to be evaluated gets this misfit.
EVALUATE_ALL = 1.0  # This margin rejects no reference, since misfits are at most 1.
_GOOD_GUESS = 0.16  # If a guess has a misfit below this, the long list is not tried.
# While a molecule's alignment has this misfit or more, so many guesses may be tried on it, as long
# as theirs is within so much of the first one's.
_SETTLED_MISFIT, _MOLECULAR_GUESSES, _LIKE_GUESS = 0.25, 4, 0.2
_FIRST_ANCHORS = 3  # The first pass of guesses uses only this many anchors, which make three pairs.


class Job(NamedTuple):
    """What the kernel is asked to do, for m points and S references.

    Attributes:
        points: (3, m or more) the positions whose surroundings are fitted, in distance units.
        rows: (m,) the row of `Fits` for each point. A point whose row is past the end is skipped.
        originals: (slots,) the index under which the atom in each slot is listed as a neighbour.
        orientations: (atoms and ghosts, LANES) those of molecules, at the indices in `originals`.
            If it has no rows, only the centres are compared.
        columns: (S,) the column of `Fits` for each reference. Where several references share a
            column, the least distance is kept.
        allowed: (k, S) k sets of references, as masks.
        choices: (rows,) the set in `allowed` that each row tries, or -1 to skip the row. If this is
            empty, all rows try the first set.
        scales: (S,) each reference's unit in distance units, or 0 to fit it to each point.
        margin: a reference is evaluated if its misfit is at most this much above the best.
        largest_strain: a strain up to this norm is undone before the distance is taken.
        is_probe: the points are not atoms, so a reference need not accept the central species.
        is_vacant: each reference's central atom is left out.
        is_relative: the distance is the objective divided by that of the empty matching.
        shortlists: only the references with the most similar neighbour distances are tried.
        clear_guess: if the first few anchors give a guess with a misfit below this, no further
            anchors are tried.
        guess_limit: a point is disordered if its best guess has a misfit above this.
        rough_sites: a disordered point is fitted only to the reference with the best guess among
            the first `rough_sites`. With 0, it is not fitted at all.
    """

    points: NDArray[np.float64]
    rows: NDArray[np.int32]
    originals: NDArray[np.int32]
    orientations: NDArray[np.float32]
    columns: NDArray[np.int32]
    allowed: NDArray[np.bool_]
    choices: NDArray[np.integer]
    scales: NDArray[np.float64]
    margin: float
    largest_strain: float
    is_probe: bool
    is_vacant: bool
    is_relative: bool
    shortlists: bool
    clear_guess: float
    guess_limit: float
    rough_sites: int


class Fits(NamedTuple):
    """What the kernel found, with a row for each point. `Job.columns` defines the columns.

    Attributes:
        distances: (rows, columns) the distances. An entry that was not evaluated keeps the value
            that it had before the call.
        sites: (rows, columns) the index of the reference that gave each distance.
        units: (rows,) the point's local unit in distance units, or 0 if it has too few neighbours.
        neighbours: (rows, k) the nearest atoms, nearest first, padded with -1. k may be 0.
        radii: (rows, RADII or 0) the rising distances to the nearest atoms, in RADIUS_STEPs. Column
            0 is for the central atom.
        guess_misfits: (rows,) the misfit of the best guess at a rotation.
        is_disordered: (rows,) whether that misfit is above `Job.guess_limit`. If so, the row's
            distances are rough or missing.
        is_rigid: (rows,) whether the atom has several bonds of equal length, as a frozen one does.
        shears: (rows, columns or 0) the norm of the strain that goes with each distance, without
            its change of volume. It has columns only if strain was fitted.
        poses: (rows, POSE or 0) how the nearest reference lies in the box: its scaled axes, the
            step to its centre, and its index plus 1. All are 0 for a disordered point.
    """

    distances: NDArray[np.float32]
    sites: NDArray[np.int16]
    units: NDArray[np.float32]
    neighbours: NDArray[np.int32]
    radii: NDArray[np.uint8]
    guess_misfits: NDArray[np.float32]
    is_disordered: NDArray[np.bool_]
    is_rigid: NDArray[np.bool_]
    shears: NDArray[np.float32]
    poses: NDArray[np.float32]

    def merged(self, rows: NDArray[np.intp], more: "Fits") -> "Fits":
        """Returns these fits with the distances of `more` wherever those are smaller.

        `more` has one row for each of the listed `rows`.
        """
        if not len(rows):
            return self
        distances, sites = self.distances.copy(), self.sites.copy()
        is_nearer = more.distances < distances[rows]
        distances[rows] = np.where(is_nearer, more.distances, distances[rows])
        sites[rows] = np.where(is_nearer, more.sites, sites[rows])
        return self._replace(distances=distances, sites=sites)

    def restored(self, rows: NDArray[np.intp], earlier: "Fits") -> "Fits":
        """Returns these fits with the distances of `earlier` in the listed rows."""
        if not len(rows):
            return self
        distances = self.distances.copy()
        distances[rows] = earlier.distances[rows]
        return self._replace(distances=distances)


class _State(NamedTuple):
    """How each of the S references stands with the point that is being fitted.

    Attributes:
        keys: (S padded,) the numbers by which the shortlist is sorted.
        rankings: (S padded,) its position in the shortlist, from 0, or UNWANTED.
        axes: (S padded,) the set of axes that gave its best guess.
        rotations, scales, shifts: (S, 3, 3), (S,) and (S, 3), its refined `Alignment`.
        misfits: (S,) the misfit of its best guess, and later that of its alignment; or _REJECTED.
    """

    keys: NDArray[np.int32]
    rankings: NDArray[np.int32]
    axes: NDArray[np.int32]
    rotations: NDArray[np.float64]
    scales: NDArray[np.float64]
    shifts: NDArray[np.float64]
    misfits: NDArray[np.float64]


class Scratch(threading.local):
    """The kernel's working arrays for one set of tables. Each thread has its own."""

    def __init__(self, tables: Tables) -> None:
        references, places = tables.depths.shape
        keys, rankings, axes = aligned_zeros((3, padded(references)), np.int32)
        state = _State(
            keys=keys,
            rankings=rankings,
            axes=axes,
            rotations=aligned_zeros((references, 3, 3)),
            scales=aligned_zeros(references),
            shifts=aligned_zeros((references, 3)),
            misfits=aligned_zeros(references),
        )
        # These are the last arguments of `_fit_points`, in its order.
        self.arrays: tuple[Any, ...] = (
            *empty_neighbourhood(places),
            np.zeros(RADII, np.uint8),
            empty_guesses(tables),
            state,
            empty_matching(places),
        )


def fit(
    cells: Cells,
    species: NDArray[np.uint8],
    tables: Tables,
    search: Search,
    job: Job,
    fits: Fits,
    details: Details,
    scratch: Scratch,
    threads: int,
) -> None:
    """Does a job, and writes the results into `fits`, and into `details` unless that has no rows.

    Args:
        species: (slots,) the species code of the atom in each slot of `cells`.
    """

    def work(start: int, stop: int) -> None:
        _fit_points(
            cells, species, tables, search, job, fits, details, start, stop, *scratch.arrays
        )

    split_among_threads(work, len(job.rows), threads, is_uneven=True)


@inlined
def _cutoff(best: float, margin: float, liquid_misfit: float) -> float:
    """Returns the largest misfit with which a reference goes on to the next stage."""
    return 1.0 if margin >= EVALUATE_ALL else max(best, min(best + margin, liquid_misfit))


@inlined
def _guess_rotations(
    tables: Tables,
    job: Job,
    choice: int,
    near: Neighbourhood,
    count: int,
    radii: NDArray[np.uint8],
    guesses: Guesses,
    state: _State,
) -> float:
    """Guesses a rotation for each reference worth trying, and returns the least misfit.

    Each reference's best guess goes into `state.axes` and `state.misfits`.

    Args:
        choice: the row of `job.allowed` that applies to this point.
        count: the number of places that are filled in `near`.
        radii: (RADII,) the point's rising neighbour distances, for the shortlist.
    """
    for reference in range(len(tables.sizes)):
        suits_centre = job.is_probe or tables.accepts[reference, near.species[0]]
        state.rankings[reference] = (
            0 if suits_centre and job.allowed[choice, reference] else UNWANTED
        )
        state.misfits[reference] = _REJECTED
    if job.shortlists:
        rank_by_radii(tables, radii, state.keys, state.rankings)
    start_guesses(tables, near, guesses)
    pairs, best = 0, 1.0
    # There are up to three passes: a few anchors on the short list, the other anchors on the short
    # list, and all anchors on the rest of the long list. A pass is the last if its best misfit is
    # below `good_enough`, which is always so for 2.0.
    for anchors, rankings, good_enough in (
        (range(1, _FIRST_ANCHORS), range(SHORT_LIST), job.clear_guess),
        (
            range(_FIRST_ANCHORS, MOST_ANCHORS),
            range(SHORT_LIST),
            _GOOD_GUESS if job.shortlists else 2.0,
        ),
        (range(0), range(SHORT_LIST, LONG_LIST), 2.0),
    ):
        earlier_pairs, scored = 0 if rankings.start else pairs, 0
        pairs = add_pairs(tables, near, count, guesses, anchors, pairs)
        for reference in range(len(tables.sizes)):
            if rankings.start <= state.rankings[reference] < rankings.stop:
                scored = score_guesses(
                    tables, reference, range(earlier_pairs, pairs), guesses, scored
                )
                state.axes[reference], state.misfits[reference] = best_guess(
                    tables, reference, guesses
                )
                best = min(best, state.misfits[reference])
        if best < good_enough:
            break
    return best


@inlined
def _keep_first_references(count: int, state: _State) -> float:
    """Rejects all but the first `count` references, and returns the least misfit among those."""
    best = 1.0
    for reference in range(len(state.misfits)):
        state.misfits[reference] = state.misfits[reference] if reference < count else _REJECTED
        best = min(best, state.misfits[reference])
    return best


@inlined
def _is_oriented(tables: Tables, job: Job, reference: int) -> bool:
    return len(job.orientations) > 0 and tables.is_oriented[reference]


@inlined
def _align(
    tables: Tables,
    job: Job,
    reference: int,
    near: Neighbourhood,
    count: int,
    guesses: Guesses,
    state: _State,
    matching: Matching,
    best: float,
) -> float:
    """Refines a reference's guess, and returns its misfit or `best`, whichever is less.

    If the guess is the better, its alignment goes into `state`.

    The guess is first refined on the nearest 16 atoms. Each variant of the result is then refined
    on all `count` atoms, and the best is kept. `matching` is working space.
    """
    start = guessed_alignment(tables, reference, state.axes[reference], guesses)
    start, _ = refine(tables, reference, near, start, WIDTH)
    for variant in range(tables.first_variants[reference], tables.first_variants[reference + 1]):
        alignment = rotated(start, matrix_at(tables.variants, variant))
        alignment, misfit = refine(tables, reference, near, alignment, count)
        if misfit < best and _is_oriented(tables, job, reference):
            misfit += orientation_misfit(
                tables,
                reference,
                near,
                count,
                alignment,
                job.originals,
                job.orientations,
                matching.atom_sites,
                matching.form,
            )
        if misfit < best:
            best, state.scales[reference] = misfit, alignment.scale
            set_matrix(state.rotations, reference, alignment.rotation)
            set_vector(state.shifts, reference, alignment.shift)
    return best


@inlined
def _align_all(
    tables: Tables,
    job: Job,
    cutoff: float,
    tries: int,
    near: Neighbourhood,
    count: int,
    guesses: Guesses,
    state: _State,
    matching: Matching,
) -> float:
    """Aligns the references whose guess has a misfit within `cutoff`, and rejects the others.

    Args:
        tries: how many guesses a reference that has orientations may use.

    Returns:
        The largest misfit of an alignment that is worth evaluating.
    """
    best = 1.0
    for reference in range(len(tables.sizes)):
        if state.misfits[reference] <= cutoff:
            misfit, guess_limit = _REJECTED, state.misfits[reference] + _LIKE_GUESS
            # A guess sees only centres, which may fit a wrong rotation as well as the right one.
            for _ in range(tries if _is_oriented(tables, job, reference) else 1):
                misfit = _align(
                    tables, job, reference, near, count, guesses, state, matching, misfit
                )
                if misfit < _SETTLED_MISFIT or not _is_oriented(tables, job, reference):
                    break
                guesses.keys[state.axes[reference]] = NO_GUESS
                state.axes[reference], guess = best_guess(tables, reference, guesses)
                if guess > guess_limit:
                    break
            state.misfits[reference] = min(misfit, 1.0) if misfit < _REJECTED else misfit
            best = min(best, state.misfits[reference])
        else:
            state.misfits[reference] = _REJECTED
    return _cutoff(best, job.margin, _LIQUID_MISFIT)


@inlined
def _distance(
    tables: Tables, job: Job, reference: int, near: Neighbourhood, unit: float, matching: Matching
) -> float:
    """Returns the CRGW distance of a matching. `unit` is the local unit in distance units."""
    scale = (
        unit / job.scales[reference]
        if job.scales[reference]
        else fitted_scale(tables, reference, matching)
    )
    cost, empty_cost = objective(tables, reference, near, scale, job.is_vacant, matching)
    return cost / empty_cost if job.is_relative else cost


@nonallocating_kernel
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
    spare_radii: NDArray[np.uint8],
    guesses: Guesses,
    state: _State,
    matching: Matching,
) -> None:
    """Takes the job's points from `start` to `stop` through the stages at the top of this file.

    The arguments from `near` on are working arrays, which come from `Scratch`.
    """
    forget_block(candidates.block)
    for point in range(start, stop):
        row = job.rows[point]
        if row >= len(fits.units):
            continue
        choice = job.choices[row] if len(job.choices) else 0
        if choice < 0:
            continue
        centre = column_at(job.points, point)
        count, unit = find_neighbourhood(cells, species, centre, search, candidates, near)
        fits.units[row], neighbours = unit, fits.neighbours[row]
        for place in range(1, len(neighbours) + 1):
            neighbours[place - 1] = job.originals[near.slots[place]] if place < count else -1
        if count == 0:
            continue
        radii = fits.radii[row] if fits.radii.shape[1] else spare_radii
        record_radii(near, search.reach, radii)
        fits.is_rigid[row] = has_equal_bonds(near)

        best = _guess_rotations(tables, job, choice, near, count, radii, guesses, state)
        is_disordered = best > job.guess_limit
        fits.guess_misfits[row], fits.is_disordered[row] = best, is_disordered
        cutoff = _cutoff(best, job.margin + _GUESS_NOISE * best, _LIQUID_GUESS_MISFIT)
        if is_disordered:
            cutoff = _keep_first_references(job.rough_sites, state)
        tries = 1 if is_disordered else _MOLECULAR_GUESSES
        cutoff = _align_all(tables, job, cutoff, tries, near, count, guesses, state, matching)
        least_distance = np.inf
        # A disordered point has at most its best guess left, which is evaluated however it fits.
        cutoff = 1.0 if is_disordered else cutoff
        for reference in range(len(tables.sizes)):
            if state.misfits[reference] > cutoff:
                continue
            rotation = matrix_at(state.rotations, reference)
            shift = vector_at(state.shifts, reference)
            alignment = Alignment(rotation, state.scales[reference], shift)
            assign(tables, reference, near, count, alignment, matching)
            if _is_oriented(tables, job, reference):
                molecules = job.originals, job.orientations
                weigh_by_orientation(
                    tables, reference, near, count, alignment, *molecules, matching
                )
            shear = 0.0
            if job.largest_strain:
                gradient = displacement_gradient(tables, reference, alignment, matching)
                remove_strain(gradient, job.largest_strain, near, matching)
                shear = shear_of(gradient)
            distance = _distance(tables, job, reference, near, unit, matching)
            column = job.columns[reference]
            if distance < fits.distances[row, column]:
                fits.distances[row, column], fits.sites[row, column] = distance, reference
                if job.largest_strain:
                    fits.shears[row, column] = shear
            if is_disordered or not distance < least_distance:
                continue
            least_distance = distance
            if fits.poses.shape[1]:
                record_pose(reference, alignment, unit, fits.poses[row])
            if len(details.scales):
                details.is_occupied[row] = near.lengths[0] < FAR
                describe_match(
                    tables, reference, alignment, unit, search.shell, matching, details, row
                )
