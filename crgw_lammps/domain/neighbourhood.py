"""The atoms nearest to a position, in an order and a unit that depend on geometry alone.

The kernel sees nothing else of a frame, which is why labels cannot depend on the number of ranks or
on the order of the atoms. The unit of length is local: the mean distance to the nearest `shell`
atoms.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.compile.decorators import inlined
from crgw_lammps.compile.simd import (
    WIDTH,
    aligned_zeros,
    bit_pattern,
    lane_numbers,
    load,
    spread,
    sqrt,
    store,
    where,
)
from crgw_lammps.compile.vectors import Vector
from crgw_lammps.domain.block import Block, empty_block, slots_within_a_side
from crgw_lammps.domain.cells import Cells, search_until_enough

# One search can find this many atoms. It is a power of two, so that an index fills a key's low
# bits.
CANDIDATES = 1024
FAR = 1e3  # An absent atom is put this many units away, so that it matches nothing.
# Adding this to a number near 1 and subtracting it again rounds to a multiple of 2^-19. That erases
# the last bits, which depend on the periodic image that an atom came from.
_ROUNDING = np.float32(24)


class Search(NamedTuple):
    """How to look for neighbours.

    Attributes:
        shell: the number of neighbours whose mean distance is the local unit.
        reach: how far to look, in local units.
        centre_radius: an atom this close to the position, in local units, is the central atom.
        spacing: the local unit of a typical atom, in distance units.
        limit: how far to look at most, in distance units.
        is_in_order: whether the positions are those of most slots, one after the other. The faster
            search of `block.py` is then used.
    """

    shell: int
    reach: float
    centre_radius: float
    spacing: float
    limit: float
    is_in_order: bool = False


class Neighbourhood(NamedTuple):
    """The atoms around a position, nearest first. Lengths are in the local unit.

    Place 0 is for the central atom. A place without an atom has its offset and length set to FAR.

    Attributes:
        offsets: (3, places) the vector from the position to each atom.
        lengths: (places,) the lengths of those vectors.
        species: (places,) the species code of each atom.
        slots: (places,) the slot of each atom in the cells.
    """

    offsets: NDArray[np.float32]
    lengths: NDArray[np.float32]
    species: NDArray[np.int32]
    slots: NDArray[np.int32]


class Candidates(NamedTuple):
    """Working arrays for the atoms that a search finds, in the order in which it finds them.

    Attributes:
        slots: (CANDIDATES,) the slot of each atom in the cells.
        offsets: (3, CANDIDATES) the vector from the position to each atom, in spacings.
        lengths: (CANDIDATES,) the lengths of those vectors.
        keys: (CANDIDATES,) distinct integers that sort nearly as the lengths do.
        rankings: (CANDIDATES,) the number of keys that are smaller than each.
        order: (CANDIDATES,) the indices of the atoms, nearest first.
        block: the points nearby, for the faster search.
    """

    slots: NDArray[np.int32]
    offsets: NDArray[np.float32]
    lengths: NDArray[np.float32]
    keys: NDArray[np.int32]
    rankings: NDArray[np.int32]
    order: NDArray[np.int32]
    block: Block


def empty_neighbourhood(places: int) -> tuple[Neighbourhood, Candidates]:
    def floats(*shape: int) -> NDArray[np.float32]:
        return aligned_zeros(shape, np.float32)

    def ints(length: int) -> NDArray[np.int32]:
        return aligned_zeros(length, np.int32)

    room = CANDIDATES
    return (
        Neighbourhood(
            offsets=floats(3, places),
            lengths=floats(places),
            species=ints(places),
            slots=ints(places),
        ),
        Candidates(
            slots=ints(room),
            offsets=floats(3, room),
            lengths=floats(room),
            keys=ints(room),
            rankings=ints(room),
            order=ints(room),
            block=empty_block(),
        ),
    )


@inlined
def _measure(cells: Cells, centre: Vector, spacing: float, found: Candidates, count: int) -> None:
    """Fills the offsets, lengths and keys of the first `count` candidates."""
    per_spacing = 1.0 / spacing
    for index in range(count):
        slot = np.uint32(found.slots[index])
        for axis in range(3):
            found.offsets[axis, index] = (
                cells.coordinates[axis, slot] - centre[axis]
            ) * per_spacing
    for start in range(0, count, WIDTH):
        squares = spread(0.0)
        for axis in range(3):
            component = load(found.offsets[axis], start) + _ROUNDING - _ROUNDING
            store(found.offsets[axis], start, component)
            squares += component * component
        store(found.lengths, start, sqrt(squares))
        # Positive floats sort as their bit patterns do. `& -CANDIDATES` clears the low ten bits,
        # and the candidate's index goes there, which makes all keys distinct.
        store(found.keys, start, (bit_pattern(squares) & -CANDIDATES) | (lane_numbers() + start))


@inlined
def _precedes(found: Candidates, species: NDArray[np.uint8], one: int, other: int) -> bool:
    """Says whether candidate `one` must move ahead of `other`, which its key put before it.

    Near ties are settled by length, then by x, y and z, and then by species.
    """
    first, second = np.uint32(one), np.uint32(other)
    # Keys that differ above their index bits are already in the right order.
    if (found.keys[first] ^ found.keys[second]) >= CANDIDATES:
        return False
    if found.lengths[first] != found.lengths[second]:
        return found.lengths[first] < found.lengths[second]
    for axis in range(3):
        if found.offsets[axis, first] != found.offsets[axis, second]:
            return found.offsets[axis, first] < found.offsets[axis, second]
    return species[found.slots[first]] < species[found.slots[second]]


@inlined
def _sort(found: Candidates, species: NDArray[np.uint8], count: int) -> None:
    """Fills `found.order` with the first `count` candidates, nearest first.

    Each is ranked by counting the smaller keys, which needs no branches. An insertion sort then
    settles near ties by geometry.
    """
    for start in range(0, count, WIDTH):
        keys, rankings = load(found.keys, start), spread(0)
        for other in range(count):
            rankings = where(keys > found.keys[other], rankings + 1, rankings)
        store(found.rankings, start, rankings)
    order = found.order
    for index in range(count):
        order[np.uint32(found.rankings[index])] = index
    for ranking in range(1, count):
        place = ranking
        while place > 0 and _precedes(found, species, order[place], order[place - 1]):
            order[place], order[place - 1] = order[place - 1], order[place]
            place -= 1


@inlined
def _local_unit(found: Candidates, search: Search) -> tuple[float, bool]:
    """Returns the local unit in spacings, and whether the nearest atom is the central one.

    A central atom is not one of the neighbours whose mean distance is the unit.
    """
    nearest, length_sum = found.lengths[found.order[0]], 0.0
    for ranking in range(1, search.shell + 1):
        length_sum += found.lengths[found.order[ranking]]
    is_central = nearest < search.centre_radius * length_sum / search.shell
    if not is_central:
        length_sum += nearest - found.lengths[found.order[search.shell]]
    return length_sum / search.shell, is_central


@inlined
def find_neighbourhood(
    cells: Cells,
    species: NDArray[np.uint8],
    centre: Vector,
    search: Search,
    found: Candidates,
    near: Neighbourhood,
) -> tuple[int, float]:
    """Fills `near` with the atoms around `centre`. `species` has the code for each slot.

    Returns:
        The number of places in use, which always includes place 0, and the local unit in distance
            units. Both are 0 if there are too few atoms nearby, or if they coincide.
    """
    places = len(near.lengths)
    wanted, radius, limit = search.shell + 1, cells.size, search.limit
    count = 0
    if search.is_in_order and radius < limit:
        count = slots_within_a_side(cells, centre, found.block, found.slots)
    # The first pass finds the shell, which gives the unit and so the distance to look out to. A
    # second pass is needed if the first did not look that far and left places empty.
    while True:
        if count < wanted:
            count, radius = search_until_enough(cells, centre, wanted, radius, limit, found.slots)
        if count <= search.shell:
            return 0, 0.0
        _measure(cells, centre, search.spacing, found, count)
        _sort(found, species, count)
        unit, is_central = _local_unit(found, search)
        if unit < 1e-3:
            return 0, 0.0
        # The search goes 0.1% past the reach. The rounded lengths alone then decide which atoms are
        # inside, and the search's own unrounded ones do not.
        limit = min(limit, 1.001 * unit * search.reach * search.spacing)
        if count > places or radius >= limit:
            break
        wanted, radius = places + 1, limit

    for start in range(0, places, WIDTH):
        store(near.lengths, start, spread(FAR))
        store(near.species, start, spread(0))
        for axis in range(3):
            store(near.offsets[axis], start, spread(FAR))
    place, per_unit = (0 if is_central else 1), np.float32(1.0 / unit)
    for ranking in range(min(count, places - place)):
        index = np.uint32(found.order[ranking])
        length = found.lengths[index] * per_unit
        if length > search.reach:
            break
        near.lengths[place], near.slots[place] = length, found.slots[index]
        near.species[place] = species[np.uint32(found.slots[index])]
        for axis in range(3):
            near.offsets[axis, place] = found.offsets[axis, index] * per_unit
        place += 1
    return place, unit * search.spacing
