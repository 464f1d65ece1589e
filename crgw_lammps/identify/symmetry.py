"""Finds the highest symmetry that a fitted cell has within its noise, and makes the cell ideal.

spglib is asked at many precisions. Each space group that it offers would strain the cell and shift
its sites, and is accepted only if the noise can explain both.
"""

import os
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from math import hypot
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import spglib
from ase.geometry import minkowski_reduce
from numpy.typing import NDArray

from crgw_lammps.identify.folding import Folded

os.environ.setdefault("SPGLIB_WARNING", "OFF")  # Loose precisions often fail, and that is expected.

# These are the distances, in bonds, within which spglib takes two positions for the same.
_PRECISIONS = (0.45, 0.3, 0.2, 0.14, 0.1, 0.07, 0.05, 0.03, 0.02, 0.01, 0.005, 1e-3)
_LEAST_SHARE_OF_SITE = 0.2  # A species that fills this share of a site belongs there.
TRACE_SHARE = 0.02  # A species with less of all atoms is an impurity, unless it fills a site.
_MANY_TRACES = 0.1  # Such species count if they have this share together.
# The result is unsure if a space group passes or misses the limits by less than this factor.
UNSURE_FACTOR = 1.3


@dataclass(frozen=True)
class IdealCell:
    """A primitive cell with exact symmetry.

    Attributes:
        lattice: (3, 3) the edges, in bonds.
        fractions: (sites, 3) the fractional coordinates.
        occupancies: (sites, species) the share of each site's atoms that each species has.
        group, symbol: the number and the Hermann-Mauguin symbol of its space group.
        other_group: a space group that fits nearly as well, if there is one.
    """

    lattice: NDArray[np.float64]
    fractions: NDArray[np.float64]
    occupancies: NDArray[np.float64]
    group: int
    symbol: str
    other_group: int | None


class Symmetry(NamedTuple):
    """A space group that a fitted cell nearly has.

    Attributes:
        fit, found: the cell, and spglib's dataset for it.
        strain, shift: the largest principal strain that it needs, and the root-mean-square shift
            of the sites, in bonds.
        own_shift: the part of that shift which no strain can have caused, such as a polar one.
        strain_limit, shift_limit: how much of each the noise explains.
        other_group: a space group that fits nearly as well, if there is one.
    """

    fit: Folded
    found: Any
    strain: float
    shift: float
    own_shift: float
    strain_limit: float
    shift_limit: float
    other_group: int | None = None

    @property
    def misfit(self) -> float:
        """It is 1 at the limit of what the noise explains."""
        return max(self.strain / self.strain_limit, self.shift / self.shift_limit)

    @property
    def order(self) -> float:
        """Its operations for each site, which compares cells of different sizes too."""
        return len(self.found.rotations) / len(self.fit.sites)


def kinds_of_sites(fit: Folded) -> NDArray[np.intp]:
    """Returns a number from 0 for each site, which is equal for those with the same species."""
    return np.unique(species_on_sites(fit.counts), axis=0, return_inverse=True)[1].ravel()


def idealised(symmetry: Symmetry) -> IdealCell:
    """Returns the primitive cell of a fit that has been given this symmetry exactly."""
    fit = symmetry.fit
    accepted, kinds = species_on_sites(fit.counts), kinds_of_sites(fit)
    # A left-handed cell would turn into its mirror image, so it is inverted first.
    edges = fit.lattice * np.sign(np.linalg.det(fit.lattice))
    fractions = fit.sites @ np.linalg.inv(fit.lattice)
    # At a loose precision spglib would move sites to special positions, and so flatten a layer.
    everywhere = np.ones(len(kinds), np.bool_)
    fractions += moves_to_symmetry(fractions, kinds, everywhere, edges, symmetry.found)[0]
    fractions *= np.sign(np.linalg.det(fit.lattice))
    cell = symmetric_lattice(edges, symmetry.found.rotations), fractions, kinds
    found = call_spglib(spglib.get_symmetry_dataset, cell, _PRECISIONS[-1])
    lattice, fractions, ideal_kinds = call_spglib(
        spglib.standardize_cell, cell, _PRECISIONS[-1], to_primitive=True
    )
    totals = np.array([(fit.counts * accepted)[kinds == kind].sum(axis=0) for kind in ideal_kinds])
    occupancies = totals / totals.sum(axis=1, keepdims=True)
    return IdealCell(
        lattice, fractions, occupancies, found.number, found.international, symmetry.other_group
    )


