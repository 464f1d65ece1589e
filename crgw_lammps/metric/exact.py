"""The least objective over all matchings, by branch and bound.

Atoms of x are decided in turn, from the centre outwards. A table holds what each remaining match
would add to the cost, given the matches made so far. Later matches only raise its entries, so
giving every remaining atom its best entry bounds the cost of any completion from below.
"""

import numpy as np

from crgw_lammps.compile.decorators import inlined, kernel
from crgw_lammps.metric.problem import NEGLIGIBLE, UNMATCHED, Floats, Partners, Problem, inverted

MAX_ATOMS = 20
# The bound prunes little when unlike environments are costly to leave unmatched. These many
# branches take about half a minute, and are more than 9 atoms a side can have.
MAX_BRANCHES = 200_000_000
ALWAYS_FINISHES_UP_TO = 9


def solve(problem: Problem, branches: int) -> Partners | None:
    """An optimal matching, or None if that many branches do not prove one."""
    rows, columns = problem.link_costs.shape
    if rows > columns:  # The bound is tighter when every atom of x can have a partner.
        backward = solve(problem.swapped(), branches)
        return None if backward is None else inverted(backward, rows)
    tables = np.zeros((rows + 1, rows, columns))
    tables[0] = problem.lone_match_costs()
    best = np.full(rows, UNMATCHED)
    finished = _search(problem.x.separations, problem.y.separations, tables, branches, best)
    return best if finished else None


@kernel
def _search(dx: Floats, dy: Floats, tables: Floats, branches: int, best: Partners) -> bool:
    """Searches depth first, puts the best matching in `best`, and returns whether it finished.

    `tables[atom]` is the table when it is that atom's turn.
    """
    rows, columns = len(dx), len(dy)
    partners = np.empty(rows, np.int64)
    # Costs are counted from that of the empty matching.
    costs = np.zeros(rows + 1)
    bounds_on_rest = np.zeros(rows + 1)
    column_minima = np.empty(columns)
    tried = np.zeros((rows + 1, columns + 1), np.bool_)
    best_cost = 0.0
    bounds_on_rest[0] = -np.inf
    atom = 0
    while atom >= 0 and branches > 0:
        table = tables[atom]
        # The cheapest untried choice goes next. The last, at no cost, is to stay unmatched.
        choice, added = columns, 0.0
        for column in range(columns):
            if table[atom, column] < added and not tried[atom, column]:
                choice, added = column, table[atom, column]
        cost = costs[atom] + added
        if tried[atom, choice] or cost + bounds_on_rest[atom] > best_cost - NEGLIGIBLE:
            atom -= 1
            continue
        tried[atom, choice] = True
        branches -= 1
        partners[atom] = choice if choice < columns else UNMATCHED
        if cost < best_cost - NEGLIGIBLE:
            best_cost = cost
            for row in range(rows):
                best[row] = partners[row] if row <= atom else UNMATCHED
        if atom + 1 == rows:
            continue
        bound, bound_after_next = _next_table(
            dx, dy, atom, partners[atom], table, tables[atom + 1], column_minima
        )
        if cost + bound < best_cost - NEGLIGIBLE:
            atom += 1
            costs[atom], bounds_on_rest[atom] = cost, bound_after_next
            for column in range(columns + 1):
                tried[atom, column] = False
    return atom < 0


@inlined
def _next_table(
    dx: Floats, dy: Floats, atom: int, partner: int, table: Floats, out: Floats, minima: Floats
) -> tuple[float, float]:
    """Fills `out` with the table that follows once `atom` has this partner.

    Returns two lower bounds on what the later atoms can add to the cost: one for all of them, and
    one that leaves out the next.
    """
    rows, columns = table.shape
    for column in range(columns):
        minima[column] = 0.0
    by_rows = least = 0.0
    for row in range(rows - 1, atom, -1):
        least = 0.0
        for column in range(columns):
            entry = table[row, column]
            if column == partner:
                entry = np.inf
            elif partner != UNMATCHED:
                entry += abs(dx[atom, row] - dy[partner, column])
            out[row, column] = entry
            least = min(least, entry)
            minima[column] = min(minima[column], entry)
        by_rows += least
    by_columns = 0.0
    for column in range(columns):
        by_columns += minima[column]
    return max(by_rows, by_columns), by_rows - least
