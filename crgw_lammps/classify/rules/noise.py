"""Thermal noise, measured from one frame and with no reference.

The distance to a reference cannot measure it, since a cold wrong crystal is as far away as a hot
right one. But in any cold crystal, environments recur. So we take an atom's rising distances to its
nearest atoms, and compare them with the same list of each neighbour. The least root-mean-square
difference is its radial mismatch: 0 in a perfect crystal, and about 0.035 in a liquid.

A defect reads as hot and a frozen atom as cold, so `local_noise` also looks at the atoms nearby.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.calibration import CURVE_SIGMAS
from crgw_lammps.classify.constants import (
    HOT_CRYSTAL_MISMATCH,
    HOT_REGION_SHARE,
    LAYER_SHARE,
    NOISE_RANGE,
    THERMAL_SHARE,
)
from crgw_lammps.classify.kernel.fit import Fits
from crgw_lammps.classify.rules.neighbours import Neighbours
from crgw_lammps.compile.decorators import inlined, nonallocating_kernel
from crgw_lammps.compile.simd import WIDTH, load, total
from crgw_lammps.parallel.ranks import Ranks
from crgw_lammps.parallel.threads import split_among_threads
from crgw_lammps.references.radii import RADII, RADIUS_STEP

# Mismatches are capped at this many local units. An atom without neighbours gets this value.
_LARGEST_MISMATCH = 0.1
# This is added to the mismatch of a held atom, so that it is the least only where no atom moves.
_HELD = np.float32(1)


class Mismatches(NamedTuple):
    """The radial mismatch at each atom, in local units.

    Attributes:
        means: (n,) the mean over the atom's neighbours, since a single mismatch scatters widely.
        readings: (n,) that mean as a measure of temperature. _HELD is added if the atom or most of
            its neighbours are frozen, since it then tells nothing. Beside frozen atoms, the reading
            is capped at HOT_CRYSTAL_MISMATCH.
    """

    means: NDArray[np.float32]
    readings: NDArray[np.float32]


def radial_mismatches(fits: Fits, neighbours: Neighbours) -> Mismatches:
    """Measures the radial mismatch at each atom. Every rank must call this."""
    count, indices, threads = len(fits.radii), neighbours.indices, neighbours.threads
    radii, own = neighbours.halo.known(fits.radii), np.empty(count, np.float32)
    split_among_threads(lambda *span: _compare_radii(radii, indices, own, *span), count, threads)
    # A rigid atom's mismatch is made negative, so one exchange between the ranks carries both.
    signed = neighbours.halo.known(np.negative(own, out=own, where=fits.is_rigid))
    found = Mismatches(np.empty(count, np.float32), np.empty(count, np.float32))
    split_among_threads(
        lambda *span: _average_mismatches(signed, indices, found, *span), count, threads
    )
    return found


def local_noise(
    readings: NDArray[np.float32],
    is_wanted: NDArray[np.bool_],
    neighbours: Neighbours,
    ranks: Ranks,
) -> NDArray[np.float32]:
    """Returns the (n,) mismatch that heat alone explains at each atom. Every rank must call this.

    Defects are thin, so an atom takes the least reading within NOISE_RANGE steps, from atoms that
    move. That also eats into the edge of a thick hot region, which is no defect. So a share of the
    result is spread back over as many steps. Image processing calls this an opening.

    Args:
        readings: (n,) `Mismatches.readings`.
        is_wanted: (n,) the atoms for which the result has to be right.
    """
    coldest = readings
    for _ in range(NOISE_RANGE):
        coldest = neighbours.least(coldest)
    coldest = np.where(coldest >= _HELD, coldest - _HELD, coldest)
    spread = np.float32(HOT_REGION_SHARE) * coldest
    # The greatest value is negated, so that one call finds both extremes over all ranks.
    extremes = np.array([coldest.min(initial=_HELD, where=is_wanted), -spread.max(initial=0)])
    if ranks.least(extremes).sum() >= 0:  # The frame is so even that spreading changes nothing.
        return coldest
    for _ in range(NOISE_RANGE):
        spread = neighbours.greatest(spread)
    return np.maximum(coldest, spread)


def in_hot_layers(
    atoms: NDArray[np.intp],
    thermal_votes: NDArray[np.float32],
    mismatches: NDArray[np.float32],
    neighbours: Neighbours,
    ranks: Ranks,
) -> NDArray[np.intp]:
    """Returns those of the listed atoms that lie in a hot layer too thin for `local_noise` to see.

    Every rank must call this.

    Args:
        thermal_votes: (n,) 1 where an atom's own mismatch explains its distance, negative where it
            does not, and 0 for an atom without a phase.
        mismatches: (n,) `Mismatches.means`.
    """
    atoms = atoms[neighbours.mean(thermal_votes)[atoms] > THERMAL_SHARE]
    if not ranks.any(len(atoms) > 0):
        return atoms
    nearby = neighbours.mean(mismatches)
    in_hot_spot = neighbours.mean(nearby) < LAYER_SHARE * nearby
    return atoms[neighbours.greatest(in_hot_spot.astype(np.float32))[atoms] == 0]


@inlined
def sigma_of(value: float, curve: NDArray[np.float64]) -> np.float32:
    """Returns the sigma at which one of a site's noise curves reaches `value`.

    The curve is tabulated at CURVE_SIGMAS and interpolated linearly. Past the last of those, its
    last segment is extended.
    """
    low = 0
    for knot in range(1, len(CURVE_SIGMAS) - 1):
        low += value > curve[knot]
    share = (value - curve[low]) / (curve[low + 1] - curve[low])
    return np.float32(CURVE_SIGMAS[low] + share * (CURVE_SIGMAS[low + 1] - CURVE_SIGMAS[low]))


@nonallocating_kernel
def _compare_radii(
    radii: NDArray[np.uint8],
    neighbours: NDArray[np.int32],
    mismatches: NDArray[np.float32],
    start: int,
    stop: int,
) -> None:
    """Fills (n,) `mismatches` with each atom's radial mismatch to its most similar neighbour.

    Args:
        radii: (atoms and ghosts, RADII) their rising neighbour distances, in RADIUS_STEPs.
        neighbours: (n, k) indices into `radii`, or -1.
    """
    for atom in range(start, stop):
        inner, outer = load(radii[atom], 0), load(radii[atom], WIDTH)
        least = np.int32(RADII * (_LARGEST_MISMATCH / RADIUS_STEP) ** 2)
        for neighbour in neighbours[atom]:
            if neighbour >= 0:
                first = load(radii[neighbour], 0) - inner
                second = load(radii[neighbour], WIDTH) - outer
                least = min(least, total(first * first + second * second))
        mismatches[atom] = math.sqrt(least / RADII) * RADIUS_STEP


@nonallocating_kernel
def _average_mismatches(
    signed: NDArray[np.float32],
    neighbours: NDArray[np.int32],
    found: Mismatches,
    start: int,
    stop: int,
) -> None:
    """Fills `found` from the mismatches of each atom's neighbours.

    Args:
        signed: (atoms and ghosts,) their mismatches, with a minus sign for the rigid ones.
        neighbours: (n, k) indices into `signed`, or -1.
    """
    shell = neighbours.shape[1]
    for atom in range(start, stop):
        summed, moving = np.float32(0), 0
        for neighbour in neighbours[atom]:
            value = signed[np.uint32(neighbour if neighbour >= 0 else atom)]
            summed += abs(value)
            moving += not np.signbit(value)
        found.means[atom] = summed / shell
        found.readings[atom] = found.means[atom]
        # An atom among mostly rigid ones counts as held too. It is not warm, but part of a defect
        # that was never relaxed.
        if np.signbit(signed[atom]) or 2 * moving < shell:
            found.readings[atom] += _HELD
        elif moving < shell - 1:  # One neighbour may have equal bonds by chance.
            found.readings[atom] = min(found.means[atom], HOT_CRYSTAL_MISMATCH)
