"""The objective that every solver minimises, as arrays."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
# For each atom of x, the index of its partner in y, or UNMATCHED.
Partners = NDArray[np.int64]

UNMATCHED = -1
# Changes in the objective below this are rounding; lengths are of order one in a Problem.
NEGLIGIBLE = 1e-11


class Side(NamedTuple):
    """The n atoms of one environment that a solver is free to match.

    Attributes:
        points: (n, 3) positions.
        separations: (n, n) the distances between them.
        drop_costs: (n,) the cost of leaving each atom unmatched.
    """

    points: Floats
    separations: Floats
    drop_costs: Floats


class Problem(NamedTuple):
    """Minimise, over one-to-one matchings,

        sum over two matches (i, j), (k, l) of |x.separations[i, k] - y.separations[j, l]|
        + sum over matches of link_costs[i, j] + sum over unmatched atoms of drop_costs.

    Attributes:
        link_costs: (n, m) the cost of each match on its own, which is infinite between unlike
            species. Pinned centres are not among the atoms, so changes in the distance from
            them are counted here.
        pinned: whether the two origins correspond.
    """

    x: Side
    y: Side
    link_costs: Floats
    pinned: bool

    def cost(self, partners: Partners) -> float:
        """The objective on a matching."""
        rows = np.flatnonzero(partners != UNMATCHED)
        columns = partners[rows]
        strain = self.x.separations[rows][:, rows] - self.y.separations[columns][:, columns]
        dropped = self.x.drop_costs[partners == UNMATCHED].sum()
        dropped += np.delete(self.y.drop_costs, columns).sum()
        return float(np.abs(strain).sum() / 2 + self.link_costs[rows, columns].sum() + dropped)

    def lone_match_costs(self) -> Floats:
        """(n, m) what each match would add to the cost of the empty matching."""
        return self.link_costs - self.x.drop_costs[:, None] - self.y.drop_costs

    def swapped(self) -> "Problem":
        """The same problem from y to x."""
        return Problem(self.y, self.x, self.link_costs.T.copy(), self.pinned)

    def radial_changes(self) -> Floats:
        """(n, m) how much each match changes the distance from the centre."""
        x_radii, y_radii = (np.linalg.norm(side.points, axis=1) for side in (self.x, self.y))
        return np.abs(x_radii[:, None] - y_radii)


def best_of_both_ways(search: Callable[[Problem], Partners], problem: Problem) -> Partners:
    """Search from x to y and from y to x, so that even an upper bound is symmetric."""
    forward = search(problem)
    return min(forward, inverted(search(problem.swapped()), len(forward)), key=problem.cost)


def inverted(partners: Partners, count: int) -> Partners:
    """A matching as the `count` atoms of the other side see it."""
    rows = np.flatnonzero(partners != UNMATCHED)
    inverse = np.full(count, UNMATCHED)
    inverse[partners[rows]] = rows
    return inverse
