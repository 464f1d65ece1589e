"""The distance from an environment to shaken copies of itself: the cheapest subset to keep.

Each atom can only be matched to its own copy, so the matching is a choice of atoms to keep.
"""

import numpy as np

from crgw_lammps.compile.decorators import inlined, kernel
from crgw_lammps.metric.problem import Floats

EXHAUSTIVE_UP_TO = 10
_NEGLIGIBLE = 1e-12


@kernel
def cheapest_subsets(
    separations: Floats, copies: Floats, drop_costs: Floats, keep_costs: Floats, values: Floats
) -> None:
    """Fill `values` with the least cost of each copy.

    Args:
        separations: (n, n) the distances between the atoms of the reference.
        copies: (samples, 3, n) displaced positions.
        drop_costs: (samples, n) the cost of leaving an atom and its copy unmatched.
        keep_costs: (samples, n) the cost of matching them, besides the changes in separations.
        values: (samples,) output.
    """
    count = len(separations)
    strain = np.empty((count, count))
    # What keeping an atom adds to the cost, given the others that are kept.
    marginal = np.empty(count)
    # The flip that is open to an atom: +1 if it can be added, -1 if it can be dropped.
    flips = np.empty(count)
    for sample in range(len(copies)):
        x, y, z = copies[sample, 0], copies[sample, 1], copies[sample, 2]
        cost = 0.0
        for i in range(count):
            for j in range(count):
                length = np.sqrt((x[i] - x[j]) ** 2 + (y[i] - y[j]) ** 2 + (z[i] - z[j]) ** 2)
                strain[i, j] = abs(length - separations[i, j])
            marginal[i] = keep_costs[sample, i] - drop_costs[sample, i]
            flips[i] = 1.0
            cost += drop_costs[sample, i]
        if count <= EXHAUSTIVE_UP_TO:
            values[sample] = cost + _try_every_subset(strain, marginal, flips)
        else:
            values[sample] = cost + _descend(strain, marginal, flips)


@inlined
def _flip(atom: int, strain: Floats, marginal: Floats, flips: Floats) -> float:
    """Keeps an atom that was dropped, or the reverse, and returns the change in cost."""
    sign = flips[atom]
    for other in range(len(marginal)):
        marginal[other] += sign * strain[atom, other]
    flips[atom] = -sign
    return sign * marginal[atom]


@inlined
def _try_every_subset(strain: Floats, marginal: Floats, flips: Floats) -> float:
    """Returns the least change in cost. In Gray-code order, each subset takes one flip."""
    change = best = 0.0
    for code in range(1, 1 << len(marginal)):
        atom = 0
        while not code >> atom & 1:
            atom += 1
        change += _flip(atom, strain, marginal, flips)
        best = min(best, change)
    return best


@inlined
def _descend(strain: Floats, marginal: Floats, flips: Floats) -> float:
    """Take the best drop or addition, or else the best exchange, until none lowers the cost."""
    change = 0.0
    while True:
        best, first, second = -_NEGLIGIBLE, -1, -1
        for atom in range(len(marginal)):
            if flips[atom] * marginal[atom] < best:
                best, first = flips[atom] * marginal[atom], atom
        if first < 0:
            for added in range(len(marginal)):
                if flips[added] < 0:
                    continue
                for dropped in range(len(marginal)):
                    gain = marginal[added] - marginal[dropped] - strain[added, dropped]
                    if gain < best and flips[dropped] < 0:
                        best, first, second = gain, dropped, added
        if first < 0:
            return change
        change += _flip(first, strain, marginal, flips)
        if second >= 0:
            change += _flip(second, strain, marginal, flips)
