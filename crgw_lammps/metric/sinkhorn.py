"""An upper bound on the least objective, by the solver of Kawano and Mason.

Alternate convex search: from a coupling mu, form the costs

    c[i, j] = 1/2 * sum over k, l of |dX[i, k] - dY[j, l]| * mu[k, l],

solve the unbalanced transport problem with those costs by Sinkhorn steps, and repeat. The three
heuristics of the paper's appendix steer it: one split atom is given a single partner after each
step, drop costs start high and relax, and a marker at the centre is matched by force.
"""

from itertools import chain, product

import numpy as np

from crgw_lammps.compile.decorators import inlined, kernel
from crgw_lammps.metric.problem import UNMATCHED, Floats, Partners, Problem, best_of_both_ways

# These are the paper's values; lengths are in units of the median separation.
_ABSORB_ABOVE = 1000.0
_EPSILON_FACTOR = 4.0
_FINAL_EPSILON = 0.001

_STEPS_PER_EPSILON = 50
_CONVERGED = 1e-3
# The drop costs are multiplied by each of these in turn. Since c is half the slope of the
# objective, a step judges a match at half its true cost, so the factor must fall past one half.
_RELAXATION = (8.0, 4.0, 2.0, 1.4, 1.0, 0.8, 0.65, 0.5, 0.4, 0.3)
# A high start suits like environments; a low one, those that share only a few atoms.
_SCHEDULES = (_RELAXATION, _RELAXATION[4:])
_STEPS_PER_RELAXATION = 3
_WHOLE = 0.9  # An atom is split unless one partner has this much of its mass.
_NO_MASS = 1e-6


def solve(problem: Problem) -> Partners:
    """The best matching met on the way."""
    return best_of_both_ways(_search_from_each_start, problem)


def _search_from_each_start(problem: Problem) -> Partners:
    """Searches with both schedules, and returns the best matching met.

    Unless the centres are pinned, each schedule is tried with the centre marker and without it.
    """
    linear_costs = [problem.link_costs]
    if not problem.pinned:
        linear_costs.append(problem.link_costs + problem.radial_changes())
    searches = (_search(problem, *start) for start in product(linear_costs, _SCHEDULES))
    return min(chain.from_iterable(searches), key=problem.cost)


def _search(problem: Problem, link_costs: Floats, schedule: tuple[float, ...]) -> list[Partners]:
    """Runs one schedule, and returns the coupling after each step, rounded to a matching."""
    x, y = problem.x, problem.y
    allowed = np.isfinite(link_costs)
    coupling = allowed / max(allowed.shape)
    costs = np.empty_like(coupling)
    met = [np.full(len(coupling), UNMATCHED)]
    for factor in schedule:
        for _ in range(_STEPS_PER_RELAXATION):
            _linearise(x.separations, y.separations, coupling, costs)
            costs += link_costs / 2
            epsilon = float(np.median(costs[allowed]))
            _transport(costs, factor * x.drop_costs, factor * y.drop_costs, epsilon, coupling)
            _break_symmetry(coupling)
            met.append(_rounded(coupling))
    return met


def _break_symmetry(coupling: Floats) -> None:
    """Gives the first atom that is split between partners wholly to its main partner."""
    split = (coupling.sum(axis=1) > 0.5) & (coupling.max(axis=1) < _WHOLE)
    if split.any():
        row = split.argmax()
        column = coupling[row].argmax()
        coupling[row] = coupling[:, column] = 0.0
        coupling[row, column] = 1.0


def _rounded(coupling: Floats) -> Partners:
    partners = np.full(len(coupling), UNMATCHED)
    left = coupling.copy()
    while left.max() > 0.25:
        row, column = np.unravel_index(left.argmax(), left.shape)
        partners[row] = column
        left[row] = left[:, column] = 0.0
    return partners


@kernel
def _linearise(dx: Floats, dy: Floats, coupling: Floats, costs: Floats) -> None:
    """Fills `costs` with the c of the module's docstring, for this coupling."""
    rows, columns = coupling.shape
    for row in range(rows):
        for column in range(columns):
            costs[row, column] = 0.0
    for row in range(rows):
        for column in range(columns):
            mass = coupling[row, column]
            for i in range(rows if mass > _NO_MASS else 0):
                for j in range(columns):
                    costs[i, j] += 0.5 * mass * abs(dx[row, i] - dy[column, j])


@kernel
def _transport(
    costs: Floats, x_drop: Floats, y_drop: Floats, epsilon: float, coupling: Floats
) -> None:
    """Fill `coupling` with the unbalanced transport plan, lowering `epsilon` as it goes.

    The plan is a[i] * gamma[i, j] * b[j]. Whenever a or b grows large it is absorbed into the
    potentials u and v, from which gamma is rebuilt. An infinite cost masks its entry.
    """
    rows, columns = costs.shape
    u, v, a, b = np.zeros(rows), np.zeros(columns), np.zeros(rows), np.zeros(columns)
    epsilon = max(epsilon, _FINAL_EPSILON)
    while True:
        _rebuild(costs, u, v, a, b, epsilon, coupling)
        for _ in range(_STEPS_PER_EPSILON):
            x_change, x_largest = _rescale(coupling, b, u, x_drop, epsilon, a)
            y_change, y_largest = _rescale(coupling.T, a, v, y_drop, epsilon, b)
            if max(x_largest, y_largest) > _ABSORB_ABOVE:
                _absorb(a, epsilon, u)
                _absorb(b, epsilon, v)
                _rebuild(costs, u, v, a, b, epsilon, coupling)
            if max(x_change, y_change) < _CONVERGED:
                break
        _absorb(a, epsilon, u)
        _absorb(b, epsilon, v)
        if epsilon <= _FINAL_EPSILON:
            break
        epsilon = max(epsilon / _EPSILON_FACTOR, _FINAL_EPSILON)
    _rebuild(costs, u, v, a, b, epsilon, coupling)


@inlined
def _rescale(
    gamma: Floats, other: Floats, potential: Floats, drop: Floats, epsilon: float, scaling: Floats
) -> tuple[float, float]:
    """One half of a Sinkhorn step. Returns the largest relative change, and the largest factor."""
    change = largest = 0.0
    for row in range(len(scaling)):
        mass = 1e-100
        for column in range(len(other)):
            mass += gamma[row, column] * other[column]
        lowest, highest = -drop[row] - potential[row], drop[row] - potential[row]
        factor = np.exp(min(highest / epsilon, max(lowest / epsilon, -np.log(mass))))
        change = max(change, abs(factor / scaling[row] - 1))
        largest = max(largest, factor, 1 / factor)
        scaling[row] = factor
    return change, largest


@inlined
def _absorb(scaling: Floats, epsilon: float, potential: Floats) -> None:
    for index in range(len(scaling)):
        potential[index] += epsilon * np.log(scaling[index])


@inlined
def _rebuild(
    costs: Floats, u: Floats, v: Floats, a: Floats, b: Floats, epsilon: float, gamma: Floats
) -> None:
    for row in range(len(u)):
        for column in range(len(v)):
            gamma[row, column] = np.exp((u[row] + v[column] - costs[row, column]) / epsilon)
            a[row] = b[column] = 1.0
