"""Chains of pierced faces, and the junctions at which they meet."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.dislocations.circuits import LEAST_BURGERS
from crgw_lammps.analyses.dislocations.grid import Grid

_END_FACES = 3  # The Burgers vector at an end is the mean over so many faces.


@dataclass(eq=False)
class Strand:
    """A piece of a line between two junctions, which may be the same one.

    Attributes:
        faces: (m,) those that it pierces, in order, with the Burgers vector along the strand.
        points: (m + 2, 3) its start, the middles of the faces and its end, never wrapped.
        ends: the numbers of the junctions at its start and its end.
    """

    faces: NDArray[np.void]
    points: NDArray[np.float64]
    ends: list[int]

    def reverse(self) -> None:
        self.faces, self.points, self.ends = self.faces[::-1], self.points[::-1], self.ends[::-1]
        self.faces["burgers"] *= -1

    @property
    def vectors(self) -> NDArray[np.float64]:
        """(m, 3) the Burgers vector at each face, in the box."""
        return _in_box(self.faces)

    @property
    def span(self) -> NDArray[np.float64]:
        return np.array(self.points[-1] - self.points[0])

    def outflow(self, side: int) -> NDArray[np.float64]:
        """Returns the Burgers vector that leaves the junction at side 0 or 1, in the box."""
        near = self.faces[-_END_FACES:] if side else self.faces[:_END_FACES]
        return near["burgers"].ravel() @ near["axes"].reshape(-1, 3) * ((1 - 2 * side) / len(near))


@dataclass
class Network:
    """Strands by junction. All collections keep their order, so every rank does the same.

    Attributes:
        bond: the template's unit, in distance units.
        changed: the junctions that have changed since strands were last joined.
    """

    bond: float
    strands: dict[Strand, None] = field(default_factory=dict)
    at: dict[int, list[Strand]] = field(default_factory=lambda: defaultdict(list))
    changed: dict[int, None] = field(default_factory=dict)

    def add(self, strand: Strand) -> None:
        self.strands[strand] = None
        for junction in strand.ends:
            self.at[junction].append(strand)

    def remove(self, strand: Strand) -> None:
        del self.strands[strand]
        for junction in strand.ends:
            self.at[junction].remove(strand)
            self.changed[junction] = None

    def is_balanced(self, *junctions: int) -> bool:
        """Says whether all Burgers vector that enters these junctions also leaves them."""
        strands = [strand for junction in junctions for strand in self.at[junction]]
        if len(strands) < 2:
            return False
        flows = [
            x.outflow(side)
            for x in dict.fromkeys(strands)
            for side in (0, 1)
            if x.ends[side] in junctions
        ]
        return bool(
            _is_noise(
                math.hypot(*sum(flows[1:], flows[0])), max(math.hypot(*x) for x in flows), self.bond
            )
        )

    def join_where_changed(self) -> None:
        """Makes one strand of any two that nothing else meets any more."""
        for junction in list(self.changed):
            self._join_at(junction)
        self.changed.clear()

    def _join_at(self, junction: int) -> None:
        strands = self.at[junction]
        if len(strands) != 2 or strands[0] is strands[1] or not self.is_balanced(junction):
            return
        first, second = strands
        self.remove(first)
        self.remove(second)
        if first.ends[1] != junction:
            first.reverse()
        if second.ends[0] != junction:
            second.reverse()
        further = second.points[1:] + (first.points[-1] - second.points[0])
        faces, points = np.concatenate([first.faces, second.faces]), [first.points[:-1], further]
        self.add(Strand(faces, np.concatenate(points), [first.ends[0], second.ends[1]]))

    def unite(self, junction: int, other: int, gap: NDArray[np.float64]) -> None:
        """Makes one junction of two, of which the second lies `gap` from the first."""
        if junction == other:
            return
        counts = len(self.at[junction]), len(self.at[other])
        share = counts[1] / max(sum(counts), 1)
        for number, move in ((junction, share * gap), (other, (share - 1) * gap)):
            for strand in dict.fromkeys(self.at[number]):
                for side in (0, 1):
                    if strand.ends[side] == number:
                        strand.points[-side] += move
                        strand.ends[side] = junction
        self.at[junction] += self.at.pop(other)
        self.changed[junction] = None


def _in_box(faces: NDArray[np.void]) -> NDArray[np.float64]:
    return np.einsum("ni,nij->nj", faces["burgers"], faces["axes"])


def _distinct_rows(rows: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.intp]]:
    """Does what `np.unique` does along an axis, but much faster."""
    order, numbers = np.lexsort(rows.T), np.empty(len(rows), np.intp)
    is_new = np.r_[True, np.diff(rows[order], axis=0).any(axis=1)]
    numbers[order] = np.cumsum(is_new) - 1
    return rows[order[is_new]], numbers


def _is_noise(imbalance: Any, largest: Any, bond: float) -> Any:
    """The axes differ a little from face to face, so a sum in the box is not exactly zero."""
    return imbalance < np.maximum(1.3 * LEAST_BURGERS * bond, 0.25 * largest)


def network_of(grid: Grid, faces: NDArray[np.void], bond: float) -> Network:
    """Chains the faces through the cells that exactly one line crosses."""
    along = np.eye(3, dtype=np.int64)[faces["normal"]]
    sides = grid.wrapped(np.stack([faces["node"] - along, faces["node"]], axis=1))
    # Entry 2f is the cell behind face f, and 2f + 1 the one ahead.
    cells, numbers = _distinct_rows(sides.reshape(-1, 3))
    vectors = _in_box(faces)
    inflows, sizes = np.zeros((len(cells), 3)), np.zeros(len(cells))
    np.add.at(inflows, numbers, np.stack([-vectors, vectors], axis=1).reshape(-1, 3))
    np.maximum.at(sizes, numbers, np.linalg.norm(vectors, axis=1).repeat(2))
    degrees = np.bincount(numbers)
    is_passed = (degrees == 2) & _is_noise(np.linalg.norm(inflows, axis=1), sizes, bond)
    order = np.argsort(numbers, kind="stable")
    pairs = order[is_passed[numbers[order]]].reshape(-1, 2)
    partners = np.full(len(numbers), -1)
    partners[pairs] = pairs[:, ::-1]

    network = Network(bond)
    onward, is_used = partners.tolist(), [False] * len(faces)
    entries, bounds = [], [0]
    # What is left after the chains that start at a junction are closed loops.
    for entry in (*np.flatnonzero(partners < 0).tolist(), *range(0, len(numbers), 2)):
        while entry >= 0 and not is_used[entry // 2]:
            entries.append(entry)
            is_used[entry // 2], entry = True, onward[entry ^ 1]
        bounds += [len(entries)] * (len(entries) > bounds[-1])
    indices, is_backward = np.divmod(entries, 2)
    signs, faces = (1 - 2 * is_backward)[:, None], faces[indices]
    faces["burgers"] *= signs
    moves, behind = along[indices] * signs @ grid.steps, grid.places(cells[numbers[entries]] + 0.5)
    for start, stop in pairwise(bounds):
        points = np.empty((stop - start + 2, 3))
        ahead = behind[start] + moves[start:stop].cumsum(axis=0)
        points[0], points[1:-1], points[-1] = (
            behind[start],
            ahead - moves[start:stop] / 2,
            ahead[-1],
        )
        ends = [int(numbers[entries[start]]), int(numbers[entries[stop - 1] ^ 1])]
        network.add(Strand(faces[start:stop], points, ends))
    return network
