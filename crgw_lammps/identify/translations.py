"""Finds lattices from the translations that take a ball of atoms onto itself.

Every vector from the central atom to another is a candidate. It is a translation of the crystal if
it also takes the other atoms onto atoms. Its miss says how well it does: this is the mean squared
distance from a shifted atom to the nearest atom, on a scale from 0 (perfect) to 1 (all missed).

Lengths are in bonds, that is, in nearest-neighbour distances.
"""

from collections.abc import Iterator

import numpy as np
from ase.geometry import minkowski_reduce
from numpy.typing import NDArray
from scipy.spatial import KDTree

from crgw_lammps.identify.sample import Ball

_MISS_DISTANCE = 0.55  # A shifted atom with no atom this near has missed completely.
_LONGEST_SHARE_OF_RADIUS = 0.88  # A longer shift leaves too little of the ball overlapping itself.
# All shifts are tried on a few atoms first, and the promising ones are then tried on more.
_FIRST_TRIAL_ATOMS, _MOST_TRIAL_ATOMS, _MOST_TRANSLATIONS = 20, 160, 110
# These are the limits in those two trials. A melt misses by over 0.7, a hot crystal by under 0.3.
_PROMISING_MISS, _LARGEST_MISS = 0.5, 0.42
# A shift counts as a translation if its miss is within such a factor of the third best. No one
# factor suits every crystal, so each gives a lattice, and the fits to those lattices decide.
_ALLOWANCES = (1.25, 1.6, 2.4, 5.0, 20.0)
_MISS_FLOOR = 2e-3  # This is added to the best miss, which is 0 in a perfect crystal.
_CORE = 0.3  # Long shifts are tried on the atoms within this share of the radius.
_KEPT_SPECIES = 0.12  # A shift keeps the species if it changes those of fewer atoms than this.
# An edge of a cell must end at least this far from the line or plane of the shorter edges.
_LEAST_HEIGHT = 0.45