def symmetries_of(fit: Folded, kinds: NDArray[np.intp]) -> list[Symmetry]:
    """Returns the space groups that a fit nearly has, ending with the one that it has exactly."""
    cell = fit.lattice, fit.sites @ np.linalg.inv(fit.lattice), kinds
    # The limits allow for real strain: long thermal waves strain a crystal, and so do other grains.
    strain_limit = 0.004 + 0.2 * fit.noise + 0.15 / np.sqrt(fit.atoms) * (fit.noise > 0.01)
    shift_limit = 0.003 + 0.06 * fit.noise + 3 * fit.noise / np.sqrt(fit.copies)
    by_rotations = {}
    for precision in _PRECISIONS:
        if found := call_spglib(spglib.get_symmetry_dataset, cell, precision):
            by_rotations[found.number, found.rotations.tobytes()] = found
    return [
        Symmetry(fit, found, *_distortion(cell, found, strain_limit), strain_limit, shift_limit)
        for found in by_rotations.values()
    ]


def primitive_symmetries(fit: Folded) -> list[Symmetry]:
    """Returns `symmetries_of` a fit, each on the smallest cell that it has.

    A multiple of a cell may lack some of its rotations, as two cubes in a row do.
    """
    trials, sizes_seen = [], set()
    for trial in symmetries_of(fit, kinds_of_sites(fit)):
        size = trial.found.mapping_to_primitive.max() + 1
        if size == len(fit.sites):
            trials.append(trial)
        elif size not in sizes_seen:
            sizes_seen.add(size)
            smaller, shift = _primitive(fit, trial.found)
            trials += [
                one._replace(
                    shift=hypot(shift, one.shift),
                    own_shift=hypot(shift, one.own_shift),
                    shift_limit=trial.shift_limit,
                )
                for one in symmetries_of(smaller, kinds_of_sites(smaller))
            ]
    return trials


def primitive_lattice(lattice: NDArray[np.float64], found: Any) -> NDArray[np.float64]:
    """Returns short edges that divide the cell exactly. spglib's have the noise of single sites."""
    multiples = np.rint(lattice @ np.linalg.inv(found.primitive_lattice))
    return np.array(minkowski_reduce(np.linalg.solve(multiples, lattice))[0])


def _primitive(fit: Folded, found: Any) -> tuple[Folded, float]:
    """Averages the sites that translations relate. Returns that cell, and how far they move."""
    lattice, owners = (
        primitive_lattice(fit.lattice, found),
        found.mapping_to_primitive,
    )
    firsts = fit.sites[np.unique(owners, return_index=True)[1]]
    offsets = fit.sites - firsts[owners]
    offsets -= np.rint(offsets @ np.linalg.inv(lattice)) @ lattice
    members = np.equal.outer(np.arange(len(firsts)), owners)
    means = members @ offsets / members.sum(axis=1, keepdims=True)
    shift = np.sqrt(((offsets - means[owners]) ** 2).sum(axis=1).mean())
    return replace(fit, lattice=lattice, sites=firsts + means, counts=members @ fit.counts), shift


def highest_symmetry(fit: Folded, kinds: NDArray[np.intp]) -> Symmetry:
    """Returns the highest that the noise of a fit allows. Only sites of one kind are alike."""
    return highest_of(symmetries_of(fit, kinds))


def highest_of(trials: Sequence[Symmetry]) -> Symmetry:
    allowed = [trial for trial in trials if trial.misfit <= 1] or [trials[-1]]
    best = max(allowed, key=lambda trial: (trial.order, -trial.misfit))
    rivals = [
        other.found.number
        for other in trials
        if other.found.number != best.found.number
        and (
            1 < other.misfit < UNSURE_FACTOR
            or (best.misfit > 1 / UNSURE_FACTOR and other.misfit < best.misfit)
        )
    ]
    return best._replace(other_group=next(iter(rivals), None))


