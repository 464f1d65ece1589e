"""Connected sets of atoms across ranks and periodic faces, numbered by size.

Each rank joins its own atoms and ghosts into pieces, by union-find, and gives each piece a number
that no other rank uses: its name. A piece that holds a ghost then takes the name of the original
atom's piece if that is lower, until no name changes. The pieces of one component then share a name.
So only the names of ghosts, and one record for each piece, are ever sent.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.compile.decorators import inlined, kernel, nonallocating_kernel
from crgw_lammps.compile.simd import WIDTH
from crgw_lammps.compile.vectors import column_at
from crgw_lammps.domain.cells import Cells, slots_within
from crgw_lammps.domain.local_domain import LocalDomain
from crgw_lammps.parallel.ranks import Ranks
from crgw_lammps.parallel.route import Route
from crgw_lammps.parallel.threads import split_among_threads

# A name has the rank that made it above this many bits, and the piece's number on that rank below.
RANK_SHIFT = 32
_NO_ID = np.iinfo(np.int64).max  # A piece without own atoms has this as its lowest id.


class _UnionFind(NamedTuple):
    """Sets of slots, each kept as a tree whose root is its lowest slot.

    Attributes:
        parents: (slots,) each slot's parent. A root is its own parent, and a non-member has -1.
        is_pending: (slots,) whether the atom has yet to be joined to some of its neighbours.
        kinds: (slots,) only atoms of one kind are joined. It is empty if all are alike.
    """

    parents: NDArray[np.int32]
    is_pending: NDArray[np.bool_]
    kinds: NDArray[np.int32]


def number_components(
    domain: LocalDomain,
    is_member: NDArray[np.bool_],
    ids: NDArray[np.int64],
    link: float,
    threads: int,
    kinds: NDArray[np.int32] | None = None,
) -> tuple[NDArray[np.int32], int]:
    """Finds the sets of member atoms that are joined by steps shorter than `link`.

    Every rank must call this. With (n,) `kinds`, only atoms of one kind are joined.

    Returns:
        The (n,) component of each atom, and the number of components on all ranks. Components are
            numbered from 1 by falling size, and then by their lowest atom id. A non-member has 0.
    """
    ranks, halo = domain.ranks, domain.halo
    kinds = None if kinds is None else halo.extended(kinds)
    pieces, count = local_pieces(domain, halo.extended(is_member), link, threads, kinds)
    own, ghosts = pieces[: domain.count], pieces[domain.count :]
    records = _piece_records(own, ids, count, ranks.rank << RANK_SHIFT)
    names, sent = records[:, 0], own.take(halo.sent)
    while ranks.any(_take_lower_names(records, ghosts, halo.forward(names.take(sent)))):
        pass

    # The record of each piece goes to the rank in its name, which adds up the whole component and
    # sends its number back.
    nonempty = records[:, 1].nonzero()[0]
    owners = names.take(nonempty) >> RANK_SHIFT
    nonempty = nonempty.take(owners.argsort(kind="stable"))
    to_owners = Route(ranks, np.bincount(owners, minlength=ranks.size))
    keys, component_rows = _whole_components(
        to_owners.forward(records.take(nonempty, axis=0)), count
    )
    indices, total = sorted_indices(keys, ranks)
    numbers = np.zeros(count + 1, np.int32)
    numbers[nonempty] = to_owners.backward(indices.take(component_rows)) + 1
    return numbers.take(own), total


def sorted_indices(keys: NDArray[np.int64], ranks: Ranks) -> tuple[NDArray[np.int64], int]:
    """Returns the index that each of (k, 2) keys has once all ranks' are sorted, and their number.

    This is a sample sort, so no rank has to hold all keys. Each rank offers one key as a splitter,
    sorts the keys that fall between two splitters, and sends their indices back. No key may start
    above 0.
    """
    order = np.lexsort(keys.T[::-1])
    if ranks.size == 1:
        return order.argsort(), len(keys)
    # A rank without keys offers [1, 0], which sorts last, as no real key starts above 0.
    splitter = keys[order[len(keys) * ranks.rank // ranks.size]] if len(keys) else [1, 0]
    splitters = ranks.gather(np.array(splitter, np.int64))[1:]
    merged = np.lexsort(np.concatenate([splitters, keys[order]]).T[::-1])
    buckets = np.cumsum(merged < len(splitters))[merged >= len(splitters)]
    route = Route(ranks, np.bincount(buckets, minlength=ranks.size))
    bucket = route.forward(keys[order])
    counts = ranks.gather(len(bucket))
    bucket_indices = np.argsort(np.lexsort(bucket.T[::-1])) + counts[: ranks.rank].sum()
    indices = np.empty(len(keys), np.int64)
    indices[order] = route.backward(bucket_indices)
    return indices, int(counts.sum())


def local_pieces(
    domain: LocalDomain,
    is_member: NDArray[np.bool_],
    link: float,
    threads: int,
    kinds: NDArray[np.int32] | None = None,
) -> tuple[NDArray[np.int32], int]:
    """Joins this rank's atoms and ghosts into pieces, each of one kind. The arrays cover both.

    Returns:
        The piece of each atom and ghost, from 1, or 0 for a non-member; and the number of pieces.
    """
    cells, slots = domain.cells, len(domain.cells.points)
    kinds = np.zeros(0, np.int32) if kinds is None else kinds.take(cells.points)
    sets = _UnionFind(np.empty(slots, np.int32), np.empty(slots, np.bool_), kinds)

    def join(start: int, stop: int) -> None:
        _join(cells, link, sets, np.empty(slots + WIDTH + 1, np.int32), start, stop)

    _start_sets(cells.points, is_member, domain.count, sets)
    if split_among_threads(join, slots, threads) > 1:
        join(0, slots)  # This pass makes the links between the ranges of different threads.
    pieces = np.empty(slots, np.int32)
    return pieces, _number_sets(sets.parents, cells.points, pieces)


@nonallocating_kernel
def _start_sets(
    points: NDArray[np.int32], is_member: NDArray[np.bool_], own_count: int, sets: _UnionFind
) -> None:
    """Puts each member in a set of its own. Only own atoms will look for their neighbours."""
    for slot in range(len(points)):
        belongs = is_member[np.uint32(points[slot])]
        sets.parents[slot], sets.is_pending[slot] = (
            slot if belongs else -1,
            belongs & (points[slot] < own_count),
        )


@inlined
def _root(parents: NDArray[np.int32], slot: int) -> int:
    """Returns the root of a slot's tree, and shortens the path there for the next call."""
    node = np.uint32(slot)
    while parents[node] != node:
        parents[node] = parents[np.uint32(parents[node])]
        node = np.uint32(parents[node])
    return np.int64(node)  # type: ignore[return-value]


