"""Finds the highest symmetry that a fitted cell has within its noise, and makes the cell ideal.

spglib is asked at many precisions. Each space group that it offers would strain the cell and shift
its sites, and is accepted only if the noise can explain both.
"""

import os
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import spglib
from numpy.typing import NDArray

from crgw_lammps.identify.folding import Folded

os.environ.setdefault("SPGLIB_WARNING", "OFF")  # Loose precisions often fail, and that is expected.

# These are the distances, in bonds, within which spglib takes two positions for the same.
_PRECISIONS = (0.3, 0.2, 0.14, 0.1, 0.07, 0.05, 0.03, 0.02, 0.01, 0.005, 1e-3)
_LEAST_SHARE_OF_SITE = 0.2  # A species that fills this share of a site belongs there.
_TRACE_SHARE = 0.02  # A species with less of all atoms is an impurity, unless it fills a site.
# The result is unsure if a space group passes or misses the limits by less than this factor.
_UNSURE_FACTOR = 1.3


@dataclass(frozen=True)
class IdealCell:
    """A primitive cell with exact symmetry.

    Attributes:
        lattice: (3, 3) the edges, in bonds.
        fractions: (sites, 3) the fractional coordinates.
        occupancies: (sites, species) the share of each site that each species has.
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
    """spglib's dataset, the precision that gave it, and a space group that fits nearly as well."""

    found: Any
    precision: float
    other_group: int | None


def idealised(fit: Folded) -> IdealCell:
    """Returns the primitive cell of a fit, in the highest space group that its noise allows."""
    accepted = _species_on_sites(fit.counts)
    _, kinds = np.unique(accepted, axis=0, return_inverse=True)
    kinds = kinds.ravel()
    found, precision, other_group = highest_symmetry(fit, kinds)
    cell = fit.lattice, fit.sites @ np.linalg.inv(fit.lattice), kinds
    lattice, fractions, ideal_kinds = call_spglib(
        spglib.standardize_cell, cell, precision, to_primitive=True
    )
    totals = np.array([(fit.counts * accepted)[kinds == kind].sum(axis=0) for kind in ideal_kinds])
    occupancies = totals / totals.sum(axis=1, keepdims=True)
    return IdealCell(
        lattice, fractions, occupancies, found.number, found.international, other_group
    )


def highest_symmetry(fit: Folded, kinds: NDArray[np.intp]) -> Symmetry:
    """Returns the highest that the noise of a fit allows. Only sites of one kind are alike."""
    cell = fit.lattice, fit.sites @ np.linalg.inv(fit.lattice), kinds
    # The limits allow for real strain: long thermal waves strain a crystal, and so do other grains.
    strain_limit = 0.004 + 0.2 * fit.noise + 0.15 / np.sqrt(fit.atoms) * (fit.noise > 0.01)
    shift_limit = 0.003 + 0.06 * fit.noise + 3 * fit.noise * np.sqrt(len(kinds) / fit.atoms)
    trials = []
    for precision in _PRECISIONS:
        if found := call_spglib(spglib.get_symmetry_dataset, cell, precision):
            strain, shift = _distortion(cell, found.rotations, found.translations)
            trials.append((max(strain / strain_limit, shift / shift_limit), precision, found))
    # A misfit of 1 is at the limit. The tightest precision is always allowed, so one trial is left.
    misfit, precision, found = max(
        (trial for trial in trials if trial[0] <= 1 or trial is trials[-1]),
        key=lambda trial: (len(trial[2].rotations), -trial[0]),
    )
    rivals = [
        other.number
        for other_misfit, _, other in trials
        if other.number != found.number
        and (
            1 < other_misfit < _UNSURE_FACTOR
            or (misfit > 1 / _UNSURE_FACTOR and other_misfit < misfit)
        )
    ]
    return Symmetry(found, precision, next(iter(rivals), None))


def space_group(lattice: Any, fractions: Any, kinds: Sequence[int], precision: float) -> int:
    return int(
        call_spglib(spglib.get_symmetry_dataset, (lattice, fractions, kinds), precision).number
    )


def primitive_count(lattice: Any, fractions: Any, kinds: Sequence[int]) -> int:
    """Returns the number of atoms in the primitive cell."""
    cell = lattice, fractions, kinds
    return len(call_spglib(spglib.standardize_cell, cell, 5e-3, to_primitive=True)[2])


def _species_on_sites(counts: NDArray[np.intp]) -> NDArray[np.bool_]:
    """Returns a (sites, species) mask of the species that belong on each site.

    The few other atoms on a site are antisite defects or impurities.
    """
    shares = counts / counts.sum(axis=1, keepdims=True)
    # A solute is in the minority everywhere. It belongs wherever it is fairly common.
    has_no_own_site = shares.max(axis=0) < 0.5
    is_mixed_in = has_no_own_site & (counts.sum(axis=0) > _TRACE_SHARE * counts.sum())
    return (shares >= _LEAST_SHARE_OF_SITE) | (is_mixed_in & (shares > 0.25 * shares.max(axis=0)))


def _distortion(
    cell: Any, rotations: NDArray[np.int_], translations: NDArray[np.float64]
) -> tuple[float, float]:
    """Returns the largest strain and the root-mean-square shift of sites that a symmetry needs."""
    lattice, fractions, _ = cell
    metric = lattice @ lattice.T
    symmetric = (rotations.transpose(0, 2, 1) @ metric @ rotations).mean(axis=0)
    inverse = np.linalg.inv(lattice)
    strain = np.abs(np.linalg.eigvalsh(inverse @ (symmetric - metric) @ inverse.T)).max() / 2
    squares = []
    for rotation, translation in zip(rotations[:96], translations, strict=False):
        gaps = (fractions @ rotation.T + translation)[:, None] - fractions
        gaps = (gaps - gaps.round()) @ lattice
        errors = gaps[np.arange(len(gaps)), (gaps**2).sum(axis=2).argmin(axis=1)]
        squares.append(((errors - errors.mean(axis=0)) ** 2).sum(axis=1).mean())
    return float(strain), float(np.sqrt(np.mean(squares) / 2))


def call_spglib(function: Any, cell: Any, precision: float, **options: bool) -> Any:
    """Calls a function of spglib, and returns None if it fails."""
    with warnings.catch_warnings(), suppress(getattr(spglib, "SpglibError", ValueError)):
        warnings.simplefilter("ignore", DeprecationWarning)  # spglib warns of its old error style.
        return function(cell, symprec=precision, **options)
    return None
