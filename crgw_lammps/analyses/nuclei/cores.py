"""The atoms by which each nucleus is known on the next frame. This is part of a stored format.

The core of a nucleus is its atoms that have at least half of its mean crystallinity. Every rank
keeps all cores, so those of large nuclei are thinned to a sample that a hash of the ids selects.
"""

import zlib
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.nuclei.crystallinity import STEPS
from crgw_lammps.analyses.nuclei.lineage import Track
from crgw_lammps.analyses.nuclei.members import Members, hashes_of
from crgw_lammps.parallel.ranks import Ranks

MOST_ATOMS = 2**15  # The cores are thinned to about this many atoms in all.
_LEAST_ATOMS = 64  # A nucleus with this many atoms is never thinned.


class Cores(NamedTuple):
    """The tracks of one frame, with their atoms.

    Attributes:
        strides: for each track, one atom in this many is kept. It is a power of two.
        sizes: for each track, the size of its core.
        ids, owners: (m,) the atoms in rising order, and the index of the track of each.
        highest_id: among all atoms of the frame, or 0 if no nucleus is listed.
    """

    tracks: list[Track]
    strides: list[int]
    sizes: list[float]
    ids: NDArray[np.int64]
    owners: NDArray[np.int64]
    next_number: int
    highest_id: int = 0

    @classmethod
    def of_memory(cls, memory: Any) -> "Cores":
        if memory is None:
            return cls([], [], [], np.zeros(0, np.int64), np.zeros(0, np.int64), 1)
        *counters, tracks, strides, sizes, packed = memory
        gaps, owners = np.frombuffer(zlib.decompress(packed.tobytes()), "<i8").reshape(2, -1)
        return cls([Track(*x) for x in tracks], strides, sizes, gaps.cumsum(), owners, *counters)

    @classmethod
    def memory_after(cls, used: int) -> list[Any] | None:
        """Returns a memory of nothing, whose numbers go on after those up to `used`."""
        return cls.of_memory(None)._replace(next_number=used + 1).memory() if used else None

    def memory(self) -> list[Any]:
        """The gaps between ids are small numbers, and so take about a byte each once packed."""
        gaps = self.ids.copy()
        gaps[1:] -= self.ids[:-1]
        packed = zlib.compress(np.concatenate([gaps, self.owners]).astype("<i8").tobytes(), 1)
        tracks = [list(track) for track in self.tracks]
        counters = self.next_number, self.highest_id
        return [*counters, tracks, self.strides, self.sizes, np.frombuffer(packed, np.uint8)]

    def owners_of(self, ids: NDArray[np.int64]) -> NDArray[np.int64]:
        """Returns the index of the track that holds each of these atoms, or -1."""
        if not len(self.ids):
            return np.full(len(ids), -1)
        places = np.minimum(self.ids.searchsorted(ids), len(self.ids) - 1)
        return np.where(self.ids.take(places) == ids, self.owners.take(places), -1)


def overlaps_of(
    before: Cores, owners: NDArray[np.int64], members: Members, ranks: Ranks
) -> dict[tuple[int, int], float]:
    """Returns the size that each earlier core has in each cluster. All ranks must call it.

    Args:
        owners: `before.owners_of` this rank's members.
    """
    known, count = np.flatnonzero(owners >= 0), max(len(members.sizes), 1)
    pairs, rows = np.unique(owners[known] * count + members.clusters[known], return_inverse=True)
    own = dict(zip(pairs.tolist(), np.bincount(rows, members.steps[known]).tolist(), strict=True))
    totals: Counter[int] = Counter()
    for of_rank in ranks.gather_objects(own):
        totals.update(of_rank)
    return {divmod(k, count): x * before.strides[k // count] / STEPS for k, x in totals.items()}


def cores_of(
    tracks: Sequence[Track],
    next_number: int,
    before: Cores,
    owners: NDArray[np.int64],
    members: Members,
    ranks: Ranks,
) -> Cores:
    """Returns the cores of this frame. A merged nucleus keeps its atoms. All ranks must call it."""
    clusters = np.array([track.cluster for track in tracks], np.int64)
    is_merged = np.array([track.merged_into != 0 for track in tracks], np.bool_)
    strides = np.ones(len(tracks), np.int64)
    strides[~is_merged] = _strides(members.counts[clusters[~is_merged]])
    of_cluster, of_earlier = np.full(len(members.sizes), -1), np.full(len(before.tracks) + 1, -1)
    of_cluster[clusters[~is_merged]] = np.flatnonzero(~is_merged)
    for index in np.flatnonzero(is_merged).tolist():
        of_earlier[tracks[index].earlier] = index
        strides[index] = before.strides[tracks[index].earlier]

    means = (members.sizes * STEPS / members.counts).take(members.clusters)
    indices = np.where(2 * members.steps >= means, of_cluster.take(members.clusters), -1)
    if is_merged.any():
        merged = of_earlier[owners]
        indices = np.where((merged >= 0) & (clusters[merged] == members.clusters), merged, indices)
    kept = np.flatnonzero(indices >= 0)
    if strides.max(initial=1) > 1:
        kept = kept[hashes_of(members.ids[kept]) % strides[indices[kept]] == 0]
    own = np.stack([members.ids[kept], indices[kept], members.steps[kept]])
    ids, indices, steps = np.concatenate(ranks.gather_objects(own), axis=1)
    order, sizes = np.lexsort((indices, ids)), np.bincount(indices, steps, len(tracks)) * strides
    kept_ids = ids[order], indices[order]
    return Cores(list(tracks), strides.tolist(), (sizes / STEPS).tolist(), *kept_ids, next_number)


def _strides(counts: NDArray[np.int64]) -> NDArray[np.int64]:
    """Returns strides that bring the nuclei with these numbers of atoms within MOST_ATOMS."""
    most = MOST_ATOMS
    while most > _LEAST_ATOMS and np.minimum(counts, most).sum() > MOST_ATOMS:
        most //= 2
    return np.array(
        [1 << ((count - 1) // most).bit_length() for count in counts.tolist()], np.int64
    )
