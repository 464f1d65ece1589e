"""The ideal bonds of each site, and the exact turns between the axes of two atoms.

Vectors are rows, and lengths are in a template's shortest bond.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.references.sites import Site, periodic_images

UNMATCHED = -1  # This is the template of an atom that has none.
_SHELL_RADIUS = 1.22  # In spacings, this holds 12 neighbours in fcc, 14 in bcc and 16 in diamond.
_LEAP = 2.05  # Where the crystal is flawless, a step of so many spacings needs no path.
_LINKED_SITES = 60  # The bonds of a template must join its centre to so many nearest sites.
# A vector in the hexagonal template, times this, is the same vector in the cubic one.
HEXAGONAL_TO_CUBIC = np.array([[1, -1, 0], [1, 1, -2], [1, 1, 1]]) / np.sqrt([[2], [6], [3]])


class Templates(NamedTuple):
    """What kernels need of S sites. The arrays have a row for each site of the matcher.

    Attributes:
        sizes, steps: (S,) the number of bonds of each site, and (S, most, 3) their ideal vectors.
        leaps: (S,) the number of its steps that are bonds or at most two bonds long. They follow.
        stackings: (S,) 1 for the hexagonal template of a pair, and otherwise 0.
        turns: (T, 3, 3) the exact rotations between the axes of two atoms of one grain.
        first_turns: (5,) those from stacking a to stacking b start at entry 2a + b.
        bonded_stops: (4,) where those stop that can lie between two bonded atoms.
        own_turns: (2, 48, 3, 3) those that keep the steps of each plain template, or the identity.
        longest: the longest bond.
    """

    sizes: NDArray[np.int64]
    steps: NDArray[np.float64]
    leaps: NDArray[np.int64]
    stackings: NDArray[np.int64]
    turns: NDArray[np.float64]
    first_turns: NDArray[np.int64]
    bonded_stops: NDArray[np.int64]
    own_turns: NDArray[np.float64]
    longest: float


def laue_group(site: Site) -> NDArray[np.float64]:
    """Returns the point group of a site's phase, with inversion added. It starts with 1 and -1."""
    return distinct_turns(
        np.concatenate([[np.eye(3), -np.eye(3)], site.rotations, -site.rotations])
    )


def lattice_of(site: Site) -> NDArray[np.float64]:
    """Returns the primitive translations of a site's phase, in its shortest bond."""
    assert site.crystal is not None
    return site.crystal.lattice / site.bond


def volume_of(lattice: NDArray[np.float64]) -> float:
    return float(np.linalg.det(lattice @ lattice.T) ** 0.5)


def atomic_volume(site: Site) -> float:
    """Returns the volume of an atom, or its area in 2D, in cubed or squared bonds."""
    assert site.crystal is not None
    return volume_of(lattice_of(site)) / len(site.crystal.positions)


def translations_of(lattice: NDArray[np.float64]) -> NDArray[np.float64]:
    """Returns the short translations of a lattice, shortest first."""
    reach = 2.1 * np.linalg.norm(lattice, axis=1).max()
    vectors = periodic_images(lattice, np.zeros((1, 3)), reach)
    lengths = np.linalg.norm(vectors, axis=1)
    return vectors[
        np.argsort(lengths.round(6), kind="stable")[1 : np.count_nonzero(lengths < reach)]
    ]


def templates_of(
    sites: Sequence[Site],
    is_used: NDArray[np.bool_],
    groups: Sequence[NDArray[np.float64]],
    stackings: Sequence[int],
) -> Templates:
    sizes, leaps = np.zeros((2, len(sites)), np.int64)
    for index in np.flatnonzero(is_used).tolist():
        sizes[index] = _bond_count(sites[index])
        leaps[index] = max(np.count_nonzero(sites[index].lengths[1:] < _LEAP), sizes[index])
    steps = np.zeros((len(sites), leaps.max(), 3))
    for index, site in enumerate(sites):
        steps[index, : leaps[index]] = site.offsets[1 : leaps[index] + 1] / site.bond
    turns, bonded = [groups[0]] * 4, [len(groups[0])] * 4
    if len(groups) == 2:
        to_cubic = _products(groups[1], HEXAGONAL_TO_CUBIC[None], groups[0])
        from_cubic = to_cubic.swapaxes(1, 2)
        sizes[:] = sizes.min()  # Lonsdaleite has a 17th neighbour, which other stackings may lack.
        bonded = [len(groups[0]), len(to_cubic), len(to_cubic), len(groups[1])]
        # Twins, and faults on different planes, are related by way of the other template.
        turns = [
            distinct_turns(np.concatenate([groups[0], _products(from_cubic, to_cubic)])),
            from_cubic,
            to_cubic,
            distinct_turns(np.concatenate([groups[1], _products(to_cubic, from_cubic)])),
        ]
    return Templates(
        sizes=sizes,
        steps=steps,
        leaps=leaps,
        stackings=np.array(stackings, np.int64),
        turns=np.ascontiguousarray(np.concatenate(turns)),
        first_turns=(firsts := np.cumsum([0, *map(len, turns)])),
        own_turns=np.tile(np.eye(3), (2, 48, 1, 1)),
        bonded_stops=firsts[:4] + bonded,
        longest=float(
            np.linalg.norm(steps[np.arange(len(sites)), sizes - 1][is_used], axis=1).max()
        ),
    )


def _bond_count(site: Site) -> int:
    """Counts the nearest shell, and as many more neighbours as hold the crystal together."""
    near = site.offsets[: 5 * _LINKED_SITES]
    gaps = np.linalg.norm(near[:, None] - near, axis=2)
    # Each site gets the longest step on the best path from the centre.
    longest, before = gaps[0], np.zeros(0)
    while not np.array_equal(longest, before):
        longest, before = np.maximum(longest[:, None], gaps).min(axis=0), longest
    radius = max(_SHELL_RADIUS, 1.1 * longest[:_LINKED_SITES].max() * (site.bond < 0.99))
    return int(np.count_nonzero(site.lengths[1:] < radius))


def _products(*factors: NDArray[np.float64]) -> NDArray[np.float64]:
    result = factors[0]
    for factor in factors[1:]:
        result = distinct_turns((result[:, None] @ factor).reshape(-1, 3, 3))
    return result


def distinct_turns(turns: NDArray[np.float64]) -> NDArray[np.float64]:
    """Returns each rotation once, in the order given."""
    keys = np.rint(turns.reshape(-1, 9) @ np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23]) * 1e4 + 0.123)
    return turns[np.sort(np.unique(keys, return_index=True)[1])]
