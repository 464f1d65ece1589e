"""Lasting numbers for grains. They follow the atoms, by the same rules as those of nuclei."""

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses import FrameView
from crgw_lammps.analyses.nuclei.cores import Cores, cores_of, overlaps_of
from crgw_lammps.analyses.nuclei.crystallinity import STEPS
from crgw_lammps.analyses.nuclei.lineage import follow
from crgw_lammps.analyses.nuclei.members import Members

_LEAST_KEPT = 0.6  # From one frame to the next, at least this share of the atoms keeps its grain.


def lasting_numbers(
    frame: FrameView, grains: NDArray[np.int32], sizes: NDArray[np.int64]
) -> NDArray[np.int64]:
    """Returns the number of each grain, and sets the frame's memory. All ranks must call it.

    Args:
        grains: (n,) from 1 for the largest, whose size is the first of `sizes`.
    """
    ranks, atoms = frame.labelled.frame.domain.ranks, np.flatnonzero(grains)
    indices, weights = grains[atoms].astype(np.int64) - 1, np.full(len(atoms), STEPS, np.int64)
    members = Members(atoms, frame.ids[atoms], indices, weights, sizes.astype(float), sizes, 0, 0)
    before = Cores.of_memory(frame.memory)
    owners = before.owners_of(members.ids)
    overlaps = overlaps_of(before, owners, members, ranks)
    by_index = dict(enumerate(members.sizes.tolist()))
    tracks, _, next_number = follow(
        before.tracks, before.sizes, overlaps, by_index, 1, before.next_number
    )
    frame.memory = cores_of(tracks, next_number, before, owners, members, ranks).memory()

    numbers = np.zeros(len(sizes), np.int64)
    for track in tracks:
        if not track.merged_into:
            numbers[track.cluster] = track.number
    kept = sum(overlaps.get((track.earlier, track.cluster), 0) for track in tracks)
    if before.tracks and kept < _LEAST_KEPT * min(sum(before.sizes), sizes.sum()):
        frame.notes.append(
            "many atoms changed their grain within one frame; if the frames are too far apart or "
            "the atoms do not keep their ids, the numbers of the grains do not last"
        )
    return numbers
