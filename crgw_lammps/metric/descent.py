"""Improve a matching by dropping, adding, moving and swapping matches."""

from typing import NamedTuple

import numpy as np

from crgw_lammps.compile.decorators import inlined, kernel
from crgw_lammps.metric.problem import NEGLIGIBLE, UNMATCHED, Floats, Partners, Problem

# A new match is held for the first number of moves, and an undone one is banned for the second.
_HOLD, _BAN = 2, 7


class _State(NamedTuple):
    """A matching under change. Rows stand for the atoms of x, and columns for those of y.

    Attributes:
        dx, dy: the separations within x and within y.
        table: what each match adds to the cost, given the other matches.
        partners, owners: the column that each row is matched to, and the row of each column.
        frozen_until: the move up to which each match may be neither made nor undone.
    """

    dx: Floats
    dy: Floats
    table: Floats
    partners: Partners
    owners: Partners
    frozen_until: Partners


def descend(problem: Problem, starts: Partners, patience: int) -> Floats:
    """Improve each row of `starts` in place; return their costs less that of the empty matching.

    After a local minimum the search goes on uphill, without retracing its steps, until `patience`
    moves have brought nothing better.
    """
    costs = np.empty(len(starts))
    dx, dy = problem.x.separations, problem.y.separations
    _descend_all(dx, dy, problem.lone_match_costs(), starts, patience, costs)
    return costs


@kernel
def _descend_all(
    dx: Floats, dy: Floats, lone_costs: Floats, starts: Partners, patience: int, costs: Floats
) -> None:
    rows, columns = lone_costs.shape
    table, frozen_until = np.empty((rows, columns)), np.empty((rows, columns), np.int64)
    partners, owners = np.empty(rows, np.int64), np.empty(columns, np.int64)
    state = _State(dx, dy, table, partners, owners, frozen_until)
    for index in range(len(starts)):
        for row in range(rows):
            partners[row] = UNMATCHED
            for column in range(columns):
                table[row, column], frozen_until[row, column] = lone_costs[row, column], 0
                owners[column] = UNMATCHED
        cost = 0.0
        for row in range(rows):
            cost += _toggle(state, row, starts[index, row], 0)
        costs[index] = cost
        move = last_gain = 0
        while move - last_gain <= patience:
            move += 1
            row, column, swap = _best_move(state, move, costs[index] - cost - NEGLIGIBLE)
            if row == UNMATCHED:
                break
            left_column, left_row = partners[row], owners[column]
            cost += _toggle(state, row, left_column, move + _BAN)
            if left_column != column:
                cost += _toggle(state, left_row, column, move + _BAN)
                cost += _toggle(state, row, column, move + _HOLD)
            if swap:
                cost += _toggle(state, left_row, left_column, move + _HOLD)
            if cost < costs[index] - NEGLIGIBLE:
                costs[index], last_gain = cost, move
                for row in range(rows):
                    starts[index, row] = partners[row]


@inlined
def _toggle(state: _State, row: int, column: int, frozen_until: int) -> float:
    """Make a match, or undo it if it is made, and return the change in cost."""
    if row == UNMATCHED or column == UNMATCHED:
        return 0.0
    making = state.partners[row] != column
    sign = 1.0 if making else -1.0
    state.partners[row] = column if making else UNMATCHED
    state.owners[column] = row if making else UNMATCHED
    state.frozen_until[row, column] = frozen_until
    dx, dy, table = state.dx, state.dy, state.table
    for i in range(len(dx)):
        separation = dx[row, i]
        for j in range(len(dy)):
            table[i, j] += sign * abs(separation - dy[column, j])
    return sign * table[row, column]


@inlined
def _best_move(state: _State, move: int, record: float) -> tuple[int, int, bool]:
    """Returns the best match to make or undo, and whether to pair the two atoms that it frees.

    A frozen match may change only if the cost then changes by less than `record`, which would make
    this the best matching so far.
    """
    dx, dy, table, frozen_until = state.dx, state.dy, state.table, state.frozen_until
    least, best = np.inf, (UNMATCHED, UNMATCHED, False)
    for row in range(len(dx)):
        left_column = state.partners[row]
        for column in range(len(dy)):
            left_row = state.owners[column]
            change, frozen, swap = table[row, column], frozen_until[row, column], False
            if left_column == column:
                change = -change
            else:
                if left_column != UNMATCHED:
                    change -= table[row, left_column] + dy[left_column, column]
                    frozen = max(frozen, frozen_until[row, left_column])
                if left_row != UNMATCHED:
                    change -= table[left_row, column] + dx[row, left_row]
                    frozen = max(frozen, frozen_until[left_row, column])
                if left_row != UNMATCHED and left_column != UNMATCHED:
                    along_x, along_y = dx[row, left_row], dy[left_column, column]
                    change += abs(along_x - along_y)
                    rejoined = table[left_row, left_column] - 2 * min(along_x, along_y)
                    if rejoined < 0:
                        change, swap = change + rejoined, True
            if change < least and (frozen < move or change < record):
                least, best = change, (row, column, swap)
    return best
