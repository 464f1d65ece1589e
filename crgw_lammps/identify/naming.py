"""Gives a cell the name of a built-in phase, by comparing the distances around their sites.

Sites that hold the same set of species are of one kind. Rutile has two kinds, and a random alloy
has one.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.identify.symmetry import IdealCell, primitive_count, space_group
from crgw_lammps.references.builtin import PROTOTYPES
from crgw_lammps.references.catalogue import entries, prototype_of
from crgw_lammps.references.sites import periodic_images

_NEIGHBOURS = 16  # A site is described by its distances to this many neighbours of each kind.
# Two sites are alike if the root-mean-square relative difference of those distances is below this.
_LARGEST_DIFFERENCE = 0.035
_MOST_KINDS = 5  # Every order of the kinds is tried, so there must not be many.
# These pairs of space groups are mirror images. Left- and right-handed crystals are one phase.
_MIRRORED = {
    78: 76,
    95: 91,
    96: 92,
    145: 144,
    153: 151,
    154: 152,
    170: 169,
    172: 171,
    179: 178,
    181: 180,
    213: 212,
}


def kinds_of(cell: IdealCell) -> NDArray[np.intp]:
    """Returns the kind of each site, as a number from 0."""
    return np.unique(cell.occupancies > 0, axis=0, return_inverse=True)[1].ravel()


def built_in_name(cell: IdealCell) -> tuple[str, tuple[int, ...]] | None:
    """Returns the name of the most similar prototype, or None if no prototype is alike.

    With the name comes the cell's kind of site for each species of the prototype, in formula order.
    """
    kinds = kinds_of(cell)
    matches: list[tuple[float, int, str, tuple[int, ...]]] = []
    for name in _names_in_group(_MIRRORED.get(cell.group, cell.group)):
        lattice, fractions, their_kinds = _cell_of(name)
        has_same_site_count = primitive_count(lattice, fractions, their_kinds.tolist()) == len(
            kinds
        )
        if has_same_site_count and their_kinds.max() == kinds.max() < _MOST_KINDS:
            ours, theirs = (
                _log_distances(cell.lattice, cell.fractions, kinds),
                _log_distances_of(name),
            )
            for order in permutations(range(kinds.max() + 1)):
                renumbered = ours[:, order], np.argsort(order)[kinds]
                matches.append(
                    (round(_difference(*renumbered, *theirs), 3), len(matches), name, order)
                )
    difference, _, name, order = min(matches, default=(np.inf, 0, "", ()))
    return (name, order) if difference < _LARGEST_DIFFERENCE else None


def are_alike(one: IdealCell, other: IdealCell) -> bool:
    """Whether two cells are one phase, perhaps strained, whatever their space groups."""
    species = [np.unique(cell.occupancies > 0, axis=0) for cell in (one, other)]
    if not np.array_equal(species[0], species[1]):
        return False
    both = [
        (_log_distances(c.lattice, c.fractions, kinds_of(c)), kinds_of(c)) for c in (one, other)
    ]
    return (
        len(one.fractions) == len(other.fractions)
        and _difference(*both[0], *both[1]) < _LARGEST_DIFFERENCE
    )


def _names_in_group(group: int) -> Iterator[str]:
    groups = _groups_of_basic_prototypes() | {
        name: entry.group for name, entry in entries().items()
    }
    return (name for name, number in groups.items() if _MIRRORED.get(number, number) == group)


def _cell_of(name: str) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.intp]]:
    """Returns a prototype's edges, its fractional coordinates and the kind of each site."""
    prototype = prototype_of(name)
    kinds = np.repeat(np.arange(len(prototype.sublattices)), list(map(len, prototype.sublattices)))
    return np.array(prototype.lattice, float), np.concatenate(prototype.sublattices), kinds


@cache
def _groups_of_basic_prototypes() -> dict[str, int]:
    """Finds the space groups of the prototypes that the catalogue does not list."""
    solids: Sequence[str] = [name for name, known in PROTOTYPES.items() if len(known.lattice) == 3]
    cells = {name: _cell_of(name) for name in solids}
    return {name: space_group(a, b, kinds.tolist(), 1e-3) for name, (a, b, kinds) in cells.items()}


@cache
def _log_distances_of(name: str) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
    lattice, fractions, kinds = _cell_of(name)
    return _log_distances(lattice, fractions, kinds), kinds


def _log_distances(
    lattice: NDArray[np.float64], fractions: NDArray[np.float64], kinds: NDArray[np.intp]
) -> NDArray[np.float64]:
    """Returns (sites, kinds, neighbours) logarithms of each site's distances to each kind.

    The cell is first scaled to a volume of 1 for each atom, so that its size does not matter.
    """
    from scipy.spatial import KDTree

    lattice = lattice / (abs(np.linalg.det(lattice)) / len(fractions)) ** (1 / 3)
    positions, columns = (fractions % 1) @ lattice, []
    for kind in range(kinds.max() + 1):
        # A sphere of radius r has the volume 4.2 r^3. The factor 1.5 is a margin.
        reach = 1.5 * (_NEIGHBOURS / np.mean(kinds == kind) / 4.2) ** (1 / 3)
        radius = reach + np.linalg.norm(positions, axis=1).max()
        tree = KDTree(periodic_images(lattice, positions[kinds == kind], radius))
        found = tree.query(positions, _NEIGHBOURS + 1)[0]
        # Among its own kind, a site finds itself first.
        columns.append(np.where((kinds == kind)[:, None], found[:, 1:], found[:, :-1]))
    return np.log(np.stack(columns, axis=1))


def _difference(
    one: NDArray[np.float64],
    kinds: NDArray[np.intp],
    other: NDArray[np.float64],
    other_kinds: NDArray[np.intp],
) -> float:
    """Measures how much two cells differ, from their `_log_distances`.

    Each site is compared with the most similar site of its kind in the other cell, and the worst of
    these comparisons counts. Cells of different composition are infinitely different.
    """
    shares = [np.bincount(numbers) / len(numbers) for numbers in (kinds, other_kinds)]
    if not np.allclose(shares[0], shares[1]):
        return np.inf
    gaps = np.sqrt(((one[:, None] - other) ** 2).mean(axis=(2, 3)))
    gaps[kinds[:, None] != other_kinds] = np.inf
    return float(max(gaps.min(axis=0).max(), gaps.min(axis=1).max()))