@nonallocating_kernel
def _join(
    cells: Cells, link: float, sets: _UnionFind, found: NDArray[np.int32], start: int, stop: int
) -> None:
    """Joins each pending slot from `start` to `stop` with the members within `link` of it.

    Slots outside that range may belong to another thread. A slot with such a neighbour stays
    pending. `found` is working space for the search.
    """
    parents = sets.parents
    for slot in range(start, stop):
        if not sets.is_pending[slot]:
            continue
        sets.is_pending[slot] = False
        root = _root(parents, slot)
        for index in range(slots_within(cells, column_at(cells.coordinates, slot), link, found)):
            other = np.uint32(found[index])
            if not start <= other < stop:
                sets.is_pending[slot] = True
            elif parents[other] >= 0 and parents[other] != root:
                if len(sets.kinds) and sets.kinds[other] != sets.kinds[slot]:
                    continue
                other_root = _root(parents, found[index])
                parents[max(root, other_root)] = min(root, other_root)
                root = min(root, other_root)


@nonallocating_kernel
def _number_sets(
    parents: NDArray[np.int32], points: NDArray[np.int32], pieces: NDArray[np.int32]
) -> int:
    """Numbers the sets from 1, writes each point's number into `pieces`, and counts the sets."""
    count = 0
    for slot in range(len(parents)):
        parent = parents[slot]  # A parent never comes after its child, so it is numbered already.
        count += parent == slot
        pieces[points[slot]] = (
            0 if parent < 0 else count if parent == slot else pieces[points[parent]]
        )
    return count


@kernel
def _piece_records(
    pieces: NDArray[np.int32], ids: NDArray[np.int64], count: int, first_name: int
) -> NDArray[np.int64]:
    """Returns (count + 1, 3) records: a piece's name, number of own atoms and their lowest id."""
    records = np.empty((count + 1, 3), np.int64)
    for piece in range(count + 1):
        records[piece, 0], records[piece, 1], records[piece, 2] = first_name + piece, 0, _NO_ID
    for atom in range(len(pieces)):
        piece = pieces[atom]
        records[piece, 1] += 1
        records[piece, 2] = min(records[piece, 2], ids[atom])
    records[0, 1] = 0  # Row 0 gathered the atoms that are in no piece.
    return records


@nonallocating_kernel
def _take_lower_names(
    records: NDArray[np.int64], pieces: NDArray[np.int32], names: NDArray[np.int64]
) -> bool:
    """Gives each piece the lowest name among its own and those that its ghosts bring.

    Args:
        pieces: (ghosts,) the piece of each ghost on this rank.
        names: (ghosts,) the name of the piece that holds each ghost's original.

    Returns:
        Whether any piece with own atoms changed its name. Only such a piece can pass it on.
    """
    has_changed = False
    for ghost in range(len(pieces)):
        if pieces[ghost] and names[ghost] < records[pieces[ghost], 0]:
            records[pieces[ghost], 0] = names[ghost]
            has_changed |= records[pieces[ghost], 1] > 0
    return has_changed


@kernel
def _whole_components(
    records: NDArray[np.int64], count: int
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Merges the (m, 3) records that have the same name into components.

    Args:
        count: the number of pieces on this rank, from which all these names come.

    Returns:
        The (components, 2) sort keys, which are minus the size and the lowest id; and the (m,) row
            of each record's component in those keys.
    """
    rows, keys = np.zeros(count + 1, np.int64), np.empty((len(records), 2), np.int64)
    component_rows, found = np.empty(len(records), np.int64), 0
    for index in range(len(records)):
        piece = records[index, 0] & ((1 << RANK_SHIFT) - 1)
        if not rows[piece]:
            keys[found, 0], keys[found, 1] = 0, _NO_ID
            found += 1
            rows[piece] = found
        row = rows[piece] - 1
        component_rows[index] = row
        keys[row, 0] -= records[index, 1]
        keys[row, 1] = min(keys[row, 1], records[index, 2])
    return keys[:found], component_rows
