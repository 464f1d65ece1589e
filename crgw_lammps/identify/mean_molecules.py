"""The mean molecule of each site of a cell, and the symmetry that these have within their noise."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from ase.data import atomic_numbers
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from crgw_lammps.identify.folding import Folded
from crgw_lammps.identify.phase import Phase
from crgw_lammps.identify.symmetry import highest_symmetry, moves_to_symmetry, symmetric_lattice
from crgw_lammps.molecules.elements import HEAVY, MASSLESS
from crgw_lammps.molecules.kinds import Kind
from crgw_lammps.molecules.references import GUEST_SHARES

_MOST_MEMBERS, _ROUNDS = 200, 3
# Hydrogens turn a molecule only about an axis that its heavy atoms leave free.
_LIGHT_WEIGHT = 0.01
# This keeps straight molecules from spinning to line up their random bends, which bends the mean.
_RELUCTANCE = 0.002
# An atom has no mean place if it strays by more than this share of its shortest bond.
_LOOSE = 0.3


class Members(NamedTuple):
    """The molecules on one site.

    Attributes:
        types: (atoms,) in rising order.
        offsets: (molecules, atoms, 3) from their centres. Atoms of one type are in any order.
        is_ordered: whether they all point one way.
        is_turning: whether they have an orientation, and that is not so.
    """

    kind: Kind
    types: NDArray[np.int32]
    offsets: NDArray[np.float64]
    is_ordered: bool
    is_turning: bool


class _Mean(NamedTuple):
    """A mean molecule, in distance units. `is_point` marks the atoms that decide the symmetry."""

    names: list[str]
    offsets: NDArray[np.float64]
    is_point: NDArray[np.bool_]
    noise: float


def molecular_phase(of_centres: Phase, fit: Folded, sites: Sequence[Members], bond: float) -> Phase:
    """Returns the phase whose centres `fit` has, in units of `bond`, with whole molecules."""
    real = (x for one in sites for _, x, _ in one.kind.atoms if x.role != MASSLESS)
    has_elements = all(element.name in atomic_numbers for element in real)
    means = [_mean_molecule(members, has_elements) for members in sites]
    inverse = np.linalg.inv(fit.lattice)
    centres = fit.sites @ inverse % 1
    owners = np.repeat(np.arange(len(means)), [len(mean.names) for mean in means])
    atoms = centres[owners] + np.concatenate([mean.offsets for mean in means]) / bond @ inverse
    # The centres join the atoms, as they alone stand for a molecule that turns.
    names = [name for mean in means for name in mean.names]
    words, kinds = np.unique([*names, *(f"({x.kind.formula})" for x in sites)], return_inverse=True)
    is_centre = [not mean.is_point.any() for mean in means]
    is_point = np.concatenate([*(mean.is_point for mean in means), is_centre])
    fractions = np.concatenate([atoms, centres])
    on_sites = np.minimum(fit.counts.sum(axis=1), _MOST_MEMBERS)  # A mean is no surer than this.
    counts = (
        np.eye(len(words), dtype=np.intp)[kinds] * np.append(on_sites[owners], on_sites)[:, None]
    )
    noise = float(np.hypot(fit.noise, max(mean.noise for mean in means) / bond))
    places, counts = fractions[is_point] @ fit.lattice, counts[is_point]
    points = Folded(fit.lattice, places, counts, 1.0, noise, distinct=int(counts.sum()))
    symmetry = highest_symmetry(points, kinds[is_point])

    lattice = symmetric_lattice(fit.lattice, symmetry.found.rotations)
    moves, misses = moves_to_symmetry(fractions, kinds, is_point, lattice * bond, symmetry.found)
    bonds = np.concatenate([_shortest_bonds(mean.offsets) for mean in means])
    is_ordered = np.array([members.is_ordered for members in sites])[owners]
    is_symmetric = is_point[: len(atoms)] | (is_ordered & (misses[: len(atoms)] < _LOOSE * bonds))
    atoms += np.where(is_symmetric[:, None], moves[: len(atoms)], moves[len(atoms) :][owners])
    species, codes = np.unique(names, return_inverse=True)
    return replace(
        of_centres,
        name=None if is_ordered.any() else of_centres.name,
        spec=None if is_ordered.any() else of_centres.spec,
        space_group=int(symmetry.found.number),
        symbol=symmetry.found.international,
        other_group=symmetry.other_group,
        lattice=lattice * bond,
        fractions=atoms,
        species=species.tolist(),
        occupancies=np.eye(len(species))[codes],
        noise=fit.noise,
        strain=symmetry.strain,
        is_reshaped=False,
        strained_group=None,
        fillings=None,
        failed_checks=(),
        notes=(),
        molecules=owners + 1,
        is_plastic=bool(np.mean([one.is_turning for one in sites]) >= GUEST_SHARES[0]),
    )


def _mean_molecule(members: Members, has_elements: bool) -> _Mean:
    """Without elements, the atoms go by type number, and a reference can hold only heavy ones."""
    kind, elements = members.kind, {number: one for number, one, _ in members.kind.atoms}
    kept = [
        n in kind.body or (has_elements and elements[n].role != MASSLESS) for n in members.types
    ]
    types, offsets = members.types[kept], members.offsets[:_MOST_MEMBERS, kept]
    names = [elements[n].name if has_elements else str(n) for n in types.tolist()]
    weights = np.array([1.0 if elements[n].role == HEAVY else _LIGHT_WEIGHT for n in types])
    is_foreign = np.not_equal.outer(names, names)
    mean = offsets[0]
    for _ in range(_ROUNDS):
        offsets = np.array([_matched(one, mean, is_foreign) for one in offsets])
        # Librations shrink a plain mean, so each molecule is turned onto that before it counts.
        target = offsets.mean(axis=0) if members.is_ordered else mean
        turned = np.array([_turned_onto(one, target, weights) for one in offsets])
        turned = np.array([_matched(one, target, is_foreign) for one in turned])
        mean = turned.mean(axis=0)
    squares = ((turned - mean) ** 2).sum(axis=2)
    typical = turned[squares.sum(axis=1).argmin()]
    is_loose = np.sqrt(squares.mean(axis=0)) > _LOOSE * _shortest_bonds(typical)
    is_point = np.isin(types, list(kind.body | kind.arms(()))) & ~is_loose & members.is_ordered
    noise = float(offsets[:, is_point].var(axis=0).mean() ** 0.5) if is_point.any() else 0.0
    return _Mean(names, np.where(is_loose[:, None], typical, mean), is_point, noise)


def _matched(
    offsets: NDArray[np.float64], target: NDArray[np.float64], is_foreign: NDArray[np.bool_]
) -> NDArray[np.float64]:
    """Returns the atoms in the order of those of their element that they are nearest to."""
    costs = np.where(is_foreign, np.inf, cdist(target, offsets, "sqeuclidean"))
    return offsets[linear_sum_assignment(costs)[1]]


def _turned_onto(
    offsets: NDArray[np.float64], target: NDArray[np.float64], weights: NDArray[np.float64]
) -> NDArray[np.float64]:
    """This is Kabsch's method. SciPy's would warn of every straight molecule."""
    overlap = (offsets.T * weights) @ target
    left, _, right = np.linalg.svd(overlap + _RELUCTANCE * abs(np.trace(overlap)) * np.eye(3))
    return np.array(offsets @ (left * [1, 1, np.linalg.det(left @ right)]) @ right)


def _shortest_bonds(offsets: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.array((cdist(offsets, offsets) + np.diag([np.inf] * len(offsets))).min(axis=1))
