"""`defects yes`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from crgw_lammps.analyses import Analysis, Column, FrameView, Listing, Reach, Total
from crgw_lammps.analyses.vacancies import impurity_notes

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from crgw_lammps.classify.library import Library

KINDS = ("vacancy", "interstitial", "antisite")
DEFECT_RANGE = 2.6  # The lattice is measured this many spacings around a point defect.


@dataclass(frozen=True)
class DefectList:
    """Point defects. Under MPI each is listed on one rank.

    Attributes:
        kinds: "vacancy", "interstitial" or "antisite".
        positions: (m, 3) the site that is empty, shared or wrongly taken.
        species: what is missing, extra or in the wrong place; "any" if no reference has species.
        labels: (m,) the phase around each.
    """

    kinds: tuple[str, ...]
    positions: NDArray[np.float64]
    species: tuple[str, ...]
    labels: NDArray[np.int32]


class Defects(Analysis):
    """Count vacancies, interstitials and antisites.

    Disturbed atoms form regions. The lattice of the crystal around each small region is continued
    through it, and the atoms on each site are counted. No reference configuration is needed.

    Outputs:
        defects: (n,) 1 beside a vacancy, 2 in an interstitial, 3 for an antisite, or else 0.
        vacancies: a `Vacancies`, whose distances are NaN.
        interstitials, antisites: how many there are.
        defect_list: a `DefectList` of all three kinds.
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
    )
    totals = (Total("vacancies", int), Total("interstitials", int), Total("antisites", int))
    listing = Listing(
        "defect_list",
        ("kind", "x", "y", "z", "species", "phase"),
        keyword="defect_file",
        sort_key=lambda row: (KINDS.index(row[0]), *row[1:]),
    )
    reach = Reach(spacings=DEFECT_RANGE)
    needs_details = True

    def compute(self, frame: FrameView) -> dict[str, Any]:
        from crgw_lammps.analyses.defects.search import find_defects

        found = find_defects(frame.labelled)
        frame.notes += impurity_notes(frame, found["vacancies"])
        return found

    def rows(self, listed: DefectList, phases: Sequence[str]) -> Iterator[tuple[Any, ...]]:
        each = zip(listed.kinds, listed.positions, listed.species, listed.labels, strict=True)
        for kind, position, species, label in each:
            yield kind, *position, species, phases[label - 1]

    def markers(self, result: Any) -> dict[str, NDArray[np.float64]]:
        return {"vacancy": result.vacancies.positions}

    def reference_notes(self, library: Library) -> Iterator[str]:
        import numpy as np

        for ordered, blind in np.take(library.phases, np.argwhere(library.listed_refines)):
            yield (
                f"an antisite of '{ordered}' is labelled '{blind}' and may not be counted; to "
                f"count antisites, leave '{blind}' out"
            )
