"""The atoms that have some crystallinity, joined into clusters.

Faint order reaches far into a cold melt. It would tie nuclei together that are well apart, or form
one cluster that grows with the box. So only the firm atoms and the peaks of the faint order are
joined, and they take in the faint atoms around them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.clusters.layer_gap import link_across_layers
from crgw_lammps.analyses.nuclei.crystallinity import STEPS, Crystallinity
from crgw_lammps.classify.labelled import LabelledFrame
from crgw_lammps.domain.components import number_components

_FIRM = STEPS // 3  # An atom is firm from this crystallinity on, and faint below it.
_FAINT_LAYERS = 2  # A cluster takes in this many layers of faint ones.


class Members(NamedTuple):
    """This rank's m atoms that are in a cluster, and the k clusters of all ranks.

    Attributes:
        atoms, ids: (m,) their indices on this rank, and their ids.
        clusters: (m,) the index of the cluster of each.
        steps: (m,) their crystallinity, in STEPS.
        sizes, counts: (k,) each cluster's sum of crystallinity, and its number of atoms.
        link: firm members that are closer than this share a cluster.
        longest_step: all members of a cluster are connected by steps shorter than this.
    """

    atoms: NDArray[np.intp]
    ids: NDArray[np.int64]
    clusters: NDArray[np.int64]
    steps: NDArray[np.int64]
    sizes: NDArray[np.float64]
    counts: NDArray[np.int64]
    link: float
    longest_step: float

    def of_rows(self, rows: NDArray[np.intp]) -> "Members":
        """Returns some of these members, with the same clusters."""
        return self._replace(**{name: getattr(self, name)[rows] for name in self._fields[:4]})


def join_members(
    labelled: LabelledFrame, crystallinity: Crystallinity, solid: Sequence[str], link: float | None
) -> Members:
    """All ranks must call it."""
    frame, steps, shell = labelled.frame, crystallinity.steps, crystallinity.shell
    atoms, ranks = np.flatnonzero(steps), frame.domain.ranks
    member_count, firm_count = ranks.sum([len(atoms), int((steps[atoms] >= _FIRM).sum())])
    if not member_count:
        none = np.zeros(0, np.int64)
        return Members(atoms, none, none, none, np.zeros(0), none, 0.0, 0.0)
    if not link:
        in_spacings = labelled.method.derived(link_across_layers, tuple(solid))
        link = min(in_spacings * shell.spacing, shell.halo_width)
    is_joined, has_faint = steps >= _FIRM, firm_count < member_count
    if has_faint:
        is_joined[shell.peaks(steps, atoms[steps[atoms] < _FIRM])] = True
    numbers, count = number_components(
        frame.domain, is_joined, frame.ids, link, frame.atoms.threads
    )
    if has_faint:
        for _ in range(_FAINT_LAYERS):
            numbers = shell.spread(numbers, steps)
        atoms = np.flatnonzero(numbers)
    clusters, own_steps = numbers[atoms].astype(np.int64) - 1, steps[atoms].astype(np.int64)
    own = np.bincount(clusters, own_steps, count), np.bincount(clusters, minlength=count)
    totals, counts = ranks.sum(np.array(own, np.int64))
    # Faint atoms were taken in through their shells, whose radii are rounded.
    lengths = link, max(link, min(1.02 * shell.radius, shell.halo_width))
    return Members(atoms, frame.ids[atoms], clusters, own_steps, totals / STEPS, counts, *lengths)


def hashes_of(ids: NDArray[np.int64]) -> NDArray[np.int64]:
    """Returns 32 bits for each id that look random, although ids follow the rows of a lattice."""
    mixed = ids.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
    return (mixed >> np.uint64(32)).astype(np.int64)


def sums_by_set(
    sets: NDArray[np.int64], terms: NDArray[np.number], count: int
) -> NDArray[np.int64]:
    """Returns (count, k) sums of (k, m) terms. Each is rounded first, so no order matters."""
    sums = np.zeros((len(terms), count), np.int64)
    for total, row in zip(sums, terms, strict=True):
        np.add.at(total, sets, np.rint(row).astype(np.int64))
    return np.ascontiguousarray(sums.T)
