"""Removing the detail of a network that is finer than a core.

Inside a core the circuits may split a line, let it rejoin, or add a tiny loop. Each step here keeps
the Burgers vectors conserved.
"""

from collections import Counter
from functools import partial
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.dislocations.circuits import LEAST_BURGERS, turns_into
from crgw_lammps.analyses.dislocations.grid import Grid
from crgw_lammps.analyses.dislocations.network import Network, Strand
from crgw_lammps.analyses.dislocations.templates import Templates

# These are in steps of the grid, and grow with the width of a crystal's cores.
_LEAST_LOOP = 3.7  # A loop is at least this wide. Heat and vacancies cause smaller faults.
_LEAST_LINK = 1.6  # Junctions that are closer along a strand are one.
_LEAST_OPEN = 4.7  # So is a line with free ends, which stick out of a surface by a step each.
_WIDEST_GAP = 3.2  # A line goes on across a gap of this length.
_ALONGSIDE = 1.5  # Strands that are this close all along are one line.
# A strand with a free end needs so many faces around which this share of the atoms is firm.
_LEAST_ENCLOSED, _ENCLOSED = 3, 0.8
_MANY_FACES = 36  # A network that pierces so many is no speck.
_MOST_EXPOSED = 200  # A closed network that pierces so many is kept, however exposed.
_FEW_FACES = 8  # A link between two junctions that are one pierces no more.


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
        self._wide_pairs: set[tuple[Strand, Strand]] = set()
        self._step = scale * float(np.linalg.norm(grid.steps, axis=1).max())

    def prune(self) -> None:
        """Repeats the first step that changes anything, so that small details go first."""
        steps = (self._close_bubbles, self._shrink_links, self._bridge_gaps, self._drop_specks)
        while any(step() for step in (*steps, self._merge_alongside, self._drop_exposed)):
            self._network.join_where_changed()

    def _drop_exposed(self) -> bool:
        """Removes what lies in a boundary or on the face of a melt, from the free ends inwards."""
        network, count = self._network, len(self._network.strands)
        enclosed = (
            (x, np.count_nonzero(x.faces["enclosure"] >= _ENCLOSED)) for x in network.strands
        )
        exposed = [x for x, faces in enclosed if faces < min(_LEAST_ENCLOSED, len(x.faces))]
        while loose := list(filter(partial(self._is_loose, set(exposed)), exposed)):
            for strand in loose:
                network.remove(strand)
            exposed = [strand for strand in exposed if strand in network.strands]
        self.has_dropped_lines |= len(network.strands) < count
        return len(network.strands) < count

    def _is_loose(self, exposed: set[Strand], strand: Strand) -> bool:
        """Says whether a strand has a free end, or is in a closed network that is all exposed.

        A line that winds around the box is neither, since a crystal surrounds all of it.
        """
        if not all(map(self._network.is_balanced, strand.ends)):
            return True
        members = self._network_with(strand, _MOST_EXPOSED)
        return bool(members) and exposed.issuperset(members)

    def _drop_specks(self) -> bool:
        """Removes tiny loops, and tiny networks that nothing else meets."""
        network, count = self._network, len(self._network.strands)
        for strand in [x for x in network.strands if len(x.faces) < _MANY_FACES * self._scale]:
            if strand not in network.strands:
                continue
            is_loop = strand.ends[0] == strand.ends[1] and self._is_zero(strand.span)
            speck = {strand: strand.points} if is_loop else self._network_with(strand, _MANY_FACES)
            is_open = speck and any(len(network.at[end]) == 1 for x in speck for end in x.ends)
            least = (_LEAST_OPEN if is_open else _LEAST_LOOP) * self._step
            if speck and _width(np.concatenate(list(speck.values()))) < least:
                for one in speck:
                    network.remove(one)
        return len(network.strands) < count

    def _network_with(self, first: Strand, most_faces: int) -> dict[Strand, NDArray[np.float64]]:
        """Returns the strands that hang together with one, and their points in one piece.

        It returns none if they pierce too many faces, or wind around the box.
        """
        members, faces = [first], len(first.faces)
        for strand in members:
            for other in (x for end in strand.ends for x in self._network.at[end]):
                if other not in members:
                    members.append(other)
                    faces += len(other.faces)
            if faces >= most_faces * self._scale:
                return {}
        places, points = {first.ends[0]: first.points[0]}, {}
        for strand in members:
            side = int(strand.ends[0] not in places)
            points[strand] = strand.points + (places[strand.ends[side]] - strand.points[-side])
            far = points[strand][side - 1]
            if not self._is_zero(places.setdefault(strand.ends[1 - side], far) - far):
                return {}
        return points

    def _bridge_gaps(self) -> bool:
        """Joins two free ends inside the crystal if they are near, and their vectors cancel."""
        network = self._network
        ends = [
            (strand, side)
            for strand in network.strands
            for side in (0, 1)
            if len(network.at[strand.ends[side]]) == 1
            and strand.faces["enclosure"][-side] >= _ENCLOSED
        ]
        if len(ends) < 2:
            return False
        places = np.array([strand.points[-side] for strand, side in ends])
        pairs = self._pairs_within(places, _WIDEST_GAP)
        gaps, is_bridged = self._shortest(places[pairs[:, 1]] - places[pairs[:, 0]]), False
        # A line may be its own continuation, through the periodic faces of a thin box.
        for index in np.argsort(np.square(gaps).sum(axis=1).round(6), kind="stable"):
            two = [ends[end] for end in pairs[index]]
            junctions = [strand.ends[side] for strand, side in two]
            if all(len(network.at[x]) == 1 for x in junctions) and network.is_balanced(*junctions):
                network.unite(junctions[0], junctions[1], gaps[index])
                is_bridged = True
        return is_bridged

    def _pairs_within(self, places: NDArray[np.float64], steps: float) -> NDArray[np.intp]:
        from scipy.spatial import KDTree

        nodes, periods = self._grid.nodes(places), self._grid.periods
        nodes = self._grid.wrapped(np.round(nodes - nodes.min(axis=0), 6))
        tree = KDTree(nodes, boxsize=np.where(periods, periods, 2 * nodes.max() + 99))
        return np.array(tree.query_pairs(steps * self._scale, output_type="ndarray"))

    def _close_bubbles(self) -> bool:
        network, count = self._network, len(self._network.strands)
        between: dict[tuple[int, int], list[Strand]] = {}
        for strand in network.strands:
            start, end = strand.ends
            if start != end:
                between.setdefault((start, end) if start < end else (end, start), []).append(strand)
        for strands in (some for some in between.values() if len(some) > 1):
            for pair in combinations(sorted(strands, key=lambda strand: len(strand.faces)), 2):
                if pair not in self._wide_pairs and all(x in network.strands for x in pair):
                    self._close_if_narrow(*pair)
        return len(network.strands) < count

    def _close_if_narrow(self, first: Strand, second: Strand) -> None:
        if first.ends != second.ends:
            second.reverse()
        if len(first.faces) + len(second.faces) < _MANY_FACES * self._scale:
            ring = np.concatenate([x.points - x.points[0] for x in (first, second)])
            if self._is_zero(first.span - second.span) and _width(ring) < _LEAST_LOOP * self._step:
                self._add_into(first, second)
                return
        self._wide_pairs.add((first, second))

    def _merge_alongside(self) -> bool:
        network, strands = self._network, list(self._network.strands)
        if len(strands) < 2:
            return False
        sizes = [len(strand.faces) for strand in strands]
        owners = np.arange(len(strands)).repeat(sizes)
        places = np.concatenate([strand.points[1:-1] for strand in strands])
        pairs = self._pairs_within(places, _ALONGSIDE)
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
