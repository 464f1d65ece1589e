"""The atoms that have some crystallinity, joined into clusters."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.clusters.search import link_among
from crgw_lammps.analyses.nuclei.crystallinity import STEPS
from crgw_lammps.classify.labelled import LabelledFrame
from crgw_lammps.domain.components import number_components


class Members(NamedTuple):
    """This rank's m atoms that are in a cluster, and the k clusters of all ranks.

    Attributes:
        atoms, ids: (m,) their indices on this rank, and their ids.
        clusters: (m,) the index of the cluster of each.
        steps: (m,) their crystallinity, in STEPS.
        sizes, counts: (k,) each cluster's sum of crystallinity, and its number of atoms.
        link: members that are closer than this share a cluster.
    """

    atoms: NDArray[np.intp]
    ids: NDArray[np.int64]
    clusters: NDArray[np.int64]
    steps: NDArray[np.int64]
    sizes: NDArray[np.float64]
    counts: NDArray[np.int64]
    link: float

    def of_rows(self, rows: NDArray[np.intp]) -> "Members":
        """Returns some of these members, with the same clusters."""
        return self._replace(**{name: getattr(self, name)[rows] for name in self._fields[:4]})


def join_members(labelled: LabelledFrame, steps: NDArray[np.int32], link: float | None) -> Members:
    """Takes (n,) each atom's crystallinity. All ranks must call it."""
    frame, is_member = labelled.frame, steps > 0
    atoms, ranks = np.flatnonzero(is_member), frame.domain.ranks
    if not ranks.any(len(atoms) > 0):
        none = np.zeros(0, np.int64)
        return Members(atoms, none, none, none, np.zeros(0), none, 0.0)
    link = link or link_among(labelled, is_member)
    numbers, count = number_components(
        frame.domain, is_member, frame.ids, link, frame.atoms.threads
    )
    clusters, own_steps = numbers[atoms].astype(np.int64) - 1, steps[atoms].astype(np.int64)
    own = np.bincount(clusters, own_steps, count), np.bincount(clusters, minlength=count)
    totals, counts = ranks.sum(np.array(own, np.int64))
    return Members(atoms, frame.ids[atoms], clusters, own_steps, totals / STEPS, counts, link)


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