def space_group(lattice: Any, fractions: Any, kinds: Sequence[int], precision: float) -> int:
    return int(
        call_spglib(spglib.get_symmetry_dataset, (lattice, fractions, kinds), precision).number
    )


def species_on_sites(counts: NDArray[np.intp]) -> NDArray[np.bool_]:
    """Returns a (sites, species) mask of the species that belong on each site.

    The few other atoms on a site are antisite defects or impurities.
    """
    shares = counts / counts.sum(axis=1, keepdims=True)
    # A solute is in the minority everywhere. It belongs wherever it is fairly common.
    has_no_own_site = shares.max(axis=0) < 0.5
    amounts = counts.sum(axis=0) / counts.sum()
    # In an alloy of very many species, all are traces.
    are_many = amounts[amounts <= TRACE_SHARE].sum() > _MANY_TRACES
    is_mixed_in = has_no_own_site & ((amounts > TRACE_SHARE) | are_many)
    return (shares >= _LEAST_SHARE_OF_SITE) | (is_mixed_in & (shares > 0.25 * shares.max(axis=0)))


def symmetric_lattice(lattice: NDArray[np.float64], rotations: Any) -> NDArray[np.float64]:
    """Returns right-handed edges whose lengths and angles are averaged over the rotations."""
    metric = (rotations.transpose(0, 2, 1) @ (lattice @ lattice.T) @ rotations).mean(axis=0)
    return np.linalg.cholesky(metric).astype(np.float64)


def moves_to_symmetry(
    fractions: NDArray[np.float64],
    kinds: NDArray[np.intp],
    is_point: NDArray[np.bool_],
    lattice: NDArray[np.float64],
    found: Any,
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Returns the fractional move to the mean of each place's images, and its farthest image.

    Args:
        is_point: (n,) the places from which spglib found the symmetry.
    """
    moves, misses = np.zeros_like(fractions), np.zeros(len(fractions))
    for rotation, translation in zip(found.rotations, found.translations, strict=True):
        gaps = (fractions @ rotation.T + translation) - fractions[:, None]
        gaps -= gaps.round()
        lengths = np.where(kinds[:, None] == kinds, np.linalg.norm(gaps @ lattice, axis=2), np.inf)
        errors = gaps[np.arange(len(gaps)), lengths.argmin(axis=1)]
        # spglib takes its translations from one noisy place.
        errors -= errors[is_point].mean(axis=0)
        moves += errors / len(found.rotations)
        misses = np.maximum(misses, np.linalg.norm(errors @ lattice, axis=1))
    return moves, misses


def principal_strain(lattice: NDArray[np.float64], unstrained: NDArray[np.float64]) -> float:
    """Returns the largest stretch or compression between two cells, at equal volume."""
    stretches = np.linalg.svd(np.linalg.solve(unstrained, lattice), compute_uv=False)
    return float(np.abs(stretches / stretches.prod() ** (1 / 3) - 1).max())


def _distortion(cell: Any, found: Any, strain_limit: float) -> tuple[float, float, float]:
    """Returns the `strain`, `shift` and `own_shift` that a symmetry needs."""
    lattice, fractions, kinds = cell
    # A strained crystal keeps the operations that leave its strained edges alone.
    turned = found.rotations.transpose(0, 2, 1) @ lattice
    survives = np.array([principal_strain(one, lattice) < strain_limit for one in turned])
    kept = SimpleNamespace(
        rotations=found.rotations[survives], translations=found.translations[survives]
    )
    shift, own_shift = (
        np.linalg.norm(moves_to_symmetry(fractions, kinds, kinds >= 0, lattice, group)[0] @ lattice)
        / np.sqrt(len(kinds))
        for group in (found, kept)
    )
    strain = principal_strain(lattice, symmetric_lattice(lattice, found.rotations))
    return strain, float(shift), float(own_shift)


def call_spglib(function: Any, cell: Any, precision: float, **options: bool) -> Any:
    """Calls a function of spglib, and returns None if it fails."""
    with warnings.catch_warnings(), suppress(getattr(spglib, "SpglibError", ValueError)):
        warnings.simplefilter("ignore", DeprecationWarning)  # spglib warns of its old error style.
        return function(cell, symprec=precision, **options)
    return None
