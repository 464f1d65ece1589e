"""The composition-restricted Gromov-Wasserstein distance between two environments."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.errors import CrgwError, unknown
from crgw_lammps.metric import exact, seeded, sinkhorn
from crgw_lammps.metric.environment import Environment, positive_number
from crgw_lammps.metric.problem import UNMATCHED, Partners, Problem, Side

SOLVERS = ("auto", "exact", "seeded", "sinkhorn")
# This many branches of the exact solver take about a twentieth of a second.
_AUTO_BRANCHES = 500_000


@dataclass(frozen=True, eq=False)
class Distance:
    """A matching and the objective on it.

    Attributes:
        value: in the units of the positions. The minimum if `solver` is "exact", and otherwise an
            upper bound on it.
        matching: (k, 2) rows of an atom of x and its partner in y, in the order of x.
        solver: the name of the solver that was used.
    """

    value: float
    matching: NDArray[np.int64]
    solver: str


def distance(
    x: Environment,
    y: Environment,
    solver: str = "auto",
    *,
    pin_centres: bool = False,
    boundary_weight: float = 1.0,
) -> Distance:
    """Minimise, over one-to-one matchings of atoms of like species,

        sum over unordered pairs of matched atoms of |dX - dY|
        + boundary_weight * sum over unmatched atoms of their distance to the boundary.

    With the defaults this is equation 1 of Kawano and Mason.

    Args:
        x, y: the environments. They may differ in size, radius and dimension.
        solver: "exact" (branch and bound, up to 20 atoms a side), "seeded" (geometric search),
            "sinkhorn" (the paper's), or "auto": exact up to 9 atoms a side, and up to 20 when
            that is quick; otherwise seeded.
        pin_centres: make the centres correspond. If both hold an atom of one species, those two
            are matched; otherwise a marker is put at each centre and the markers are matched.
        boundary_weight: above 1, it keeps more atoms matched in hot or large environments.

    Returns:
        A `Distance`: the `value`, in the units of the positions, its `matching` and the `solver`.

    Example:
        >>> x = Environment([[0, 0], [1, 0], [0, 1]], radius=1.5)
        >>> y = Environment([[0, 0], [0, -1]], radius=1.5)
        >>> round(distance(x, y).value, 6)  # The unmatched atom is 0.5 from the boundary.
        0.5
    """
    for environment in (x, y):
        if not isinstance(environment, Environment):
            raise CrgwError(
                f"distance compares two Environment objects, not {type(environment).__name__}; "
                "use Environment(positions, radius)"
            )
    if solver not in SOLVERS:
        raise unknown("solver", solver, SOLVERS)
    size = int(max(x.inside.sum(), y.inside.sum()))
    if solver == "exact" and size > exact.MAX_ATOMS:
        raise CrgwError(
            f"the exact solver takes at most {exact.MAX_ATOMS} atoms a side, not {size}; "
            'use solver="seeded", or a smaller radius'
        )
    prepared = prepare(x, y, pin_centres, positive_number("boundary_weight", boundary_weight))
    partners, solver = _solve(prepared.problem, solver, size)
    return Distance(
        prepared.problem.cost(partners) * prepared.unit, prepared.matching(partners), solver
    )


def _solve(problem: Problem, solver: str, size: int) -> tuple[Partners, str]:
    if not np.isfinite(problem.link_costs).any():
        return np.full(len(problem.link_costs), UNMATCHED), "exact" if solver == "auto" else solver
    if solver == "sinkhorn":
        return sinkhorn.solve(problem), solver
    if solver != "seeded" and size <= exact.MAX_ATOMS:
        patient = solver == "exact" or size <= exact.ALWAYS_FINISHES_UP_TO
        partners = exact.solve(problem, exact.MAX_BRANCHES if patient else _AUTO_BRANCHES)
        if partners is not None:
            return partners, "exact"
        if solver == "exact":
            raise CrgwError(
                f"the exact solver gave up after {exact.MAX_BRANCHES:,} branches: these "
                'environments are too unlike for their radius and weight; use solver="seeded"'
            )
    return seeded.solve(problem), "seeded"


@dataclass(frozen=True)
class PreparedProblem:
    """A `Problem`, and how it maps to the environments that it came from.

    Attributes:
        unit: the length that is 1 in the problem.
        x_atoms, y_atoms: the index that each atom of the problem has in its environment.
        pins: the match of the two centre atoms, if they are pinned.
    """

    problem: Problem
    unit: float
    x_atoms: NDArray[np.int64]
    y_atoms: NDArray[np.int64]
    pins: list[tuple[int, int]]

    def matching(self, partners: Partners) -> NDArray[np.int64]:
        matched = partners != UNMATCHED
        pairs = [*zip(self.x_atoms[matched], self.y_atoms[partners[matched]], strict=True)]
        matching = np.array(sorted(pairs + self.pins), dtype=np.int64).reshape(-1, 2)
        matching.flags.writeable = False
        return matching


def prepare(
    x: Environment, y: Environment, pin_centres: bool, boundary_weight: float
) -> PreparedProblem:
    """Turn two environments into arrays, with the atoms in order from the centre outwards."""
    if len(x) and len(y) and (x.species.dtype.kind == "U") != (y.species.dtype.kind == "U"):
        raise CrgwError(
            "one environment names its species and the other numbers them (or gives none), so no "
            "atoms could match; use the same kind of label in both"
        )
    alike = x.species.astype(object)[:, None] == y.species.astype(object)
    pins = []
    x_centre, y_centre = x.centre_atom, y.centre_atom
    if pin_centres and x_centre is not None and y_centre is not None and alike[x_centre, y_centre]:
        pins = [(x_centre, y_centre)]
    x_atoms = _free_atoms(x, x_centre if pins else None)
    y_atoms = _free_atoms(y, y_centre if pins else None)
    # The paper's median rescaling: it makes tolerances mean the same in any units.
    separations = [_separations(x.positions[x_atoms]), _separations(y.positions[y_atoms])]
    lengths = np.concatenate([matrix[matrix > 0] for matrix in separations])
    unit = float(np.median(lengths)) if len(lengths) else max(x.radius, y.radius)

    def side(environment: Environment, atoms: NDArray[np.int64], index: int) -> Side:
        points = np.zeros((len(atoms), 3))
        points[:, : environment.positions.shape[1]] = environment.positions[atoms]
        drop_costs = boundary_weight * environment.boundary_distances[atoms]
        return Side(points / unit, separations[index] / unit, drop_costs / unit)

    link_costs = np.ascontiguousarray(np.where(alike[x_atoms][:, y_atoms], 0.0, np.inf))
    problem = Problem(side(x, x_atoms, 0), side(y, y_atoms, 1), link_costs, bool(pin_centres))
    if pin_centres:
        link_costs += problem.radial_changes()
    return PreparedProblem(problem, unit, x_atoms, y_atoms, pins)


def _free_atoms(environment: Environment, pinned: int | None) -> NDArray[np.int64]:
    """Returns the atoms inside the region from the centre outwards, less the pinned one."""
    outwards = np.argsort(-environment.boundary_distances, kind="stable")
    return outwards[environment.inside[outwards] & (outwards != pinned)]


def _separations(points: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.linalg.norm(points[:, None] - points, axis=2)
