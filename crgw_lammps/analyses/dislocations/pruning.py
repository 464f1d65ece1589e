"""Removing the detail of a network that is finer than a core.

Inside a core the circuits may split a line, let it rejoin, or add a tiny loop. Each step here keeps
the Burgers vectors conserved.
"""

from collections import Counter
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.dislocations.circuits import LEAST_BURGERS, turns_into
from crgw_lammps.analyses.dislocations.grid import Grid
from crgw_lammps.analyses.dislocations.network import Network, Strand
from crgw_lammps.analyses.dislocations.templates import Templates

# These are in steps of the grid, and grow with the width of a crystal's cores.
_LEAST_LOOP = 2.6  # A loop is at least this wide.
_LEAST_LINK = 1.6  # Junctions that are closer along a strand are one.
_LEAST_LONE = 3.5  # A strand with two open ends spans at least this.
_ALONGSIDE = 1.5  # Strands that are this close all along are one line.
# A strand with a free end needs so many faces around which this share of the atoms is firm.
_LEAST_ENCLOSED, _ENCLOSED = 3, 0.8
_MANY_FACES = 60  # A strand that pierces so many is no speck.
_FEW_FACES = 8  # Two ways between the same junctions are one line if they pierce no more together.


class Pruner:
    """Prunes a network in place.

    Args:
        scale: the width of the crystal's cores, over that of a metal's.

    Attributes:
        has_dropped_lines: whether any were removed because too little crystal is around them.
    """

    def __init__(self, network: Network, grid: Grid, templates: Templates, scale: float) -> None:
        self._network, self._grid, self._templates, self._scale = network, grid, templates, scale
        self.has_dropped_lines = False
        self._step = scale * float(np.linalg.norm(grid.steps, axis=1).max())

    def prune(self) -> None:
        steps = (
            self._drop_specks,
            self._close_bubbles,
            self._shrink_links,
            self._merge_alongside,
            self._drop_exposed,
        )
        while any(step() for step in steps):
            self._network.join_where_changed()

    def _drop_exposed(self) -> bool:
        """Removes what lies in a boundary or on the face of a melt, from the free ends inwards."""
        network, count = self._network, len(self._network.strands)
        enclosed = (
            (x, np.count_nonzero(x.faces["enclosure"] >= _ENCLOSED)) for x in network.strands
        )
        exposed = [x for x, faces in enclosed if faces < min(_LEAST_ENCLOSED, len(x.faces))]
        while loose := list(filter(self._is_loose, exposed)):
            for strand in loose:
                network.remove(strand)
            exposed = [strand for strand in exposed if strand in network.strands]
        self.has_dropped_lines |= len(network.strands) < count
        return len(network.strands) < count

    def _is_loose(self, strand: Strand) -> bool:
        """A line that winds around the box is not, since a crystal surrounds all of it."""
        if self._network.at[strand.ends[0]] == [strand, strand]:
            return self._is_zero(strand.span)
        return not all(map(self._network.is_balanced, strand.ends))

    def _drop_specks(self) -> bool:
        network, count = self._network, len(self._network.strands)
        for strand in [x for x in network.strands if len(x.faces) < _MANY_FACES * self._scale]:
            if strand.ends[0] == strand.ends[1]:
                least = _LEAST_LOOP * self._is_zero(strand.span)
            else:
                least = _LEAST_LONE * all(len(network.at[end]) == 1 for end in strand.ends)
            if least and _width(strand.points) < least * self._step:
                network.remove(strand)
        return len(network.strands) < count

    def _close_bubbles(self) -> bool:
        network, count = self._network, len(self._network.strands)
        between: dict[frozenset[int], list[Strand]] = {}
        for strand in network.strands:
            if strand.ends[0] != strand.ends[1]:
                between.setdefault(frozenset(strand.ends), []).append(strand)
        for strands in between.values():
            for first, second in combinations(strands, 2):
                is_short = len(first.faces) + len(second.faces) <= _FEW_FACES * self._scale
                if is_short and first in network.strands and second in network.strands:
                    if first.ends != second.ends:
                        second.reverse()
                    if self._is_zero(first.span - second.span):
                        self._add_into(first, second)
        return len(network.strands) < count

    def _merge_alongside(self) -> bool:
        from scipy.spatial import KDTree

        network, strands, grid = self._network, list(self._network.strands), self._grid
        if len(strands) < 2:
            return False
        sizes = [len(strand.faces) for strand in strands]
        owners = np.arange(len(strands)).repeat(sizes)
        nodes = grid.nodes(np.concatenate([strand.points[1:-1] for strand in strands]))
        nodes = grid.wrapped(np.round(nodes - nodes.min(axis=0), 6))
        tree = KDTree(nodes, boxsize=np.where(grid.periods, grid.periods, 2 * nodes.max() + 99))
        pairs = tree.query_pairs(_ALONGSIDE * self._scale, output_type="ndarray")
        pairs = pairs[owners[pairs[:, 0]] != owners[pairs[:, 1]]]
        points, partners = np.r_[pairs, pairs[:, ::-1]].T
        points, others = np.divmod(
            np.unique(points * len(strands) + owners[partners]), len(strands)
        )
        counts = Counter(zip(owners[points].tolist(), others.tolist(), strict=True))
        count = len(strands)
        for (one, other), covered in counts.items():
            first, second = strands[one], strands[other]
            is_alongside = (
                one < other and covered == sizes[one] and counts[other, one] == sizes[other]
            )
            if is_alongside and first in network.strands and second in network.strands:
                self._merge_if_parallel(first, second)
        return len(network.strands) < count

    def _merge_if_parallel(self, first: Strand, second: Strand) -> None:
        if first.span @ second.span < 0:
            second.reverse()
        is_closed = [len({*strand.ends}) == 1 for strand in (first, second)]
        if (
            all(is_closed)
            and self._is_zero(first.span - second.span)
            and not self._is_zero(first.span)
        ):
            # Both wind around the box, and one that nothing else meets can go.
            if first.ends == second.ends or len(self._network.at[second.ends[0]]) == 2:
                self._add_into(first, second)
            elif len(self._network.at[first.ends[0]]) == 2:
                self._add_into(second, first)
        elif not any(is_closed) and np.linalg.norm(first.span) > _LEAST_LINK * self._step:
            gaps = self._shortest(second.points[[0, -1]] - first.points[[0, -1]])
            is_consistent = self._is_zero(first.span + gaps[1] - gaps[0] - second.span)
            is_near = np.linalg.norm(gaps, axis=1).max() < 1.5 * _ALONGSIDE * self._step
            is_crossed = first.ends[0] == second.ends[1] or first.ends[1] == second.ends[0]
            if is_consistent and is_near and not is_crossed:
                for side in (0, 1):
                    self._network.unite(first.ends[side], second.ends[side], gaps[side])
                self._add_into(first, second)

    def _shrink_links(self) -> bool:
        network, count = self._network, len(self._network.strands)
        touched: set[int] = set()
        # The shortest go first, and each junction moves once a round.
        few = [x for x in network.strands if len(x.faces) <= _FEW_FACES * self._scale]
        spans = np.reshape([x.points[-1] - x.points[0] for x in few], (-1, 3))
        chords = (np.linalg.norm(spans, axis=1) / self._step).round(6)
        for index in np.argsort(chords, kind="stable")[: np.count_nonzero(chords < _LEAST_LINK)]:
            strand = few[index]
            if strand.ends[0] != strand.ends[1] and touched.isdisjoint(strand.ends):
                touched.update(strand.ends)
                network.remove(strand)
                network.unite(strand.ends[0], strand.ends[1], strand.span)
        return len(network.strands) < count

    def _add_into(self, kept: Strand, other: Strand) -> None:
        """Gives one strand the Burgers vector of both, and removes it too if that is zero."""
        source, faces = other.faces[len(other.faces) // 2], kept.faces
        turns = turns_into(self._templates, faces, source["stacking"], source["axes"])
        faces["burgers"] += turns @ source["burgers"]
        self._network.remove(other)
        if np.median(np.linalg.norm(faces["burgers"], axis=1)) < LEAST_BURGERS:
            self._network.remove(kept)

    def _is_zero(self, vector: NDArray[np.float64]) -> bool:
        return bool(np.abs(vector).max() < 1e-6 * self._step)

    def _shortest(self, gaps: NDArray[np.float64]) -> NDArray[np.float64]:
        periods = self._grid.periods
        cells = np.rint(gaps @ np.linalg.inv(self._grid.steps) / np.maximum(periods, 1) + 1e-7)
        return np.array(gaps - (cells * periods) @ self._grid.steps)


def _width(points: NDArray[np.float64]) -> float:
    """Returns about the greatest distance between two of the points."""
    farthest = points[np.square(points - points[0]).sum(axis=1).round(9).argmax()]
    return float(np.sqrt(np.square(points - farthest).sum(axis=1).max()))
