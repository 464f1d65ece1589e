"""Finding the nuclei of one frame, in four steps.

1. `crystallinity.py` gives each atom a number from 0 to 1.
2. `members.py` joins the atoms that are above 0 into clusters.
3. `lineage.py` numbers the large clusters, from the atoms that `cores.py` kept of the last frame.
4. `rows.py` measures those.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses import FrameView
from crgw_lammps.analyses.nuclei.cores import Cores, cores_of, overlaps_of
from crgw_lammps.analyses.nuclei.crystallinity import STEPS, crystallinity_of, has_strict_labels
from crgw_lammps.analyses.nuclei.lineage import follow
from crgw_lammps.analyses.nuclei.members import join_members
from crgw_lammps.analyses.nuclei.notes import crystallinity_notes, nucleus_notes, number_notes
from crgw_lammps.analyses.nuclei.rows import nucleus_rows


def find_nuclei(
    frame: FrameView, solid: Sequence[str], link: float | None, least: float
) -> dict[str, Any]:
    """Returns the outputs of `Nuclei`, and sets the frame's memory. All ranks must call it."""
    labelled, ranks = frame.labelled, frame.labelled.frame.domain.ranks
    crystallinity = crystallinity_of(labelled, solid)
    members = join_members(labelled, crystallinity, solid, link)
    sizes = _large_clusters(members.sizes, least / 2)

    before = Cores.of_memory(frame.memory)
    owners = before.owners_of(members.ids)
    overlaps = overlaps_of(before, owners, members, ranks) if before.tracks and sizes else {}
    lineage = follow(before.tracks, before.sizes, overlaps, sizes, least, before.next_number)
    if lineage.tracks:
        cores = cores_of(lineage.tracks, lineage.next_number, before, owners, members, ranks)
    else:
        cores = Cores.of_memory(None)._replace(next_number=lineage.next_number)
    highest_id = 0
    if any(track.is_listed for track in (*before.tracks, *lineage.tracks)):
        highest_id = -int(ranks.least(-labelled.frame.ids.max(initial=0, keepdims=True))[0])
    frame.memory = cores._replace(highest_id=highest_id).memory()

    whole = [track for track in lineage.tracks if not track.merged_into]
    of_cluster, numbers = np.zeros(len(members.sizes), np.int32), np.zeros(len(frame), np.int32)
    of_cluster[[track.cluster for track in whole]] = [track.number for track in whole]
    numbers[members.atoms] = of_cluster.take(members.clusters)
    rows = nucleus_rows(labelled, crystallinity, members, lineage)
    frame.notes += crystallinity_notes(labelled, crystallinity)
    frame.notes += nucleus_notes(rows, before, least, has_strict_labels(labelled))
    frame.notes += number_notes(rows, before, overlaps, sizes, highest_id)
    return {
        "nucleus": numbers,
        "crystallinity": crystallinity.steps.astype(np.float32) / STEPS,
        "nucleus_size": next(iter(sizes.values()), 0.0),
        "nucleus_id": whole[0].number if whole else 0,
        "nuclei": sum(track.is_listed for track in whole),
        "nucleus_list": rows,
        "size_histogram": _histogram(members.sizes),
    }


def _large_clusters(sizes: NDArray[np.float64], least: float) -> dict[int, float]:
    """Returns the size of the largest cluster and of all that have `least`, by index, falling."""
    order = np.argsort(-sizes, kind="stable")[: max(np.count_nonzero(sizes >= least), 1)]
    return dict(zip(order.tolist(), sizes[order].tolist(), strict=True))


def _histogram(sizes: NDArray[np.float64]) -> tuple[tuple[int, int], ...]:
    rounded, counts = np.unique((sizes[sizes >= 0.5] + 0.5).astype(np.int64), return_counts=True)
    return tuple(zip(rounded.tolist(), counts.tolist(), strict=True))
