"""Finding the dislocations of a frame.

1. `screen.py` passes over a crystal that is plainly one lattice.
2. `matches.py` gives the atoms templates from `tracers.py`, and `piercing.py` lays Burgers circuits
   on a grid. Each rank does this for its own atoms, and all then get the faces that lines pierce.
3. `network.py` chains those into strands, `pruning.py` tidies them and `curves.py` smooths them.
4. `surroundings.py` finds the phase of each, and `burgers.py` and `indices.py` name its vector.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.dislocations.burgers import Placed, elected_axes, in_host, share_axes
from crgw_lammps.analyses.dislocations.curves import smooth_curves
from crgw_lammps.analyses.dislocations.indices import Indexing, indexing_of
from crgw_lammps.analyses.dislocations.lines import Line
from crgw_lammps.analyses.dislocations.matches import Matches, match_atoms
from crgw_lammps.analyses.dislocations.network import Network, Strand, network_of
from crgw_lammps.analyses.dislocations.piercing import Piercing, pierce
from crgw_lammps.analyses.dislocations.pruning import Pruner
from crgw_lammps.analyses.dislocations.screen import is_one_lattice
from crgw_lammps.analyses.dislocations.surroundings import (
    axes_around,
    distances_to_lines,
    phases_around,
    stretch_of,
)
from crgw_lammps.analyses.dislocations.tracers import CORE_SPACINGS, Tracer, traced_phases
from crgw_lammps.classify.labelled import NONE, LabelledFrame
from crgw_lammps.classify.rules.neighbours import Neighbours
from crgw_lammps.domain.box import Box

# A second crystal is traced if it has so many inner atoms, and not if it is only specks in cores.
_LEAST_MINOR_ATOMS = 50
_VOTERS = 150  # Up to so many atoms around a line choose among the variants of its phase.
_HOST_MARGIN = 1.0  # The phase of a line is that within so many spacings beyond the widest core.
# A core has the crystalline atoms within the first share of the widest core's radius, and the
# others within the second.
_CORE_SHARES = 0.5, 0.85


class Found(NamedTuple):
    """The lines of all ranks, and which of this rank's atoms are in a core.

    Attributes:
        has_gaps: whether some regions could not be traced.
        is_in_doubt: whether some lines may have the indices of another variant of their phase.
        atomic_volume: that of an atom in the first crystal that has lines.
    """

    lines: list[Line]
    cores: NDArray[np.bool_]
    has_gaps: bool = False
    is_in_doubt: bool = False
    atomic_volume: float = 0.0

    def joined(self, other: "Found") -> "Found":
        return Found(
            lines=sorted([*self.lines, *other.lines], key=lambda line: -round(line.length, 6)),
            cores=self.cores | other.cores,
            has_gaps=self.has_gaps or other.has_gaps,
            is_in_doubt=self.is_in_doubt or other.is_in_doubt,
            atomic_volume=self.atomic_volume or other.atomic_volume,
        )


def find_dislocations(labelled: LabelledFrame) -> Found:
    """All ranks must call it."""
    found = Found([], np.zeros(labelled.frame.domain.count, np.bool_))
    for tracer, phases, matches in _matched_crystals(labelled):
        if piercing := pierce(labelled, tracer, matches):
            first_junction = 1 + max((max(x.start, x.end) for x in found.lines), default=0)
            found = found.joined(_lines_in(labelled, tracer, phases, piercing, first_junction))
    return found


def _matched_crystals(labelled: LabelledFrame) -> list[tuple[Tracer, list[int], Matches]]:
    """Returns each group of phases that may have lines, the commonest group and phase first."""
    domain, counts = labelled.frame.domain, list(labelled.counts.values())[1:]
    traced = labelled.method.derived(traced_phases) if sum(counts) else {}
    groups: dict[Tracer, list[int]] = {}
    for phase in sorted(traced, key=lambda phase: -counts[phase]):
        if counts[phase]:
            groups.setdefault(traced[phase].tracer, []).append(phase)
    commonest = next(iter(groups.values()), None)
    if not commonest or not domain.ranks.any(not is_one_lattice(labelled, commonest[0])):
        return []
    kept, crystals = labelled.take_poses(), []
    for tracer, phases in groups.items():
        is_labelled = np.isin(labelled.phases, phases)
        if phases is not commonest:
            is_inner = Neighbours(kept.neighbours, domain.halo, 1).share(is_labelled) == 1
            if domain.ranks.sum(np.count_nonzero(is_labelled & is_inner)) < _LEAST_MINOR_ATOMS:
                continue
        crystals.append((tracer, phases, match_atoms(labelled, kept, tracer, is_labelled)))
    return crystals


def _lines_in(
    labelled: LabelledFrame,
    tracer: Tracer,
    phases: Sequence[int],
    piercing: Piercing,
    first_junction: int,
) -> Found:
    box, spacing = labelled.frame.domain.box, piercing.spacing
    no_cores = np.zeros(len(piercing.is_firm), np.bool_)
    if not len(piercing.faces):
        return Found([], no_cores, piercing.has_gaps)
    network = network_of(piercing.grid, piercing.faces, spacing / tracer.spacing)
    pruner = Pruner(network, piercing.grid, tracer.templates, tracer.core_radius / CORE_SPACINGS)
    pruner.prune()
    has_gaps = piercing.has_gaps or pruner.has_dropped_lines
    strands = sorted(network.strands, key=lambda strand: -len(strand.faces))
    if not strands:
        return Found([], no_cores, has_gaps)
    core = tracer.core_radius * spacing
    placed, stretches, is_in_doubt = _in_their_phases(
        labelled, phases, strands, core + _HOST_MARGIN * spacing
    )
    junctions = _numbered_junctions(network, list(placed), first_junction)
    curves = smooth_curves(list(placed), network, junctions, spacing)
    share_axes(list(placed.values()), _networks(list(placed), junctions), stretches)
    lines = [
        _line(strand, curve, one, junctions, box)
        for (strand, one), curve in zip(placed.items(), curves, strict=True)
    ]
    distances = distances_to_lines(
        labelled, [line.points for line in lines], _CORE_SHARES[1] * core
    )
    is_crystal = piercing.is_firm & (labelled.phases != NONE)
    cores = distances < np.where(is_crystal, *_CORE_SHARES) * core
    volume = tracer.atomic_volume * network.bond**box.dimension
    return Found(lines, cores, has_gaps or len(placed) < len(strands), is_in_doubt, volume)


def _in_their_phases(
    labelled: LabelledFrame, phases: Sequence[int], strands: Sequence[Strand], radius: float
) -> tuple[dict[Strand, Placed], dict[Indexing, NDArray[np.float64]], bool]:
    """Returns the strands that are in these phases, the phases' stretches, and `is_in_doubt`."""
    middles = np.array([strand.points[len(strand.points) // 2] for strand in strands])
    hosts, pairs = phases_around(labelled, phases, middles, radius)
    indexings = {x: labelled.method.derived(indexing_of, x) for x in phases if x in hosts}
    with_variants = [phase for phase, indexing in indexings.items() if indexing.has_variants]
    offers = axes_around(labelled, pairs, np.where(np.isin(hosts, with_variants), _VOTERS, 1))
    placed, is_in_doubt = {}, False
    for strand, host, axes in zip(strands, hosts.tolist(), offers, strict=True):
        if len(axes):
            elected, is_clear = elected_axes(axes, indexings[host])
            line = in_host(strand, elected, indexings[host])
            if np.linalg.norm(line.vector) > line.indexing.least_burgers:
                placed[strand], is_in_doubt = line, is_in_doubt or not is_clear
    stretches = {
        indexing: stretch_of(labelled, phase, indexing.group, middles[hosts == phase], radius)
        for phase, indexing in indexings.items()
    }
    return placed, stretches, is_in_doubt


def _numbered_junctions(network: Network, strands: Sequence[Strand], first: int) -> dict[int, int]:
    """Numbers the junctions at which all Burgers vectors are accounted for."""
    kept, numbers = set(strands), count(first)
    ends = dict.fromkeys(end for strand in strands for end in strand.ends)
    return {
        end: next(numbers)
        for end in ends
        if kept.issuperset(network.at[end]) and network.is_balanced(end)
    }


def _networks(strands: Sequence[Strand], junctions: dict[int, int]) -> list[int]:
    """Returns a number for each strand, which is equal for those that junctions connect."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    places = {end: len(strands) + index for index, end in enumerate(junctions)}
    links = [(k, places.get(end, k)) for k, strand in enumerate(strands) for end in strand.ends]
    shape = (len(strands) + len(places),) * 2
    graph = coo_array((np.ones(len(links)), np.reshape(links, (-1, 2)).T), shape)
    return list(connected_components(graph, directed=False)[1][: len(strands)])


def _line(
    strand: Strand, curve: NDArray[np.float64], placed: Placed, junctions: dict[int, int], box: Box
) -> Line:
    steps, local = np.diff(curve, axis=0), strand.vectors.mean(axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    cosines = np.abs(steps @ local) / np.maximum(lengths * np.sqrt(local @ local), 1e-30)
    angles = np.degrees(np.arccos(np.minimum(cosines, 1)))
    indexing, cell = placed.indexing, placed.indexing.cell @ placed.axes
    line = Line(
        phase=indexing.traced.site.phase,
        **indexing.name(placed.vector)._asdict(),
        vector=placed.vector @ placed.axes,
        points=curve + (box.wrapped(curve[:1]) - curve[:1]),
        length=float(lengths.sum()),
        angle=float(angles @ lengths / max(lengths.sum(), 1e-30)),
        start=junctions.get(strand.ends[0], 0),
        end=junctions.get(strand.ends[1], 0),
        cell=cell if len(cell) == 3 else np.vstack([cell, [0, 0, 1]]),
    )
    if box.dimension == 3:
        return line
    return replace(line, points=line.points[:1] * (1, 1, 0), length=1.0, angle=90.0, start=0, end=0)
