"""The matching that an alignment implies, and the CRGW objective on it.

With boundary weight w and depths l (distances to the boundary), the objective is

    sum over pairs of matched atoms |dX - dY|  +  w * sum over unmatched atoms l.

Matched atoms are copied into the order of their sites, so that the pair loop reads both sides
straight through.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.kernel.align import Alignment, load_points, nearest_sites, totals
from crgw_lammps.classify.kernel.orientations import LOSS, misorientation, set_form
from crgw_lammps.compile.decorators import inlined
from crgw_lammps.compile.simd import (
    WIDTH,
    absolute,
    aligned_zeros,
    bit_pattern,
    lane_numbers,
    least,
    load,
    maximum,
    minimum,
    spread,
    sqrt,
    store,
    store_true_lanes,
    total,
    where,
)
from crgw_lammps.compile.vectors import column_at, dot, minus, plus, scaled
from crgw_lammps.domain.neighbourhood import FAR, Neighbourhood
from crgw_lammps.references.multipoles import LANES
from crgw_lammps.references.tables import Tables
from crgw_lammps.references.voxels import MISS, NO_SITE

_SITE_RANGE = 256  # The number of a site is below this, so it fits in the low eight bits of a key.


class Matching(NamedTuple):
    """The working arrays for matching a neighbourhood to one reference.

    Each has the shape (places,) and is indexed by site, unless stated.

    Attributes:
        matched: a list of the sites whose atom lies within the radius.
        atom_sites, atom_errors: for each atom, its nearest site and the squared distance to it.
        errors: the squared distance from the site to its atom, or FAR if it has none.
        offsets: (3, places) the offset of that atom, as it is in the neighbourhood.
        kept: 1 if the match is kept, -1 if it is dropped, and 0 if there is none.
        gains: how much keeping the match lowers the objective, given the other kept matches.
        mismatches: (places, places) |dX - dY| for each two matches: how much the separation of
            their atoms differs from that of their sites.
        worths: the share of its gain that a match keeps. It is below 1 for a misoriented molecule.
        form: (LANES, WIDTH) working space for orientations.
    """

    matched: NDArray[np.int32]
    atom_sites: NDArray[np.int32]
    atom_errors: NDArray[np.float32]
    errors: NDArray[np.float32]
    offsets: NDArray[np.float32]
    kept: NDArray[np.float32]
    gains: NDArray[np.float32]
    mismatches: NDArray[np.float32]
    worths: NDArray[np.float32]
    form: NDArray[np.float32]


def empty_matching(places: int) -> Matching:
    matched, atom_sites = aligned_zeros((2, places), np.int32)
    return Matching(
        matched=matched,
        atom_sites=atom_sites,
        atom_errors=aligned_zeros(places, np.float32),
        errors=aligned_zeros(places, np.float32),
        offsets=aligned_zeros((3, places), np.float32),
        kept=aligned_zeros(places, np.float32),
        gains=aligned_zeros(places, np.float32),
        mismatches=aligned_zeros((places, places), np.float32),
        worths=aligned_zeros(places, np.float32),
        form=aligned_zeros((LANES, WIDTH), np.float32),
    )


@inlined
def assign(
    tables: Tables,
    reference: int,
    near: Neighbourhood,
    count: int,
    alignment: Alignment,
    matching: Matching,
) -> None:
    """Matches the first `count` atoms to sites, and fills `matching.errors` and `.offsets`.

    Each atom asks for its nearest site, and each site takes the closest atom that asks for it. The
    central atom and the central site can be matched only to each other.
    """
    for start in range(0, len(matching.kept), WIDTH):
        store(matching.errors, start, spread(FAR))
        store(matching.worths, start, spread(1.0))
        for axis in range(3):
            store(matching.offsets[axis], start, spread(0.0))
    for start in range(0, count, WIDTH):
        _, errors, sites = nearest_sites(tables, reference, near, alignment, start)
        store(matching.atom_sites, start, sites)
        store(matching.atom_errors, start, dot(errors, errors))
    is_centred = near.lengths[0] < FAR and tables.accepts[reference, near.species[0]]
    matching.atom_sites[0], matching.atom_errors[0] = (0 if is_centred else NO_SITE), 0
    for atom in range(count):
        target = np.uint32(matching.atom_sites[atom])
        is_allowed = target != NO_SITE and (atom == 0 or target > 0)
        if is_allowed and matching.atom_errors[atom] < matching.errors[target]:
            matching.errors[target] = matching.atom_errors[atom]
            for axis in range(3):
                matching.offsets[axis, target] = near.offsets[axis, atom]


@inlined
def weigh_by_orientation(
    tables: Tables,
    reference: int,
    near: Neighbourhood,
    count: int,
    alignment: Alignment,
    originals: NDArray[np.int32],
    orientations: NDArray[np.float32],
    matching: Matching,
) -> None:
    """Lowers `matching.worths` for the molecules that `assign` has matched."""
    set_form(tables.lanes, alignment.rotation, matching.form)
    for place in range(count):
        site = matching.atom_sites[place]
        if site != NO_SITE and matching.atom_errors[place] == matching.errors[site]:
            ideal = tables.orientations[reference, site]
            own = orientations[originals[near.slots[place]]]
            penalty = misorientation(tables.lanes, matching.form, ideal, own)
            matching.worths[site] = 1 - LOSS * penalty


@inlined
def fitted_scale(tables: Tables, reference: int, matching: Matching) -> float:
    """Returns the factor that gives the matched atoms the radius of gyration of their sites.

    A match counts less the farther its atom is from its site. With too few matches the factor is 1.
    """
    zero = spread(0.0)
    mass, site_squares, atom_squares = zero, zero, zero
    site_sum, atom_sum = (zero, zero, zero), (zero, zero, zero)
    for start in range(0, tables.sizes[reference], WIDTH):
        weight = maximum(1 - load(matching.errors, start) * (1 / MISS**2), 0)
        sites = load_points(tables.offsets[reference], start)
        atoms = load_points(matching.offsets, start)
        mass += weight
        site_squares += dot(sites, sites) * weight
        atom_squares += dot(atoms, atoms) * weight
        site_sum, atom_sum = (
            plus(site_sum, scaled(sites, weight)),
            plus(atom_sum, scaled(atoms, weight)),
        )
    count, site_total, atom_total = total(mass), totals(site_sum), totals(atom_sum)
    site_spread = count * total(site_squares) - dot(site_total, site_total)
    atom_spread = count * total(atom_squares) - dot(atom_total, atom_total)
    return math.sqrt(site_spread / atom_spread) if min(site_spread, atom_spread) > 1e-2 else 1.0


@inlined
def _match_gains(tables: Tables, reference: int, scale: float, matching: Matching) -> float:
    """Keeps every match, and returns how much that lowers the objective from the empty matching's.

    It fills `matched`, `kept`, `gains` and `mismatches`. The atoms' offsets are multiplied by
    `scale`, and an atom that then lies outside the radius is not matched.
    """
    size = tables.sizes[reference]
    radius = tables.radii[reference]
    weight = tables.weights[reference]
    matches = 0
    for start in range(0, size, WIDTH):
        atoms = load_points(matching.offsets, start)
        depths = radius - sqrt(dot(atoms, atoms)) * scale
        is_matched = (load(matching.errors, start) < FAR) & (depths > 0)
        store(matching.kept, start, where(is_matched, spread(1.0), 0))
        matches += store_true_lanes(matching.matched, matches, start, is_matched)
        gains = (depths + load(tables.depths[reference], start)) * weight
        store(matching.gains, start, gains * load(matching.worths, start))
    saving = spread(0.0)
    for start in range(0, size, WIDTH):
        atoms, costs = load_points(matching.offsets, start), spread(0.0)
        for index in range(matches):
            other = np.uint32(matching.matched[index])
            gap = minus(atoms, column_at(matching.offsets, other))
            ideal = load(tables.separations[reference, other], start)
            mismatch = absolute(sqrt(dot(gap, gap)) * scale - ideal)
            store(matching.mismatches[other], start, mismatch)
            costs += mismatch
        gains = load(matching.gains, start)
        # The cost of a pair is in the sums of both its matches, so each counts half.
        saving += (gains - costs * 0.5) * load(matching.kept, start)
        store(matching.gains, start, gains - costs)
    return total(saving)


@inlined
def _drop_and_restore(size: int, matching: Matching) -> float:
    """Improves a matching of `size` sites greedily, and returns how much the objective fell.

    Each step drops the kept match, or restores the dropped one, that lowers the objective most.
    """
    # Each pass first applies the flip that the last one chose. `sign` is 1 if that drops the match
    # `flipped`, -1 if it restores it, and 0 in the first pass.
    decrease, flipped, sign = 0.0, 0, np.float32(0)
    for _ in range(2 * size):
        keys = spread(0)
        for start in range(0, size, WIDTH):
            sites = lane_numbers() + start
            gains = load(matching.gains, start) + load(matching.mismatches[flipped], start) * sign
            kept = load(matching.kept, start)
            kept = where(sites == flipped, kept - 2 * sign, kept)
            store(matching.gains, start, gains)
            store(matching.kept, start, kept)
            # Positive floats sort as their bit patterns do. `& -_SITE_RANGE` clears the low eight
            # bits to make room for the site's number, so the least key has the largest benefit,
            # and says whose it is. With no benefit anywhere, it is site 0's key of 0.
            benefit = bit_pattern(maximum(0 - gains * kept - 1e-5, 0))
            keys = minimum(keys, sites - (benefit & -_SITE_RANGE))
        key = least(keys)
        if key == 0:
            break
        flipped = key & (_SITE_RANGE - 1)
        sign = matching.kept[flipped]
        decrease -= matching.gains[flipped] * sign
    return decrease


@inlined
def objective(
    tables: Tables,
    reference: int,
    near: Neighbourhood,
    scale: float,
    is_vacant: bool,
    matching: Matching,
) -> tuple[float, float]:
    """Returns the objective once the harmful matches are dropped, and that of the empty matching.

    Args:
        scale: the factor on the atoms' offsets.
        is_vacant: the reference's central atom is left out.
    """
    depths = spread(0.0)
    for start in range(0, len(matching.kept), WIDTH):
        depths += maximum(tables.radii[reference] - load(near.lengths, start) * scale, 0)
        depths += load(tables.depths[reference], start)
    empty_cost = (total(depths) - is_vacant * tables.radii[reference]) * tables.weights[reference]
    if is_vacant:
        matching.errors[0] = FAR
    saving = _match_gains(tables, reference, scale, matching)
    matching.gains[0] = FAR  # This huge gain keeps the centres matched to each other.
    saving += _drop_and_restore(tables.sizes[reference], matching)
    return min(max(empty_cost - saving, 0.0), empty_cost), empty_cost
