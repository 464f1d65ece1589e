"""Finds the cell of the crystal around one atom.

Several cells may fit, such as the true one and its multiples. The smallest is taken, unless a
larger one explains the atoms clearly better.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.identify.folding import ON_SITE, Folded, fold, nearest_sites, refit
from crgw_lammps.identify.occupation import Occupation, occupation_of
from crgw_lammps.identify.patterns import is_patchy, superlattice
from crgw_lammps.identify.sample import Ball, Sample
from crgw_lammps.identify.translations import candidate_lattices, long_lattice

# Balls of these sizes, in atoms, are tried in turn. The first fits inside a small nucleus or a
# thin twin, and the last is large enough to show a cell of about 100 atoms.
BALLS = (90, 200, 500, 1200, 2600)
WIDEST_BALL = 24_000  # It shows a stacking of about ten layers.

_LEAST_EXPLAINED = 0.93  # In a crystal, at least this share of a ball's atoms are on sites.
_MOST_VACANT, _MOST_CROWDED = 0.45, 0.02  # At most these shares of the sites hold no atom, or two.
# Noise is in bonds. A crystal melts before it has this much, and atoms that lie at random within
# ON_SITE of a site have 0.19.
LARGEST_NOISE = 0.15
EXACT_NOISE = 0.01  # An ideal or a minimised crystal has less than this.
SURE_NOISE = 0.085  # Noise below this never counts against a fit.
_NOISE_OVER_THERMAL = 1.9  # Between those limits, a fit may have this many times the thermal noise.
_LEAST_CELLS = 12  # A ball must hold this many copies of the cell.
_LEAST_DISTINCT_CELLS = 1.7  # Two of them must be different atoms, but for a few vacancies.
# A larger cell wins if it does any one of these four things.
_NOISE_GAIN = 0.07  # It lowers the noise by this share.
_ENTROPY_GAIN = 0.03  # It lowers the entropy of mixing by this much.
_EXPLAINED_GAIN = 0.03  # It puts this much more of the ball on sites.
_VACANT_GAIN = 0.04  # It leaves this much less of its sites empty.
_NOISE_FLOOR = 0.004  # This is added to both noises, so that rounding errors decide nothing.
# A ball has grown into another phase or domain if the mixing changes by this, beyond chance.
_MIXING_STEP = 0.015


class Fit(NamedTuple):
    """A ball, the cell that it folds into, and how it fills the sites."""

    ball: Ball
    folded: Folded
    occupation: Occupation


def crystal_around(
    sample: Sample, atom: int, tries_all_sizes: bool, thermal_noise: float | None
) -> Fit | None:
    """Fits a cell to ever larger balls around an atom, and returns the last good fit, or None.

    Args:
        tries_all_sizes: go on to the largest ball even after a middle-sized one shows no crystal.
        thermal_noise: the displacement of atoms along one axis, in the sample's ordered parts,
            if that is known.
    """
    # A lattice that is forced on a twin or a boundary fits worse than the temperature explains.
    limit = LARGEST_NOISE
    if thermal_noise is not None:
        limit = min(max(_NOISE_OVER_THERMAL * thermal_noise, SURE_NOISE), limit)
    good: list[Fit] = []
    for size in dict.fromkeys(min(size, sample.largest_ball) for size in BALLS):
        ball = sample.ball(atom, size)
        cells = [refit(ball, last.folded.lattice, last.folded.sites) for last in good[-1:]]
        cells += [fold(ball, lattice) for lattice in candidate_lattices(ball, sample.periods)]
        if any(cells):
            unlike = sample.unlike_atoms(atom, size)
            cells = [cell and _with_distinct(cell, unlike) for cell in cells]
        fit = _best_of(ball, cells, limit)
        if fit and _is_uniform(fit) and not any(_reaches_beyond(fit, core) for core in good):
            good.append(fit)
            if size >= BALLS[-2] and ball.is_first_copy().mean() < 0.5:
                break  # A larger ball would add nothing but images.
        elif not tries_all_sizes and size > BALLS[1]:
            break
    return good[-1] if good else None


def long_stacking_around(sample: Sample, atom: int) -> Fit | None:
    """Fits a cell that is too long for the largest ball, such as that of 8H silicon carbide."""
    lattice = long_lattice(sample.ball(atom, WIDEST_BALL))
    ball = sample.ball(atom, BALLS[-1])
    return None if lattice is None else _best_of(ball, [fold(ball, lattice)], LARGEST_NOISE)


def _with_distinct(cell: Folded, unlike: int) -> Folded:
    """Copies of a shaken atom tell nothing new. The atoms of a cold crystal are all alike."""
    return cell if cell.noise < EXACT_NOISE else replace(cell, distinct=min(cell.distinct, unlike))


def _best_of(ball: Ball, cells: list[Folded | None], largest_noise: float) -> Fit | None:
    def fits_of(cells: list[Folded | None]) -> list[Fit]:
        piled_up = (cell for cell in cells if cell and _piles_up(cell, largest_noise))
        return [Fit(ball, cell, occupation_of(ball, cell)) for cell in piled_up]

    fits = fits_of(cells)
    larger = (
        superlattice(cell, occupation, is_odd)
        for _, cell, occupation in fits
        for is_odd in (occupation.atoms == 0, occupation.is_minor)
    )
    fits += fits_of([fold(ball, lattice) for lattice in larger if lattice is not None])
    best = None
    for fit in sorted(fits, key=lambda fit: len(fit.folded.sites)):
        is_crystal = fit.occupation.vacant < _MOST_VACANT and fit.occupation.crowded < _MOST_CROWDED
        if is_crystal and (best is None or _is_better(fit, best)):
            best = fit
    return best


def _piles_up(cell: Folded, largest_noise: float) -> bool:
    return (
        cell.atoms >= _LEAST_CELLS * len(cell.sites)
        and cell.copies >= _LEAST_DISTINCT_CELLS
        and cell.explained >= _LEAST_EXPLAINED
        and cell.noise < largest_noise
    )


def _is_better(fit: Fit, other: Fit) -> bool:
    """Whether a cell is clearly better than another that has no more sites."""
    larger, smaller = fit.folded, other.folded
    # With more sites, each has fewer atoms, so a random alloy looks more ordered by chance. The
    # gain in entropy then follows a chi-square distribution.
    freedom = (len(larger.sites) - len(smaller.sites)) * (larger.counts.any(axis=0).sum() - 1)
    by_chance = (1.4 * freedom + 6 * np.sqrt(2 * freedom) + 10) / (2 * larger.distinct)
    # The noise is uncertain too, and more so as a small box has few long waves.
    noise_gain = _NOISE_GAIN + 2 / np.sqrt(6 * (larger.distinct - len(larger.sites)))
    return bool(
        larger.noise + _NOISE_FLOOR < (1 - noise_gain) * (smaller.noise + _NOISE_FLOOR)
        or larger.entropy < smaller.entropy - _ENTROPY_GAIN - by_chance
        or larger.explained > smaller.explained + _EXPLAINED_GAIN
        or fit.occupation.vacant < other.occupation.vacant - _VACANT_GAIN
    )


def _is_uniform(fit: Fit) -> bool:
    """Whether the minor species and the empty sites are spread evenly, and not a phase apart."""
    ball, occupation = fit.ball.of_atoms(fit.ball.is_first_copy()), fit.occupation
    return not (
        is_patchy(ball.positions, _is_misplaced(ball, fit.folded))
        or is_patchy(
            occupation.places(fit.folded), occupation.atoms == 0, occupation.share_distinct
        )
    )


def _reaches_beyond(fit: Fit, core: Fit) -> bool:
    """Whether a ball has grown out of the crystal that a smaller one showed.

    Two phases may share a lattice, as an ordered precipitate does with its matrix. A fit to both
    describes neither.
    """
    vacant, count = fit.occupation.vacant, core.folded.distinct
    mixing, in_core, before = (
        _is_misplaced(one.ball, other.folded).mean()
        for one, other in ((fit, fit), (core, fit), (core, core))
    )
    change = max(abs(in_core - mixing), mixing - before)
    return bool(
        change > _MIXING_STEP + 3 * np.sqrt(max(mixing, in_core) / count)
        or vacant - core.occupation.vacant > _VACANT_GAIN + 5 * np.sqrt(vacant / count)
    )


def _is_misplaced(ball: Ball, cell: Folded) -> NDArray[np.bool_]:
    """Returns a mask of the atoms that are not of their site's commonest species.

    One that is on no site counts if its species is the commonest on none.
    """
    sites, _, gaps = nearest_sites(ball.positions, cell.lattice, cell.sites)
    leading = cell.counts.argmax(axis=1)
    return np.where(gaps < ON_SITE, leading[sites] != ball.species, ~np.isin(ball.species, leading))
