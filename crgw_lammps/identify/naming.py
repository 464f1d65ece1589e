"""Gives a cell the name of a built-in phase, by comparing the distances around their sites.

Sites that hold the same set of species are of one kind. Rutile has two kinds, and a random alloy
has one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import permutations
from typing import NamedTuple

import numpy as np
import spglib
from numpy.typing import NDArray

from crgw_lammps.identify.folding import Folded
from crgw_lammps.identify.symmetry import (
    UNSURE_FACTOR,
    IdealCell,
    Symmetry,
    call_spglib,
    highest_of,
    idealised,
    primitive_symmetries,
    principal_strain,
    space_group,
)
from crgw_lammps.references.builtin import PROTOTYPES
from crgw_lammps.references.catalogue import entries, prototype_of
from crgw_lammps.references.sites import periodic_images

_NEIGHBOURS = 16  # A site is described by its distances to this many neighbours of each kind.
# Two sites are alike if the root-mean-square relative difference of those distances is below this.
_LARGEST_DIFFERENCE = 0.035
_LARGEST_DIFFERENCE_IN_GROUP = 0.05  # With one space group, only free parameters can differ.
_TIE = 0.01  # Two orders of the species are as good if their differences are this close.
_MOST_KINDS = 5  # Every order of the kinds is tried, so there must not be many.
# A crystal keeps its name under this much strain that lowers its symmetry, as it keeps its labels.
# Axial ratios that the symmetry leaves free may differ by more: cadmium's hcp needs 9.6%.
_LARGEST_STRAIN, _LARGEST_RESHAPING = 0.08, 0.1
_FIRST_UNIAXIAL = 75  # From this space group on, the symmetry tells the axes apart.
_FEWEST_COPIES = 4  # A real cell with no symmetry hardly holds so many copies of a smaller one.
_NOTED_RESHAPING = 0.03  # Axial ratios that differ by less are those of the prototype.
_LARGEST_DISTORTION = 0.15  # With sites shifted by more bonds than this, it is another structure.
_UNEVEN_STRAIN = 1.5  # Near defects the sites shift by this many times what noise explains.
_SHIFT_BY_STRAIN = 3  # A strain shifts sites by up to so many times its size, as in a soft hcp.
CLEAR_EXCESS = 2  # A distortion is real if it is this many times what noise and strain explain.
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


class Match(NamedTuple):
    """A prototype that a cell is like.

    Attributes:
        orders: the cell's kind of site for each species of the prototype, in formula order. There
            are several such lists if species can be exchanged, as in rock salt.
        reshaping: the strain between their axial ratios, or 0 if that is slight.
    """

    name: str
    orders: list[tuple[int, ...]]
    reshaping: float


class Parent(NamedTuple):
    """A prototype that a cell would be, but for a strain and a shift of its sites.

    One of those is `excess` times what it may be for the cell to get the name.
    """

    excess: float
    strain: float
    shift: float
    name: str


class Named(NamedTuple):
    """An ideal cell with its prototype, if it has one.

    Attributes:
        strain: the largest principal strain of the sample, against the cell or its prototype.
        strained_group: the space group of the sample as it stands, if the strain lowers it.
        shift: how far its sites then are from their ideal places, in bonds.
        parents: for a cell with no prototype, those of which it is a distorted form, nearest first.
    """

    cell: IdealCell
    match: Match | None
    strain: float
    strained_group: int | None = None
    shift: float = 0.0
    parents: tuple[Parent, ...] = ()

    @property
    def likely_names(self) -> set[str]:
        """Its name, or else those of the parents from which it is not clearly different."""
        if self.match:
            return {self.match.name}
        return {parent.name for parent in self.parents if parent.excess < CLEAR_EXCESS}


def kinds_of(cell: IdealCell) -> NDArray[np.intp]:
    """Returns the kind of each site, as a number from 0."""
    return np.unique(cell.occupancies > 0, axis=0, return_inverse=True)[1].ravel()


def named_cell(fit: Folded) -> Named:
    """Makes a fitted cell ideal, and names it if it is built in, as it is or but for a strain."""
    trials = primitive_symmetries(fit)
    best = highest_of(trials)
    if smaller := _one_of_shaken_copies(best, trials):
        return named_cell(smaller)
    own = idealised(best)
    options: list[Named] = []
    parents: list[Parent] = []
    if match := built_in_match(own):
        own = _without_doubts_on_strain(own, best, trials)
        if not match.reshaping:
            return Named(own, match, best.strain)
        options.append(Named(own, match, match.reshaping))
    for trial in trials:
        is_higher = trial.order > best.order and trial.strain < _LARGEST_RESHAPING
        if is_higher and (match := built_in_match(cell := idealised(trial))):
            excess = _excess(trial, best)
            if excess <= 1:
                strain = max(trial.strain, match.reshaping)
                options.append(Named(cell, match, strain, own.group, trial.shift))
            elif trial.shift < _LARGEST_DISTORTION:
                parents.append(Parent(excess, trial.strain, trial.shift, match.name))
    unnamed = Named(own, None, best.strain, parents=tuple(sorted(parents)))
    # A strained bcc is likelier than a rare phase that is strained too.
    return min(
        options,
        key=lambda one: (one.likely_names.isdisjoint(PROTOTYPES), one.strain),
        default=unnamed,
    )


def _one_of_shaken_copies(best: Symmetry, trials: Sequence[Symmetry]) -> Folded | None:
    """A replicated snapshot repeats its noise, and so seems a large cell with no symmetry."""
    smallest, sites = (
        min(trials, key=lambda one: (len(one.fit.sites), one.shift)),
        len(best.fit.sites),
    )
    if len(best.found.rotations) > 1 or sites < _FEWEST_COPIES * len(smallest.fit.sites):
        return None
    return replace(
        smallest.fit, noise=float(np.hypot(best.fit.noise, smallest.shift / 3**0.5)), distinct=sites
    )


def _excess(parent: Symmetry, own: Symmetry) -> float:
    """Returns how far a cell is from a higher symmetry. Up to 1, it is that but for a strain."""
    # A real superstructure has rotations. One without any is a slow wave, or layers that slide.
    is_wave = len(own.found.rotations) <= 2 and len(own.fit.sites) > len(parent.fit.sites)
    limit = _LARGEST_DISTORTION if is_wave else _UNEVEN_STRAIN * parent.shift_limit
    return max(
        parent.strain / _LARGEST_STRAIN,
        parent.own_shift / limit,
        parent.shift / min(limit + _SHIFT_BY_STRAIN * parent.strain, _LARGEST_DISTORTION),
    )


def _without_doubts_on_strain(
    cell: IdealCell, best: Symmetry, trials: Sequence[Symmetry]
) -> IdealCell:
    """Forgets a lower space group that differs only by a strain, as the name holds for that too."""
    is_lower = all(one.order < best.order for one in trials if one.found.number == cell.other_group)
    is_clear = best.shift < best.shift_limit / UNSURE_FACTOR + best.strain
    return replace(cell, other_group=None) if is_lower and is_clear else cell


def built_in_match(cell: IdealCell) -> Match | None:
    """Returns the most similar prototype of the cell's space group, or None if none is alike.

    One that is alike as it stands comes before one that needs other axial ratios.
    """
    kinds, matches = kinds_of(cell), []
    for name in _names_in_group(_MIRRORED.get(cell.group, cell.group)):
        lattice, their_kinds = _standard_cell_of(name)
        if len(their_kinds) != len(kinds) or not their_kinds.max() == kinds.max() < _MOST_KINDS:
            continue
        strain = principal_strain(cell.lattice, lattice)
        if strain >= _LARGEST_RESHAPING and cell.group >= _FIRST_UNIAXIAL:
            continue
        # With lower symmetry, a larger strain may mean that spglib has chosen other axes.
        shapes = [cell.lattice, lattice] if strain < _LARGEST_RESHAPING else [cell.lattice]
        for is_reshaped, edges in enumerate(shapes):
            differences = _differences_by_order(edges, cell.fractions, kinds, name)
            if (least := min(differences.values())) < _LARGEST_DIFFERENCE_IN_GROUP:
                orders = [order for order, one in differences.items() if one < least + _TIE]
                reshaping = strain if _NOTED_RESHAPING < strain < _LARGEST_RESHAPING else 0.0
                matches.append((is_reshaped, round(least, 3), Match(name, orders, reshaping)))
    return min(matches, key=lambda match: match[:2])[2] if matches else None


def _differences_by_order(
    lattice: NDArray[np.float64], fractions: NDArray[np.float64], kinds: NDArray[np.intp], name: str
) -> dict[tuple[int, ...], float]:
    """Compares a cell with a prototype, for each way to give its kinds of site to the species."""
    ours = _log_distances(lattice, fractions, kinds)
    return {
        order: _difference(ours[:, order], np.argsort(order)[kinds], *_log_distances_of(name))
        for order in permutations(range(kinds.max() + 1))
    }


def are_alike(first: Named, second: Named) -> bool:
    """Whether two cells are one phase, perhaps strained, whatever their space groups."""
    one, other = first.cell, second.cell
    species = [np.unique(cell.occupancies > 0, axis=0) for cell in (one, other)]
    has_same_species = np.array_equal(species[0], species[1])
    if first.likely_names & second.likely_names:
        leading = [set(cell.occupancies.argmax(axis=1).tolist()) for cell in (one, other)]
        return has_same_species or leading[0] == leading[1]
    if not has_same_species:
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


def prototype_cell(name: str) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.intp]]:
    """Returns a prototype's edges, its fractional coordinates and the kind of each site."""
    prototype = prototype_of(name)
    kinds = np.repeat(np.arange(len(prototype.sublattices)), list(map(len, prototype.sublattices)))
    return np.array(prototype.lattice, float), np.concatenate(prototype.sublattices), kinds


@cache
def _groups_of_basic_prototypes() -> dict[str, int]:
    """Finds the space groups of the prototypes that the catalogue does not list."""
    solids: Sequence[str] = [name for name, known in PROTOTYPES.items() if len(known.lattice) == 3]
    cells = {name: prototype_cell(name) for name in solids}
    return {name: space_group(a, b, kinds.tolist(), 1e-3) for name, (a, b, kinds) in cells.items()}


@cache
def _standard_cell_of(name: str) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
    """Returns the edges and the kinds of a prototype's primitive cell, as spglib chooses it."""
    cell = call_spglib(spglib.standardize_cell, prototype_cell(name), 5e-3, to_primitive=True)
    return cell[0], cell[2]


@cache
def _log_distances_of(name: str) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
    lattice, fractions, kinds = prototype_cell(name)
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
