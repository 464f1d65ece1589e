"""The rows of the list of nuclei."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.nuclei import Nucleus
from crgw_lammps.analyses.nuclei.crystallinity import STEPS, Crystallinity
from crgw_lammps.analyses.nuclei.lineage import Lineage, Track
from crgw_lammps.analyses.nuclei.members import Members, sums_by_set
from crgw_lammps.analyses.nuclei.radius import atomic_volumes, radius_of
from crgw_lammps.analyses.nuclei.shapes import fractions_of, shapes_of
from crgw_lammps.classify.labelled import LabelledFrame

# By dimension, the shape that spans 0, 1, 2 or 3 periodic directions.
_SHAPES = {2: ("compact", "slab", "bulk"), 3: ("compact", "rod", "slab", "bulk")}


def nucleus_rows(
    labelled: LabelledFrame, crystallinity: Crystallinity, members: Members, lineage: Lineage
) -> tuple[Nucleus, ...]:
    """Returns the listed nuclei and those that have just ended. All ranks must call it."""
    listed = [track for track in lineage.tracks if track.is_listed and not track.merged_into]
    rows = [*_measured(labelled, crystallinity, members, listed, lineage.events)] if listed else []
    for number, (event, partner) in lineage.events.items():
        if event in ("merged", "dissolved"):
            unknown = dict.fromkeys(("gyration", "anisotropy", "radius", "contact"), math.nan)
            counts = dict.fromkeys(labelled.method.library.phases, 0)
            nowhere = math.nan, math.nan, math.nan
            rows.append(
                Nucleus(number, event, partner, 0.0, nowhere, shape="", counts=counts, **unknown)
            )
    return tuple(sorted(rows, key=lambda row: row.number))


def _measured(
    labelled: LabelledFrame,
    crystallinity: Crystallinity,
    members: Members,
    listed: Sequence[Track],
    events: Mapping[int, tuple[str, int]],
) -> Iterator[Nucleus]:
    domain, phases, count = labelled.frame.domain, labelled.method.library.phases, len(listed)
    of_cluster = np.full(len(members.sizes), -1)
    of_cluster[[track.cluster for track in listed]] = np.arange(count)
    members = members.of_rows(np.flatnonzero(of_cluster.take(members.clusters) >= 0))
    sets = of_cluster.take(members.clusters)
    fractions = fractions_of(domain, members)
    shapes = shapes_of(labelled.frame, fractions, members, sets, count)
    volumes = atomic_volumes(labelled, crystallinity.disorder, fractions, members, sets, count)
    width = len(phases) + 1
    own = np.bincount(sets * width + labelled.labels[members.atoms], minlength=count * width)
    counts = domain.ranks.sum(own).reshape(count, width)[:, 1:].tolist()
    contacts = np.zeros(count)
    if (is_substrate := labelled.frame.is_substrate) is not None:
        touching = members.steps * crystallinity.shell.holds(is_substrate)[members.atoms]
        contacts = domain.ranks.sum(sums_by_set(sets, touching[None], count))[:, 0] / STEPS
    for index, track in enumerate(listed):
        size, box = float(members.sizes[track.cluster]), domain.box
        spanned, tensor = shapes.spanned[index], shapes.tensors[index]
        event, partner = events.get(track.number, ("", 0))
        yield Nucleus(
            number=track.number,
            event=event,
            partner=partner,
            size=size,
            centre=tuple(shapes.centres[index].tolist()),
            gyration=math.sqrt(tensor.trace()),
            anisotropy=math.nan if len(spanned) else _anisotropy(tensor, box.dimension),
            shape=_SHAPES[box.dimension][len(spanned)],
            radius=radius_of(size * volumes[index], box.dimension, spanned, tensor),
            contact=float(contacts[index]),
            counts=dict(zip(phases, counts[index], strict=True)),
        )


def _anisotropy(tensor: NDArray[np.float64], dimension: int) -> float:
    """Returns the relative shape anisotropy of a gyration tensor."""
    if not (trace := float(tensor.trace())):
        return 0.0
    return max((dimension * float(np.square(tensor).sum()) / trace**2 - 1) / (dimension - 1), 0.0)
