"""Where the nuclei are and how they are spread, across ranks and periodic faces."""

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.nuclei.crystallinity import STEPS
from crgw_lammps.analyses.nuclei.members import Members, sums_by_set
from crgw_lammps.analyses.nuclei.spans import Spans, spans_of
from crgw_lammps.classify.labelled import PreparedFrame
from crgw_lammps.domain.local_domain import LocalDomain
from crgw_lammps.domain.neighbour_lists import own_coordinates
from crgw_lammps.domain.winding import Unwrapped, unwrap

# A nucleus spans the box if its atoms of this crystallinity do. Its faint fringe does far sooner.
_BODY = STEPS // 2
_FIXED_POINT = 64.0  # Weighted positions, in spacings, are multiplied by this and rounded.
_ROUNDING = 1e-9  # This keeps a lattice plane on a face from being split by rounding.


class Shapes(NamedTuple):
    """The moments of k nuclei, weighted by crystallinity.

    Attributes:
        centres: (k, 3) wrapped into the cell.
        tensors: (k, 3, 3) the gyration tensors.
        spanned: for each, (rank, 3) the shortest shifts along which it runs on into its image.
    """

    centres: NDArray[np.float64]
    tensors: NDArray[np.float64]
    spanned: list[NDArray[np.float64]]


def fractions_of(domain: LocalDomain, members: Members) -> NDArray[np.float64]:
    """Returns (n, 3) the fractional coordinates of the members, and 0 for the other atoms."""
    is_member, wrapped = np.zeros(domain.count, np.bool_), np.zeros((domain.count, 3))
    is_member[members.atoms] = True
    atoms, coordinates = own_coordinates(domain.cells, is_member)
    wrapped[atoms] = domain.box.fractional(coordinates.T)
    return wrapped


def shapes_of(
    frame: PreparedFrame,
    wrapped: NDArray[np.float64],
    members: Members,
    sets: NDArray[np.int64],
    count: int,
) -> Shapes:
    """Takes `fractions_of`, and the index of each member's nucleus. All ranks must call it."""
    domain, weights = frame.domain, members.steps
    box, ranks = domain.box, domain.ranks
    fractions, spans = _in_one_piece(frame, wrapped, members, sets, count)
    offsets = (fractions @ box.edges).T / domain.spacing
    sums = ranks.sum(
        sums_by_set(sets, np.vstack([offsets * weights * _FIXED_POINT, weights]), count)
    )
    totals = sums[:, 3:]
    means = sums[:, :3] / (totals * _FIXED_POINT)
    offsets -= means.T.take(sets, axis=1)
    rows, columns = np.triu_indices(3)
    squares = ranks.sum(sums_by_set(sets, offsets[rows] * offsets[columns] * weights, count))
    tensors = np.zeros((count, 3, 3))
    tensors[:, rows, columns] = tensors[:, columns, rows] = squares / totals * domain.spacing**2
    spanned = [np.array(x.edges)[: x.rank] @ box.edges for x in spans]
    return Shapes(box.wrapped(box.origin + means * domain.spacing), tensors, spanned)


def _in_one_piece(
    frame: PreparedFrame,
    wrapped: NDArray[np.float64],
    members: Members,
    sets: NDArray[np.int64],
    count: int,
) -> tuple[NDArray[np.float64], list[Spans]]:
    """Returns the members' (m, 3) unwrapped fractional coordinates, and what each nucleus spans."""
    domain = frame.domain
    numbers = np.zeros(domain.count, np.int32)
    numbers[members.atoms] = sets + 1

    def unwrapped(link: float) -> Unwrapped:
        return unwrap(domain, numbers, wrapped, link, frame.atoms.threads)

    whole = unwrapped(members.longest_step)
    fractions, images = (
        wrapped.take(members.atoms, axis=0),
        whole.images.take(members.atoms, axis=0),
    )
    spans = [spans_of(None)] * count
    kinds = {(spans[0], True): [k for k in range(count) if k + 1 not in whole.windings]}
    if whole.windings:
        numbers[members.atoms[members.steps < _BODY]] = 0
        windings = unwrapped(members.link).windings
        for number in sorted(whole.windings):
            spans[number - 1] = own = spans_of(windings.get(number))
            is_clear = own.rank == spans_of(whole.windings[number]).rank
            kinds.setdefault((own, is_clear), []).append(number - 1)

    for (own, is_clear), indices in kinds.items():
        if not indices:
            continue
        rows = np.flatnonzero(np.bincount(indices, minlength=count).take(sets))
        edges = np.array(own.edges, np.float64)
        inverse = np.rint(np.linalg.inv(edges))
        places = fractions.take(rows, axis=0) @ inverse
        along, across = places[:, : own.rank], places[:, own.rank :]
        along -= np.floor(along + _ROUNDING)
        if not is_clear:
            _draw_together(domain, own, places, sets[rows], members.steps[rows], count)
        elif own.rank < 3:
            shifts = images.take(rows, axis=0) @ inverse[:, own.rank :]
            across += _centred(domain, shifts, sets[rows], count)
        fractions[rows] = places @ edges
    return fractions, spans


def _centred(
    domain: LocalDomain, images: NDArray[np.float64], sets: NDArray[np.int64], count: int
) -> NDArray[np.float64]:
    """Moves each set of (m, j) images as a whole, to where the number of ranks has no say."""
    sums = domain.ranks.sum(sums_by_set(sets, np.vstack([images.T, np.ones(len(sets))]), count))
    return images - (sums[:, :-1] // np.maximum(sums[:, -1:], 1)).take(sets, axis=0)


def _draw_together(
    domain: LocalDomain,
    spans: Spans,
    places: NDArray[np.float64],
    sets: NDArray[np.int64],
    weights: NDArray[np.int64],
    count: int,
) -> None:
    """Moves each atom to its image that is nearest to the circular mean of its set.

    This serves a nucleus whose fringe touches its image, as links do not say where it ends.

    Args:
        places: (m, 3) coordinates in the cell of `spans`. They are changed in place.
    """
    from ase.geometry.minkowski_reduction import minkowski_reduce

    box, edges = domain.box, np.array(spans.edges)
    is_free = (np.arange(3) >= spans.rank) & ~edges[:, ~box.periodic].any(axis=1)
    vectors = edges @ box.edges
    spanned = vectors[: spans.rank]
    vectors[spans.rank :] -= vectors[spans.rank :] @ np.linalg.pinv(spanned) @ spanned
    vectors, steps = minkowski_reduce(vectors, is_free)
    vectors, steps = np.asarray(vectors)[is_free], steps[np.ix_(is_free, is_free)]
    reduced = places[:, is_free] @ np.rint(np.linalg.inv(steps))
    angles = 2 * np.pi * reduced.T
    waves = np.vstack([np.sin(angles), np.cos(angles)]) * weights * _FIXED_POINT
    sines, cosines = np.hsplit(domain.ranks.sum(sums_by_set(sets, waves, count)), 2)
    offsets = reduced - (np.arctan2(sines, cosines) / (2 * np.pi)).take(sets, axis=0)
    images = -np.rint(offsets)
    # In a tilted cell, the nearest image may be next to the one that rounding gives.
    tried = np.array(list(product((0, -1, 1), repeat=len(vectors))))
    shifts = tried @ vectors
    gains = 2 * (offsets + images) @ vectors @ shifts.T + np.square(shifts).sum(axis=1)
    places[:, is_free] += (images + tried[gains.argmin(axis=1)]) @ steps
