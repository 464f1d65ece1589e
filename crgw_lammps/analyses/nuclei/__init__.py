"""`nuclei yes`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from crgw_lammps.analyses import Analysis, Column, FrameView, Keyword, Listing, Reach, Total
from crgw_lammps.analyses.clusters import Clusters

if TYPE_CHECKING:
    from crgw_lammps.classify.library import Library


@dataclass(frozen=True)
class Nucleus:
    """One row of the list of nuclei. A nucleus that has ended has the size 0, and NaN elsewhere.

    Attributes:
        number: its lasting number.
        event: "born", "split", "merged" or "dissolved" on the frame where that happens, or "".
        partner: the number of the nucleus that it split from or merged into, or 0.
        size: the sum of the crystallinity of its atoms, which also weights the next three.
        centre: its mean position, followed across periodic faces.
        gyration: the root-mean-square distance from the centre.
        anisotropy: 0 for a ball or a disc, and 1 for a line. Only a compact one has it.
        shape: "compact", "rod", "slab" or "bulk", by in how many directions it spans the box.
        radius: of a ball or a cylinder of the same size, or half the thickness of a slab.
        contact: the part of its size that touches the substrate.
        counts: its labelled atoms, by phase.
    """

    number: int
    event: str
    partner: int
    size: float
    centre: tuple[float, float, float]
    gyration: float
    anisotropy: float
    shape: str
    radius: float
    contact: float
    counts: dict[str, int]


class Nuclei(Analysis):
    """Measure the nuclei, from the first embryo on, and follow them in time.

    Each atom has a crystallinity from 0 to 1. A cluster is a connected set of atoms for which it
    is above 0, and its size is their sum. `search.py` has the steps.

    Outputs:
        nucleus: (n,) the lasting number of each atom's nucleus, or 0.
        crystallinity: (n,) from 0 in a melt to 1 in a crystal, its surface included.
        nucleus_size, nucleus_id: the size and the number of the largest, however small.
        nuclei: how many have reached `least_nucleus`, and not yet fallen below half of it.
        nucleus_list: a `Nucleus` for each of those and for each that has just ended, by number.
        size_histogram: pairs of a rounded size and the number of clusters that have it.
    """

    name = "nuclei"
    is_checked = False
    remembers = True
    needs_fits = True
    solid, link = Clusters.solid, Clusters.link
    least_nucleus = Keyword(
        float, 10.0, "A nucleus is listed once it has this size.", above=0, metavar="ATOMS"
    )
    columns = (Column("nucleus", int), Column("crystallinity", float))
    totals = (
        Total("nucleus_size", float),
        Total("nucleus_id", int, is_plotted=False),
        Total("nuclei", int),
    )
    listing = Listing(
        "nucleus_list",
        (
            *("nucleus", "event", "partner", "size", "x", "y", "z"),
            *("gyration", "shape", "anisotropy", "radius", "contact"),
        ),
        per_phase=("count",),
        is_on_every_rank=True,
    )
    more_listings = (
        Listing("size_histogram", ("size", "count"), name="sizes", is_on_every_rank=True),
    )

    @property
    def reach(self) -> Reach:
        return Reach(environments=1)

    def reference_notes(self, library: Library) -> Iterator[str]:
        for phase, is_motif in zip(library.phases, library.matcher.is_motif, strict=False):
            if is_motif and phase in (self.solid or library.phases):
                yield f"{phase} is a finite motif and has no lattice, so it forms no nuclei"

    def compute(self, frame: FrameView) -> dict[str, Any]:
        from crgw_lammps.analyses.nuclei.search import find_nuclei

        return find_nuclei(frame, self.solid or frame.phases, self.link, self.least_nucleus)

    def first_memory(self, highest: Callable[[str], int]) -> Any:
        """A log that goes on must never have one number for two nuclei."""
        from crgw_lammps.analyses.nuclei.cores import Cores

        return Cores.memory_after(max(highest("nucleus"), highest("nucleus_id")))

    def rows(self, listed: Sequence[Nucleus], phases: Sequence[str]) -> Iterator[tuple[Any, ...]]:
        for one in listed:
            measures = *one.centre, one.gyration, one.shape, one.anisotropy, one.radius, one.contact
            # NaN is the one value that differs from itself, and it becomes an empty field.
            fields = (measure if measure == measure else "" for measure in measures)
            counts = (one.counts[phase] for phase in phases)
            yield one.number, one.event, one.partner or "", one.size, *fields, *counts