def local_noise(ball: Ball) -> float:
    """Estimates the thermal displacement along one axis, from the misses of short shifts.

    The third smallest miss is used, as a crystal needs three translations. A liquid, or a crystal
    with no short translations, gives a large value.
    """
    tree, inner = KDTree(ball.positions), ball.positions[: len(ball.positions) // 5]
    shifts = _one_of_each_pair(ball.positions[1:20])
    misses = _refine_shifts(tree, np.broadcast_to(inner, (len(shifts), *inner.shape)), shifts)[1]
    # A squared miss adds up the displacements of two atoms along three axes, hence the 6.
    return _MISS_DISTANCE * float(np.sort(np.append(misses, [1, 1, 1]))[2] / 6) ** 0.5


def chemical_disorder(ball: Ball) -> float:
    """Returns the share of atoms that the third best short shift takes to another species."""
    shifts = _one_of_each_pair(ball.positions[1:55])
    _, misses, wrong_species = _score_shifts(ball, KDTree(ball.positions), shifts, 40)
    return float(np.sort(np.append(wrong_species[misses < _LARGEST_MISS], [1, 1, 1]))[2])


def candidate_lattices(ball: Ball, periods: NDArray[np.float64]) -> Iterator[NDArray[np.float64]]:
    """Yields the (3, 3) edges of cells that may describe the ball. Some are too small or too large.

    Args:
        periods: (k, 3) the periodic edges of the box.
    """
    positions, tree = ball.positions, KDTree(ball.positions)
    lengths = np.linalg.norm(positions, axis=1)
    # A shift by a whole box fits even a liquid perfectly, so it sets no standard for the others.
    is_period = ball.rows == ball.rows[0]
    known = np.concatenate([positions[is_period][1:], periods])
    shifts = _one_of_each_pair(
        positions[~is_period & (lengths < _LONGEST_SHARE_OF_RADIUS * lengths[-1])]
    )
    if len(shifts) < 3:
        return
    shifts, misses, wrong_species = _score_shifts(ball, tree, shifts, _FIRST_TRIAL_ATOMS)
    kept: set[int] = set()
    # Three groups go on to the second trial: the shortest shifts that fit at all, the shortest
    # that fit well, and the shortest that also take nearly every atom to one of its own species.
    for is_kept in (
        misses < _PROMISING_MISS,
        misses < min(_PROMISING_MISS, 1.6 * np.sort(misses)[2] + _MISS_FLOOR),
        (misses < _PROMISING_MISS) & (wrong_species < _KEPT_SPECIES),
    ):
        kept.update(np.flatnonzero(is_kept)[:_MOST_TRANSLATIONS].tolist())
    if len(kept) < 3:
        return
    atoms = min(_MOST_TRIAL_ATOMS, len(positions) // 6)
    shifts, misses, wrong_species = _score_shifts(ball, tree, shifts[sorted(kept)], atoms)
    volumes_seen: list[float] = []
    for limit in _species_limits(wrong_species[misses < _LARGEST_MISS]):
        keeps_species = wrong_species <= limit
        best = np.sort(misses[keeps_species])[:3].max(initial=0) + _MISS_FLOOR
        for allowance in _ALLOWANCES:
            good = shifts[keeps_species & (misses < min(allowance * best, _LARGEST_MISS))]
            lattice = shortest_three(np.concatenate([good, known]))
            if len(good) and lattice is not None and _lies_within(lattice, lengths[-1]):
                volume = abs(float(np.linalg.det(lattice)))
                if not np.isclose(volume, volumes_seen, rtol=0.04).any():
                    volumes_seen.append(volume)
                    yield lattice


def long_lattice(ball: Ball) -> NDArray[np.float64] | None:
    """Returns the lattice of the shifts that fit all of a ball's core, and not a few layers."""
    positions, tree = ball.positions, KDTree(ball.positions)
    lengths = np.linalg.norm(positions, axis=1)
    core = positions[lengths < _CORE * lengths[-1]]
    is_period = ball.rows == ball.rows[0]
    shifts = _one_of_each_pair(positions[~is_period & (lengths < (1 - _CORE) * lengths[-1])])
    for atoms, allowance in ((_FIRST_TRIAL_ATOMS, 5.0), (_MOST_TRIAL_ATOMS, 1.8)):
        if len(shifts) < 3:
            return None
        spread = core[:: len(core) // atoms + 1]
        shifts, misses, _ = _refine_shifts(
            tree, np.broadcast_to(spread, (len(shifts), *spread.shape)), shifts
        )
        shifts = shifts[misses < min(allowance * np.sort(misses)[2] + _MISS_FLOOR, _LARGEST_MISS)]
    return shortest_three(np.concatenate([shifts, positions[is_period][1:]]))


def _species_limits(wrong_species: NDArray[np.float64]) -> list[float]:
    """Returns the shares of atoms that a translation may take to another species.

    The lattice of an ordered compound comes first, and that of its geometry alone comes last. In
    between is a compound with an alloy on some of its sites, which no translation keeps well.
    """
    least, most = np.quantile(wrong_species, [0.05, 0.9]) if len(wrong_species) else (0, 0)
    is_mixed = least > _KEPT_SPECIES / 4 and most - least > _KEPT_SPECIES
    return [_KEPT_SPECIES, *[float(least + most) / 2] * bool(is_mixed), 1.0]


def _lies_within(lattice: NDArray[np.float64], radius: float) -> bool:
    return bool(np.linalg.norm(lattice, axis=1).max() < radius)


def _one_of_each_pair(shifts: NDArray[np.float64]) -> NDArray[np.float64]:
    """Drops the shifts that point down, since a translation and its opposite are equally good.

    Nearly horizontal ones are all kept, or noise could tip both of a pair downwards.
    """
    return shifts[shifts[:, 2] > -0.4]


def _score_shifts(
    ball: Ball, tree: KDTree, shifts: NDArray[np.float64], atoms: int
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
    """Tries each shift on `atoms` atoms of the ball.

    Returns:
        The refined shifts, their misses, and the share of atoms that land on another species.
    """
    # Atoms that start half a shift behind the centre are still inside the ball after it.
    starts = tree.query(-shifts / 2, max(atoms, 2))[1]
    shifts, misses, ends = _refine_shifts(tree, ball.positions[starts], shifts)
    return shifts, misses, (ball.species[starts] != ball.species[ends]).mean(axis=1)


def _refine_shifts(
    tree: KDTree, starts: NDArray[np.float64], shifts: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.intp]]:
    """Corrects each of k shifts by its mean error, as it has the noise of two single atoms.

    Args:
        starts: (k, n, 3) the positions of the atoms on which each shift is tried.

    Returns:
        The corrected shifts, their misses, and (k, n) the atom nearest to each shifted one.
    """
    for _ in range(2):
        moved = starts + shifts[:, None]
        gaps, ends = tree.query(moved)
        errors, is_hit = tree.data[ends] - moved, (gaps < _MISS_DISTANCE)[..., None]
        correction = (errors * is_hit).sum(axis=1) / np.maximum(is_hit.sum(axis=1), 1)
        shifts = shifts + correction
    squares = ((errors - correction[:, None]) ** 2).sum(axis=2)
    return shifts, np.minimum(squares / _MISS_DISTANCE**2, 1).mean(axis=1), ends


def shortest_three(shifts: NDArray[np.float64]) -> NDArray[np.float64] | None:
    """Returns a cell from the three shortest independent shifts, or None if there are not three.

    In three dimensions, such vectors of a lattice always span a primitive cell of it.
    """
    shifts = shifts[np.argsort(np.linalg.norm(shifts, axis=1))]
    rest, chosen = shifts.copy(), []
    for _ in range(3):
        heights = np.linalg.norm(rest, axis=1)
        if not (heights > _LEAST_HEIGHT).any():
            return None
        first = int((heights > _LEAST_HEIGHT).argmax())
        chosen.append(shifts[first])
        rest = rest - np.outer(rest @ rest[first], rest[first]) / heights[first] ** 2
    return np.array(minkowski_reduce(np.array(chosen))[0])
