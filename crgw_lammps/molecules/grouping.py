"""Sorting the atoms of a frame or a reference into whole molecules of known kinds."""

from collections.abc import Iterator, Mapping, MutableMapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.compile.decorators import kernel
from crgw_lammps.domain.box import Box
from crgw_lammps.frame import Frame
from crgw_lammps.molecules.chains import is_torn, longest_chain
from crgw_lammps.molecules.elements import HEAVY, MASSLESS, Element
from crgw_lammps.molecules.gathering import MOST_ATOMS, Gathering
from crgw_lammps.molecules.kinds import Kind
from crgw_lammps.molecules.whole import make_whole
from crgw_lammps.parallel.ranks import Ranks

_TORN_NOTE = (
    "the atoms that share a molecule id with atom {} are not all bonded, so they may be several "
    "molecules that count as one; give each molecule its own id"
)


class Verdict(NamedTuple):
    """What the shape of one molecule of a kind says of all. `note` is empty for a sound one."""

    is_chain: bool
    note: str = ""


@dataclass(frozen=True)
class Groups:
    """The m particles that this rank holds, with their k atoms one particle after the other.

    Attributes:
        starts: (m + 1,) where the atoms of each particle start, and then their end.
        positions, types, ids: (k, 3), (k,) and (k,). Each particle is whole, and its ids rise.
        kinds: those of all ranks, in the same order on each.
        kind_indices: (m,) the index of each particle's kind.
        has_chains: whether any rank has a molecule that was split into its atoms for its size.
        has_networks: whether any has one that was split as it meets its own periodic image.
        order: (k,) the index of each atom among those that `gathering` brings here.
    """

    starts: NDArray[np.intp]
    positions: NDArray[np.float64]
    types: NDArray[np.int32]
    ids: NDArray[np.int64]
    kinds: tuple[Kind, ...]
    kind_indices: NDArray[np.intp]
    has_chains: bool
    has_networks: bool
    notes: tuple[str, ...]
    order: NDArray[np.intp]
    gathering: Gathering

    def __len__(self) -> int:
        return len(self.kind_indices)

    def holds_any(self, is_sought: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Says which particles hold one of these atoms of the frame. All ranks must call it."""
        held = self.gathering.gathered(is_sought).take(self.order)
        return np.logical_or.reduceat(held, self.starts[:-1])

    def per_kind(self, values: list[Any], dtype: type) -> NDArray[Any]:
        """Returns (m,) for each particle the one of these values that is for its kind."""
        return np.array(values, dtype).take(self.kind_indices)

    def owners(self) -> NDArray[np.intp]:
        """Returns (k,) the particle of each of `positions`."""
        return np.arange(len(self)).repeat(np.diff(self.starts))

    def particle_of_atoms(self) -> NDArray[np.intp]:
        """Returns the particle of each atom that `gathering` brings here."""
        particles = np.empty(len(self.order), np.intp)
        particles[self.order] = self.owners()
        return particles


def group_atoms(
    frame: Frame,
    molecules: NDArray[np.integer],
    elements: Mapping[int, Element],
    chain_length: int,
    verdicts: MutableMapping[str, Verdict],
    ranks: Ranks,
) -> Groups:
    """All ranks must call it.

    Args:
        molecules: (n,) the molecule of each atom, or 0 for none.
        elements: of the types of all ranks.
        verdicts: by formula. It gains those of new kinds, so that a chain which coils stays one.
    """
    numbers, ids = molecules.astype(np.int64), frame.ids.astype(np.int64)
    gathering = Gathering(numbers, ids, ranks)
    numbers[gathering.is_oversized] = 0
    numbers, ids, types = gathering.gathered(np.stack([numbers, ids, frame.types]).T).T
    order = np.argsort(numbers)
    starts, is_oversized = _runs(numbers.take(order), order, np.ascontiguousarray(ids))
    ids, types = ids.take(order), types.take(order).astype(np.int32)
    positions = gathering.gathered(np.asarray(frame.positions, np.float64)).take(order, axis=0)
    if frame.dimension == 2:
        positions[:, 2] = 0
    is_heavy = np.zeros(max(elements, default=0) + 1, np.bool_)
    is_heavy[[number for number, one in elements.items() if one.role == HEAVY]] = True
    is_split = make_whole(positions, starts, is_heavy[types], Box.of(frame))

    starts = _split(starts, is_split)
    kinds, indices = _kinds(starts, types, elements, ranks)
    if unjudged := [
        k for k, one in enumerate(kinds) if one.size > 1 and one.formula not in verdicts
    ]:
        own = list(_examples(unjudged, indices, starts, positions, types, ids))
        for first_id, index, places, own_types in _lowest_first(ranks.gather_objects(own)):
            if (kind := kinds[index]).formula not in verdicts:
                verdicts[kind.formula] = _verdict(kind, first_id, places, own_types, chain_length)
    of_kinds = [verdicts[one.formula] if one.size > 1 else Verdict(False) for one in kinds]
    is_chain = np.array([verdict.is_chain for verdict in of_kinds], np.bool_)
    if is_chain.any():
        starts = _split(starts, is_chain.take(indices))
        kinds, indices = _kinds(starts, types, elements, ranks)
    is_long = is_oversized or is_chain.any() or gathering.is_oversized.any()
    has_chains, has_networks = (ranks.sum(np.array([is_long, is_split.any()], int)) > 0).tolist()
    notes = tuple(verdict.note for verdict in of_kinds if verdict.note and not verdict.is_chain)
    return Groups(
        starts,
        positions,
        types,
        ids,
        kinds,
        indices,
        has_chains,
        has_networks,
        notes,
        order,
        gathering,
    )


@kernel
def _runs(
    molecules: NDArray[np.int64], order: NDArray[np.intp], ids: NDArray[np.int64]
) -> tuple[NDArray[np.intp], bool]:
    """Returns `Groups.starts` for sorted molecules, and whether any had over MOST_ATOMS.

    It also sorts each molecule's part of `order` by id, so that no sum depends on the ranks.
    """
    starts, count, start, is_oversized = np.empty(len(order) + 1, np.intp), 0, 0, False
    while start < len(order):
        stop = start + 1
        while stop < len(order) and molecules[stop] == molecules[start]:
            stop += 1
        is_whole = molecules[start] != 0 and stop - start <= MOST_ATOMS
        is_oversized |= molecules[start] != 0 and not is_whole
        for place in range(start, stop):
            if place == start or not is_whole:
                starts[count], count = place, count + 1
            while is_whole and place > start and ids[order[place]] < ids[order[place - 1]]:
                order[place], order[place - 1] = order[place - 1], order[place]
                place -= 1
        start = stop
    starts[count] = len(order)
    return starts[: count + 1], is_oversized


def _split(starts: NDArray[np.intp], is_split: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Returns the starts once each atom of these molecules is a particle."""
    if not is_split.any():
        return starts
    is_start = np.append(is_split.repeat(np.diff(starts)), True)
    is_start[starts] = True
    return np.flatnonzero(is_start)


def _kinds(
    starts: NDArray[np.intp],
    types: NDArray[np.int32],
    elements: Mapping[int, Element],
    ranks: Ranks,
) -> tuple[tuple[Kind, ...], NDArray[np.intp]]:
    """Returns the kinds of all ranks, and the index of each particle's."""
    examples, indices = _distinct(starts, types)
    own = []
    for example in examples.tolist():
        numbers, counts = np.unique(
            types[starts[example] : starts[example + 1]], return_counts=True
        )
        own.append(tuple(zip(numbers.tolist(), counts.tolist(), strict=True)))
    everyone = sorted({one for some in ranks.gather_objects(own) for one in some})
    kinds = tuple(Kind(tuple((n, elements[n], count) for n, count in one)) for one in everyone)
    return kinds, np.array([everyone.index(one) for one in own], np.intp).take(indices)


@kernel
def _distinct(
    starts: NDArray[np.intp], types: NDArray[np.int32]
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Returns one particle of each composition, and (m,) which of those each particle is like.

    A composition is known by the sum of 64 scrambled bits for each atom's type.
    """
    indices, examples = np.empty((2, len(starts) - 1), np.intp)
    keys, count = np.empty(len(indices), np.uint64), 0
    for particle in range(len(indices)):
        key, index = np.uint64(0), 0
        for atom in range(starts[particle], starts[particle + 1]):
            bits = np.uint64(types[atom] + 1) * np.uint64(0x9E3779B97F4A7C15)
            bits = (bits ^ (bits >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
            key += bits ^ (bits >> np.uint64(29))
        while index < count and keys[index] != key:
            index += 1
        if index == count:
            keys[count], examples[count], count = key, particle, count + 1
        indices[particle] = index
    return examples[:count], indices


_Example = tuple[int, int, NDArray[np.float64], NDArray[np.int32]]


def _examples(
    wanted: list[int],
    indices: NDArray[np.intp],
    starts: NDArray[np.intp],
    positions: NDArray[np.float64],
    types: NDArray[np.int32],
    ids: NDArray[np.int64],
) -> Iterator[_Example]:
    """Yields the lowest id, the kind and the atoms of this rank's first molecule of each kind."""
    for index in wanted:
        if len(members := np.flatnonzero(indices == index)):
            first = members[ids[starts[members]].argmin()]
            atoms = slice(starts[first], starts[first + 1])
            yield int(ids[atoms][0]), index, positions[atoms], types[atoms]


def _lowest_first(of_ranks: list[list[_Example]]) -> list[_Example]:
    return sorted((one for some in of_ranks for one in some), key=lambda one: one[:2])


def _verdict(
    kind: Kind,
    first_id: int,
    positions: NDArray[np.float64],
    types: NDArray[np.int32],
    chain_length: int,
) -> Verdict:
    if not np.isfinite(positions).all():  # The classifier names the atom that has blown up.
        return Verdict(False)
    body = positions[np.isin(types, list(kind.body))]
    real = positions[np.isin(types, [n for n, one, _ in kind.atoms if one.role != MASSLESS])]
    is_chain = len(body) >= max(chain_length, 2) and longest_chain(body) >= chain_length
    return Verdict(is_chain, _TORN_NOTE.format(first_id) if len(real) > 2 and is_torn(real) else "")
