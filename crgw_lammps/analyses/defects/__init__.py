"""`defects yes`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from crgw_lammps.analyses import Analysis, Column, FrameView, Listing, Reach, Total
from crgw_lammps.analyses.vacancies import impurity_notes

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

KINDS = ("vacancy", "interstitial", "antisite")
DEFECT_RANGE = 2.6  # A lattice is first fitted this many spacings around one atom.
UNRESOLVED_NOTE = (
    "defects are not counted at surfaces, boundaries, faults and dislocations, or in a melt; "
    "`unresolved` gives the number of such atoms, and `uncounted` marks them"
)


@dataclass(frozen=True)
class DefectList:
    """Point defects. Under MPI each is listed on one rank.

    Attributes:
        kinds: "vacancy", "interstitial" or "antisite".
        positions: (m, 3) the site that is empty, shared or wrongly taken. An interstitial that
            shares a site with another species has its own position.
        species: what is missing, extra or in the wrong place; "any" if nothing tells them apart.
        labels: (m,) the phase around each.
        clusters: (m,) the number of its `DefectCluster`, or 0 if it is alone.
    """

    kinds: tuple[str, ...]
    positions: NDArray[np.float64]
    species: tuple[str, ...]
    labels: NDArray[np.int32]
    clusters: NDArray[np.int32] | None = None


class DefectCluster(NamedTuple):
    """Two or more vacancies and interstitials that are close, such as a void or a loop.

    Attributes:
        cluster: its number, from 1 for the largest.
        kind: "vacancy" or "interstitial" by which it has more of, or "mixed" for equally many.
        size: by how many. A tetrahedron or a loop also has pairs of both, which cancel.
        x, y, z: the mean of its sites, followed across periodic faces.
    """

    cluster: int
    kind: str
    size: int
    vacancies: int
    interstitials: int
    x: float
    y: float
    z: float


class Defects(Analysis):
    """Count vacancies, interstitials and antisites.

    The lattice of each grain is continued through it, and the atoms on each site are counted. No
    reference configuration is needed. `search.py` has the steps.

    Outputs:
        defects: (n,) 1 beside a vacancy, 2 in an interstitial, 3 for an antisite, or else 0.
        vacancies: a `Vacancies`, whose distances are NaN.
        interstitials, antisites: how many there are.
        unresolved, is_unresolved: how many atoms are where nothing can be counted, and (n,) which.
        defect_list: a `DefectList` of all three kinds.
        defect_clusters: a `DefectCluster` for each, largest first. Every rank has them all.
    """

    name = "defects"
    is_checked = False
    columns = (
        Column(
            "defect",
            int,
            attribute="defects",
            legend=("none", "beside a vacancy", "interstitial", "antisite"),
        ),
        Column("uncounted", int, attribute="is_unresolved", legend=("counted", "unresolved")),
    )
    totals = (
        Total("vacancies", int),
        Total("interstitials", int),
        Total("antisites", int),
        Total("unresolved", int, unit="atoms"),
    )
    listing = Listing(
        "defect_list",
        ("kind", "x", "y", "z", "species", "phase", "cluster"),
        keyword="defect_file",
        sort_key=lambda row: (KINDS.index(row[0]), *row[1:]),
    )
    more_listings = (
        Listing(
            "defect_clusters",
            DefectCluster._fields,
            name="defect_clusters",
            keyword="defect_cluster_file",
            is_on_every_rank=True,
            digits=6,
        ),
    )
    reach = Reach(spacings=DEFECT_RANGE)
    needs_fits = True

    def compute(self, frame: FrameView) -> dict[str, Any]:
        from crgw_lammps.analyses.defects.search import find_defects

        found = find_defects(frame)
        frame.notes += impurity_notes(frame, found["vacancies"])
        if found["unresolved"]:
            frame.notes.append(UNRESOLVED_NOTE)
        return found

    def rows(self, listed: DefectList, phases: Sequence[str]) -> Iterator[tuple[Any, ...]]:
        for kind, position, species, label, cluster in zip(*vars(listed).values(), strict=True):
            yield kind, *position, species, phases[label - 1], cluster

    def markers(self, result: Any) -> dict[str, NDArray[np.float64]]:
        return {"vacancy": result.vacancies.positions}
