"""Clusters of solid atoms. Every result has them, because the log and the trigger need them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from crgw_lammps.analyses import Analysis, Column, FrameView, Keyword, Reach
from crgw_lammps.errors import unknown

if TYPE_CHECKING:
    from crgw_lammps.classify.library import Library

# The default link, in units of the mean distance to the nearest shell. It falls in the gap after
# that shell in fcc, hcp, bcc, sc and diamond, and being above the mean it links any crystal.
LINK = 1.25


@dataclass(frozen=True)
class Cluster:
    """A connected set of solid atoms. With no solid, every number is 0.

    Attributes:
        size: the number of atoms.
        centre: their mean position, followed across periodic faces and wrapped into the cell.
        gyration: their root-mean-square distance from the centre.
        counts: the number of atoms of each phase.
    """

    size: int
    centre: tuple[float, float, float]
    gyration: float
    counts: Mapping[str, int]


class Clusters(Analysis):
    """Join the solid atoms into clusters. Those of a substrate are left out.

    Outputs:
        clusters: (n,) 0 for none and 1 for the largest. Of equal sizes, the lowest id is first.
        cluster_count: how many there are.
        largest: cluster 1, as a `Cluster`.
        link: the linking distance that was used.

    The last three are fields of `Result`, and have fixed places in the log.
    """

    name = "clusters"
    asked_by = "always"
    is_checked = False
    solid = Keyword(
        tuple, (), "The phases that form clusters. By default, all.", metavar="PHASE..."
    )
    link = Keyword(
        float,
        None,
        "Solid atoms closer than this share a cluster. By default, neighbours.",
        above=0,
        metavar="LENGTH",
    )
    columns = (Column("cluster", int, attribute="clusters"),)

    @property
    def reach(self) -> Reach:
        return Reach(distance=self.link or 0.0, keyword="link")

    def check_phases(self, phases: Sequence[str]) -> None:
        for name in self.solid:
            if name not in phases:
                raise unknown("solid phase", name, phases)

    def reference_notes(self, library: Library) -> Iterator[str]:
        from crgw_lammps.analyses.clusters.layer_gap import long_molecule_notes

        return long_molecule_notes(library.sites, is_link_given=self.link is not None)

    def compute(self, frame: FrameView) -> dict[str, Any]:
        from crgw_lammps.analyses.clusters.search import find_clusters

        return find_clusters(frame.labelled, self.solid or frame.phases, self.link)
