"""The ideal lattice vector from one atom to another, along bonds on which both ends agree."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.dislocations.templates import UNMATCHED, Templates
from crgw_lammps.compile.decorators import inlined, nonallocating_kernel
from crgw_lammps.compile.vectors import (
    IDENTITY,
    ZERO_MATRIX,
    Matrix,
    Vector,
    apply,
    apply_transposed,
    column_at,
    dot,
    inverse,
    matrix_at,
    matrix_sum,
    minus,
    plus,
    product,
    scaled,
    set_matrix,
    set_vector,
    vector_at,
)
from crgw_lammps.domain.cells import Cells, slots_within

_ON_STEP = 0.28  # A bond is within this of its ideal vector: under half of a Shockley partial.
_SAME_STEP = 0.05  # Both ends give a bond the same vector, up to rounding.
# These limit the squared difference between an exact rotation and that between two atoms' axes.
# They stand for 20 degrees along a bond, and 30 degrees across a core.
_BONDED_TURN, _CORE_TURN = 0.25, 0.55
_FIRM_SHARE = 0.45  # An atom is firm if this share of its bonds is agreed on.
_VOTERS = 1.6  # The atoms within so many bonds vote on whether one belongs to their grain.
# These are the box's axes, turned by a few degrees. The turn decides which axes of a crystal are
# nearest, if the box lies along such directions as [110].
NEARLY_THE_BOX = (1.0, 0.13, -0.05), (-0.13, 1.0, 0.09), (0.05, -0.09, 1.0)
_GREED = 1.5  # The search prefers atoms near its goal, and so finds a path that is nearly shortest.
_PULL = 0.05  # It keeps a little to the middle of its ball, which also settles all ties.
_MOST_VISITS = 2048
_VISITS_IF_TURNED = 25  # Atoms whose axes differ are mostly in two grains, and no path joins them.
NEARBY = 4096


class Matched(NamedTuple):
    """Atoms and ghosts with their matches. `cells.points` has the row of each slot.

    Attributes:
        sites: (rows,) the template of each, or UNMATCHED.
        axes: (rows, 3, 3) from the template to the box.
        is_flawless: (rows,) whether it is aligned, and its neighbours have its template.
        bond_radius: no bond is longer, in distance units.
    """

    cells: Cells
    sites: NDArray[np.int16]
    axes: NDArray[np.float32]
    is_flawless: NDArray[np.bool_]
    bond_radius: float


class PathSearch(NamedTuple):
    """Working arrays. A visit is an atom that has been reached; an offer is a bond yet to be tried.

    Attributes:
        stamps: (slots + 1,) the last search that visited each slot, and then the present search.
        slots, costs, vectors, turns: of each visit, from the start and in the axes of the start.
        keys, offers: a heap of priorities, each with its visit and the slot that it leads to.
        found: (NEARBY,) for neighbour searches.
    """

    stamps: NDArray[np.int32]
    slots: NDArray[np.int32]
    costs: NDArray[np.float64]
    vectors: NDArray[np.float64]
    turns: NDArray[np.float64]
    keys: NDArray[np.float64]
    offers: NDArray[np.int32]
    found: NDArray[np.int32]

    @classmethod
    def among(cls, cells: Cells) -> "PathSearch":
        return cls(
            stamps=np.zeros(len(cells.points) + 1, np.int32),
            slots=np.empty(_MOST_VISITS, np.int32),
            costs=np.empty(_MOST_VISITS),
            vectors=np.empty((_MOST_VISITS, 3)),
            turns=np.empty((_MOST_VISITS, 3, 3)),
            keys=np.empty(8 * _MOST_VISITS),
            offers=np.empty((8 * _MOST_VISITS, 2), np.int32),
            found=np.empty(NEARBY, np.int32),
        )


@inlined
def axes_in(atoms: Matched, slot: int) -> Matrix:
    return axes_at(atoms.axes, atoms.cells.points[slot])


@inlined
def axes_at(axes: NDArray[np.float32], row: int) -> Matrix:
    """Adding zero converts the axes to double precision."""
    return matrix_sum(ZERO_MATRIX, matrix_at(axes, row), 1.0)


@inlined
def site_in(atoms: Matched, slot: int) -> int:
    return atoms.sites[atoms.cells.points[slot]]


@inlined
def overlap(first: Matrix, second: Matrix) -> float:
    return dot(first[0], second[0]) + dot(first[1], second[1]) + dot(first[2], second[2])


@inlined
def nearest_turn(turns: NDArray[np.float64], found: Matrix) -> Matrix:
    """Returns the one of (k, 3, 3) exact turns that is nearest to a found one."""
    best, most = 0, -np.inf
    for index in range(len(turns)):
        score = overlap(matrix_at(turns, index), found)
        if score > most:
            best, most = index, score
    return matrix_at(turns, best)


@inlined
def _step_near(templates: Templates, site: int, count: int, vector: Vector, limit: float) -> int:
    for index in range(count):
        gap = minus(vector_at(templates.steps[site], index), vector)
        if dot(gap, gap) < limit * limit:
            return index
    return -1


@inlined
def _turn_near(
    templates: Templates, site: int, to_site: int, found: Matrix, limit: float, is_bonded: bool
) -> int:
    entry = 2 * templates.stackings[site] + templates.stackings[to_site]
    least_overlap = (overlap(found, found) + 3 - limit) / 2
    stop = templates.bonded_stops[entry] if is_bonded else templates.first_turns[entry + 1]
    for index in range(templates.first_turns[entry], stop):
        # No row can add much more than 1, so the first rules out most turns.
        is_likely = dot(vector_at(templates.turns[index], 0), found[0]) > least_overlap - 2.3
        if is_likely and overlap(matrix_at(templates.turns, index), found) > least_overlap:
            return index
    return -1


@inlined
def are_one_grain(
    templates: Templates,
    sites: NDArray[np.int16],
    axes: NDArray[np.float32],
    row: int,
    other: int,
    is_bonded: bool,
) -> bool:
    """Unless the atoms are bonded, a twin or a second fault may lie between them."""
    found = product(axes_at(axes, other), inverse(axes_at(axes, row)))
    return _turn_near(templates, sites[other], sites[row], found, _CORE_TURN, is_bonded) >= 0


@inlined
def _bond(
    templates: Templates, counts: NDArray[np.int64], atoms: Matched, start: int, end: int
) -> tuple[int, int]:
    """Returns the step from one slot to another, and the turn from the end's axes to the start's.

    The turn is -1 unless both atoms give the bond the same ideal vector, among the first
    `counts` steps of their sites.
    """
    site, end_site = site_in(atoms, start), site_in(atoms, end)
    places = atoms.cells.coordinates
    offset = minus(column_at(places, end), column_at(places, start))
    to_template, end_axes = inverse(axes_in(atoms, start)), axes_in(atoms, end)
    step = _step_near(
        templates, site, counts[site], apply_transposed(to_template, offset), _ON_STEP
    )
    if step < 0:
        return step, -1
    turn = _turn_near(templates, end_site, site, product(end_axes, to_template), _BONDED_TURN, True)
    if turn < 0:
        return step, -1
    back = apply(matrix_at(templates.turns, turn), vector_at(templates.steps[site], step))
    gap = minus(apply_transposed(inverse(end_axes), offset), back)
    is_agreed = (
        dot(gap, gap) < _ON_STEP**2
        and _step_near(templates, end_site, counts[end_site], scaled(back, -1.0), _SAME_STEP) >= 0
    )
    return step, turn if is_agreed else -1


@nonallocating_kernel
def mark_firm(
    templates: Templates,
    atoms: Matched,
    slots: NDArray[np.intp],
    is_aligned: NDArray[np.bool_],
    found: NDArray[np.int32],
    is_firm: NDArray[np.bool_],
) -> None:
    """Marks the rows of those listed slots that have enough bonds, and are not outvoted.

    Args:
        is_aligned: (n,) which atoms need no vote.
        found: working space.
    """
    for slot in slots:
        if site_in(atoms, slot) == UNMATCHED:
            continue
        wanted = _FIRM_SHARE * templates.sizes[site_in(atoms, slot)]
        centre = column_at(atoms.cells.coordinates, slot)
        for other in found[: slots_within(atoms.cells, centre, atoms.bond_radius, found)]:
            if other != slot and site_in(atoms, other) != UNMATCHED:
                wanted -= _bond(templates, templates.sizes, atoms, slot, other)[1] >= 0
                if wanted <= 0:
                    row = atoms.cells.points[slot]
                    is_firm[row] = is_aligned[row] or _wins_vote(templates, atoms, slot, found)
                    break


@inlined
def _wins_vote(templates: Templates, atoms: Matched, slot: int, found: NDArray[np.int32]) -> bool:
    """A core may match as a tiny twin, as in a screw of bcc. No path leads out of that."""
    centre, rows, lead = column_at(atoms.cells.coordinates, slot), atoms.cells.points, 0
    sites, axes = atoms.sites, atoms.axes
    for other in found[: slots_within(atoms.cells, centre, _VOTERS * atoms.bond_radius, found)]:
        if site_in(atoms, other) != UNMATCHED:
            agrees = are_one_grain(templates, sites, axes, rows[slot], rows[other], False)
            lead += 1 if agrees else -1
    return lead > 0


@inlined
def _push(search: PathSearch, size: int, key: float, visit: int, slot: int) -> None:
    place = size
    while place and search.keys[(place - 1) // 2] > key:
        _move_offer(search, (place - 1) // 2, place)
        place = (place - 1) // 2
    search.keys[place], search.offers[place, 0], search.offers[place, 1] = key, visit, slot


@inlined
def _pop(search: PathSearch, size: int) -> tuple[int, int]:
    visit, slot, last, place = search.offers[0, 0], search.offers[0, 1], size - 1, 0
    while 2 * place + 1 < last:
        child = 2 * place + 1
        child += child + 1 < last and search.keys[child + 1] < search.keys[child]
        if search.keys[child] >= search.keys[last]:
            break
        _move_offer(search, child, place)
        place = child
    _move_offer(search, last, place)
    return visit, slot


@inlined
def _move_offer(search: PathSearch, source: int, target: int) -> None:
    search.keys[target] = search.keys[source]
    search.offers[target, 0] = search.offers[source, 0]
    search.offers[target, 1] = search.offers[source, 1]


@inlined
def distance(a: Vector, b: Vector) -> float:
    gap = minus(a, b)
    return math.sqrt(dot(gap, gap))


@inlined
def ideal_vector(
    templates: Templates,
    atoms: Matched,
    start: int,
    goal: int,
    middle: Vector,
    radius: float,
    search: PathSearch,
) -> tuple[bool, Vector, Matrix]:
    """Adds up the ideal vectors on a short path between two slots, inside a ball.

    Returns:
        Whether there is a path, its sum in the start's axes, and the turn from the goal's to those.
    """
    nothing, places = (0.0, 0.0, 0.0), atoms.cells.coordinates
    if start == goal:
        return True, nothing, IDENTITY
    if atoms.is_flawless[atoms.cells.points[start]] and atoms.is_flawless[atoms.cells.points[goal]]:
        step, turn = _bond(templates, templates.leaps, atoms, start, goal)
        if turn >= 0:
            leap = vector_at(templates.steps[site_in(atoms, start)], step)
            return True, leap, matrix_at(templates.turns, turn)
    rows = atoms.cells.points[start], atoms.cells.points[goal]
    is_one_grain = are_one_grain(templates, atoms.sites, atoms.axes, rows[0], rows[1], False)
    most_visits = _MOST_VISITS - 1 if is_one_grain else _VISITS_IF_TURNED
    search.stamps[-1] += 1
    stamp, target = search.stamps[-1], column_at(places, goal)
    search.stamps[start], search.slots[0], search.costs[0] = stamp, start, 0.0
    set_vector(search.vectors, 0, nothing)
    set_matrix(search.turns, 0, IDENTITY)
    size = 0
    for visit in range(most_visits):
        here = column_at(places, search.slots[visit])
        # The goal is offered first and alone if it is near, which spares most searches.
        is_goal_first = distance(here, target) < atoms.bond_radius
        is_expanded, slot, source, step, turn = False, goal, visit, -1, -1
        while turn < 0:
            if not (is_goal_first or is_expanded):
                count, is_expanded = (
                    slots_within(atoms.cells, here, atoms.bond_radius, search.found),
                    True,
                )
                for other in search.found[: min(count, len(search.keys) - size)]:
                    there = column_at(places, other)
                    off_middle = distance(there, middle)
                    is_new = search.stamps[other] != stamp and site_in(atoms, other) != UNMATCHED
                    if is_new and off_middle < radius:
                        cost = search.costs[visit] + distance(here, there) + _PULL * off_middle
                        _push(search, size, cost + _GREED * distance(there, target), visit, other)
                        size += 1
            if not is_goal_first:
                if not size:
                    return False, nothing, IDENTITY
                source, slot = _pop(search, size)
                size -= 1
            is_goal_first = False
            if search.stamps[slot] != stamp:
                step, turn = _bond(templates, templates.sizes, atoms, search.slots[source], slot)
        before, from_slot = matrix_at(search.turns, source), search.slots[source]
        ideal = vector_at(templates.steps[site_in(atoms, from_slot)], step)
        vector = plus(vector_at(search.vectors, source), apply_transposed(before, ideal))
        after = product(matrix_at(templates.turns, turn), before)
        if slot == goal:
            return True, vector, after
        there = column_at(places, slot)
        cost = distance(column_at(places, from_slot), there) + _PULL * distance(there, middle)
        search.stamps[slot], search.slots[visit + 1] = stamp, slot
        search.costs[visit + 1] = search.costs[source] + cost
        set_vector(search.vectors, visit + 1, vector)
        set_matrix(search.turns, visit + 1, after)
    return False, nothing, IDENTITY
