"""Each strand's Burgers vector in the axes of its own phase, and in those of the box."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.dislocations.bonds import NEARLY_THE_BOX
from crgw_lammps.analyses.dislocations.circuits import turns_into
from crgw_lammps.analyses.dislocations.indices import Indexing
from crgw_lammps.analyses.dislocations.network import Strand
from crgw_lammps.analyses.dislocations.tracers import Traced

_MOST_GRAINS = 20  # A line is compared with so many grains, to bound the time in a large sample.
_CLEAR_SHARE = 0.67
_SAME_GRAIN = 0.3  # Axes are one grain's if they differ by less than this, or 22 degrees.


@dataclass
class Placed:
    """A Burgers vector in the axes of a phase, and (3, 3) those axes in the box.

    Attributes:
        weight: the number of faces that the axes are the mean of.
    """

    indexing: Indexing
    vector: NDArray[np.float64]
    axes: NDArray[np.float64]
    weight: int


def elected_axes(
    offers: NDArray[np.float64], indexing: Indexing
) -> tuple[NDArray[np.float64], bool]:
    """Returns the commonest of (m, 3, 3) axes, and whether that is clear.

    Where a crystal is nearly more symmetric, the strain of a line makes some atoms match turned.
    """
    if len(offers) == 1:
        return offers[0], True
    between = (offers[:, None] @ np.linalg.inv(offers)).reshape(-1, 9)
    overlaps = (between @ indexing.group.reshape(-1, 9).T).max(axis=1)
    is_alike = np.square(between).sum(axis=1) + 3 - 2 * overlaps < _SAME_GRAIN
    votes = is_alike.reshape(len(offers), -1).sum(axis=1)
    return offers[votes.argmax()], bool(votes.max() >= _CLEAR_SHARE * len(offers))


def in_host(strand: Strand, host_axes: NDArray[np.float64], indexing: Indexing) -> Placed:
    """Turns the Burgers vector of each face into the host's axes, and takes the commonest."""
    traced, faces = indexing.traced, strand.faces
    turns = turns_into(traced.tracer.templates, faces, 0, traced.embedding @ host_axes)
    vectors = np.einsum("ni,nij->nj", faces["burgers"], turns) @ traced.embedding
    # The median along an odd direction is the commonest vector, if most faces agree.
    vector = vectors[np.argsort(vectors @ [1, 2**0.5, np.pi], kind="stable")[len(vectors) // 2]]
    agrees = np.abs(vectors - vector).max(axis=1) < 0.1
    axes = (turns[agrees].swapaxes(1, 2) @ faces["axes"][agrees]).mean(axis=0)
    if len(traced.tracer.plain) == 2 and not traced.stacking:
        vector, axes = _in_own_twin(traced, vector, axes)
    axes = traced.to_template @ axes
    return Placed(indexing, indexing.snapped(vector), axes, int(agrees.sum()))


def _in_own_twin(
    traced: Traced, vector: NDArray[np.float64], axes: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The host's atom may be across a twin plane, where a vector is no longer in whole sixths."""
    cubic, templates = vector @ traced.to_template, traced.tracer.templates
    for turn in templates.turns[: templates.first_turns[1]]:
        sixths = (cubic @ turn / traced.tracer.sixth).tolist()
        if all(abs(x - round(x)) < 0.01 for x in sixths):
            return cubic @ turn @ traced.embedding, turn.T @ axes
    return vector, axes


def share_axes(
    placed: Sequence[Placed],
    networks: Sequence[int],
    stretches: Mapping[Indexing, NDArray[np.float64]],
) -> None:
    """Gives the lines of a grain the same choice of axes, and those that meet the very same axes.

    So Burgers vectors add up at junctions, both in indices and in the box.

    Args:
        networks: a number for each line, which is equal for lines that are connected.
        stretches: (3, 3) what each phase's axes are without their rotation.
    """
    grains: list[Placed] = []
    groups: dict[int, list[list[Placed]]] = {}
    for line, network in zip(placed, networks, strict=True):
        known = groups.setdefault(network, [])
        if group := next((one for one in known if _turned_onto(line, one[0])), None):
            group.append(line)
            continue
        known.append([line])
        if not any(_turned_onto(line, grain) for grain in grains[:_MOST_GRAINS]):
            _turn(line, (line.indexing.group @ line.axes).reshape(-1, 9) @ np.ravel(NEARLY_THE_BOX))
            grains.insert(0, line)
    for group in (group for known in groups.values() for group in known):
        # The faces give the rotation, and the phase's own metric gives the lengths.
        stretch = stretches[group[0].indexing]
        left, _, right = np.linalg.svd(stretch @ sum(x.weight * x.axes for x in group))
        for line in group:
            line.axes = stretch @ left @ right


def _turned_onto(line: Placed, other: Placed) -> bool:
    """Turns a line's axes by symmetry onto those of another, if they are one grain's."""
    if line.indexing is not other.indexing:
        return False
    gaps = line.indexing.group @ line.axes @ np.linalg.inv(other.axes) - np.eye(3)
    misfits = np.square(gaps).sum(axis=(1, 2))
    if is_same := bool(misfits.min() < _SAME_GRAIN):
        _turn(line, -misfits)
    return is_same


def _turn(line: Placed, scores: NDArray[np.float64]) -> None:
    turn = line.indexing.group[scores.argmax()]
    line.axes, line.vector = turn @ line.axes, line.indexing.snapped(line.vector @ turn.T)
