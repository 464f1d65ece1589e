"""Which cluster of this frame is which nucleus of the last one, from the atoms that they share.

A nucleus passes its number to the cluster that has most of its atoms. Where several pass to one
cluster, the one that brings most keeps its number, and the others have merged into it.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

# A nucleus and a cluster are related if they share this much of the smaller of the two.
_LEAST_SHARE = 0.25
# Nuclei that touch often part again. One that does so within this many frames gets its number back.
MERGED_FRAMES = 20


class Track(NamedTuple):
    """A nucleus that is followed.

    Attributes:
        cluster: the index of the cluster that it is in.
        is_listed: whether it has rows in the list. The largest cluster is followed even if not.
        merged_into: the number of the nucleus that it has merged into, or 0.
        merged_frames: how many frames ago that happened.
        earlier: its index among the tracks of the frame before, or -1 for a new one.
    """

    number: int
    cluster: int
    is_listed: bool
    merged_into: int = 0
    merged_frames: int = 0
    earlier: int = -1


class Lineage(NamedTuple):
    """The tracks of this frame, each event with its partner by number, and the next free number."""

    tracks: list[Track]
    events: dict[int, tuple[str, int]]
    next_number: int


def related(
    earlier_sizes: Sequence[float],
    overlaps: Mapping[tuple[int, int], float],
    sizes: Mapping[int, float],
) -> list[tuple[int, int]]:
    """Returns the pairs of a track and a cluster that share much, those that share most first."""
    return [
        (track, cluster)
        for (track, cluster), shared in sorted(overlaps.items(), key=lambda x: (-x[1], x[0]))
        if cluster in sizes and shared >= _LEAST_SHARE * min(earlier_sizes[track], sizes[cluster])
    ]


def follow(
    before: Sequence[Track],
    earlier_sizes: Sequence[float],
    overlaps: Mapping[tuple[int, int], float],
    sizes: Mapping[int, float],
    least: float,
    next_number: int,
) -> Lineage:
    """Gives a number to the largest cluster, and to each that is large enough.

    Args:
        earlier_sizes: the size of the atoms by which each of the tracks `before` is known.
        overlaps: by the indices of a track and a cluster, the size of those atoms in that cluster.
        sizes: by index and falling, the largest cluster and all that have half of `least`.
    """
    heirs: dict[int, int] = {}
    parents: dict[int, int] = {}
    for track, cluster in related(earlier_sizes, overlaps, sizes):
        if not before[track].is_listed or sizes[cluster] >= least / 2:
            heirs.setdefault(track, cluster)
        if before[track].is_listed:
            parents.setdefault(cluster, before[track].merged_into or before[track].number)
    claims: dict[int, list[int]] = {cluster: [] for cluster in sizes}
    # A nucleus also brings the atoms of those that have lately merged into it.
    brought: defaultdict[tuple[int, int], float] = defaultdict(float)
    for (track, cluster), shared in overlaps.items():
        for number in (before[track].number, before[track].merged_into):
            brought[number, cluster] += shared

    def standing(index: int) -> tuple[bool, bool, float]:
        track = before[index]
        return not track.is_listed, track.merged_into != 0, -brought[track.number, heirs[index]]

    for track in sorted(heirs, key=standing):
        claims[heirs[track]].append(track)

    tracks: list[Track] = []
    events = {
        track.number: ("dissolved", 0)
        for index, track in enumerate(before)
        if track.is_listed and not track.merged_into and index not in heirs
    }
    for place, (cluster, size) in enumerate(sizes.items()):
        first, *others = claims[cluster] or [-1]
        was = before[first] if first >= 0 else Track(next_number, cluster, is_listed=False)
        is_listed = was.is_listed or size >= least
        if place and not is_listed:
            continue
        next_number += first < 0
        tracks.append(Track(was.number, cluster, is_listed, earlier=first))
        if was.merged_into:
            events[was.number] = "split", was.merged_into
        elif is_listed and not was.is_listed:
            events[was.number] = ("split", parents[cluster]) if cluster in parents else ("born", 0)
        for index in others:
            other = before[index]
            if other.is_listed and not other.merged_into:
                events[other.number] = "merged", was.number
            if other.is_listed and other.merged_frames < MERGED_FRAMES:
                frames = other.merged_frames + 1
                tracks.append(Track(other.number, cluster, True, was.number, frames, index))
    return Lineage(tracks, events, next_number)
