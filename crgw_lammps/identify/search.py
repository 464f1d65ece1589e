"""Finds the cell of the crystal around one atom.

Several cells may fit, such as the true one and its multiples. The smallest is taken, unless a
larger one explains the atoms clearly better.
"""

import numpy as np

from crgw_lammps.identify.folding import Folded, fold, refit
from crgw_lammps.identify.sample import Sample
from crgw_lammps.identify.translations import candidate_lattices

# Balls of these sizes, in atoms, are tried in turn. The first fits inside a small nucleus or a
# thin twin, and the last is large enough to show a cell of about 100 atoms.
BALLS = (90, 200, 500, 1200, 2600)

_LEAST_EXPLAINED = 0.93  # In a crystal, at least this share of a ball's atoms are on sites.
# Noise is in bonds. A crystal melts before it has this much, and atoms that lie at random within
# ON_SITE of a site have 0.19.
_LARGEST_NOISE = 0.15
SURE_NOISE = 0.085  # Noise below this never counts against a fit.
_NOISE_OVER_THERMAL = 1.9  # Between those limits, a fit may have this many times the thermal noise.
_LEAST_CELLS = 12  # A ball must hold this many copies of the cell.
# A larger cell wins if it does any one of these three things.
_NOISE_GAIN = 0.07  # It lowers the noise by this share.
_MIXING_GAIN = 0.04  # It lowers the mixing of species by this much.
_EXPLAINED_GAIN = 0.03  # It puts this much more of the ball on sites.
_NOISE_FLOOR = 0.004  # This is added to both noises, so that rounding errors decide nothing.


def crystal_around(
    sample: Sample, atom: int, tries_all_sizes: bool, thermal_noise: float
) -> Folded | None:
    """Fits a cell to ever larger balls around an atom, and returns the last good fit, or None.

    Args:
        tries_all_sizes: go on to the largest ball even after a middle-sized one shows no crystal.
        thermal_noise: the displacement of atoms along one axis, in the sample's ordered parts.
    """
    # A lattice that is forced on a twin or a boundary fits worse than the temperature explains.
    best, limit = None, min(max(_NOISE_OVER_THERMAL * thermal_noise, SURE_NOISE), _LARGEST_NOISE)
    for size in dict.fromkeys(min(size, sample.count) for size in BALLS):
        ball = sample.ball(atom, size)
        fits = [refit(ball, best.lattice, best.sites)] if best else []
        fits += [fold(ball, lattice) for lattice in candidate_lattices(ball, sample.to_fractions)]
        good = sorted(
            (fit for fit in fits if fit and _is_crystal(fit, limit)), key=lambda fit: len(fit.sites)
        )
        if good:
            best = good[0]
            for larger in good[1:]:
                best = larger if _is_better(larger, best) else best
        elif not tries_all_sizes and size > BALLS[1]:
            break
    return best


def _is_crystal(fit: Folded, largest_noise: float) -> bool:
    occupancies = fit.counts.sum(axis=1)
    is_evenly_filled = (
        occupancies.min() > 0.5 * np.median(occupancies) and occupancies.mean() >= _LEAST_CELLS
    )
    return bool(
        is_evenly_filled and fit.explained >= _LEAST_EXPLAINED and fit.noise < largest_noise
    )


def _is_better(larger: Folded, smaller: Folded) -> bool:
    # With more sites, each has fewer atoms, so a random alloy looks more ordered by chance.
    chance = 0.5 * np.sqrt(smaller.mixing * len(larger.sites) / larger.atoms)
    return bool(
        larger.noise + _NOISE_FLOOR < (1 - _NOISE_GAIN) * (smaller.noise + _NOISE_FLOOR)
        or larger.mixing < smaller.mixing - _MIXING_GAIN - chance
        or larger.explained > smaller.explained + _EXPLAINED_GAIN
    )
