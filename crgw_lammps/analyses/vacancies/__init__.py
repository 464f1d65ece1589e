"""`vacancies yes`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from crgw_lammps.analyses import Analysis, FrameView, Listing, Reach, Total

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

PROBE_RANGE = 2.0  # A vacancy may be this many spacings from the atom that finds it.


@dataclass(frozen=True)
class Vacancies:
    """Empty crystal sites. Under MPI the count is global, and each is listed on one rank.

    Attributes:
        count: how many there are.
        positions: (m, 3) where they are.
        species: what is missing from each; "any" in a species-blind phase.
        labels: (m,) the phase of each.
        distances: (m,) from the environment of each to the reference with its centre removed.
    """

    count: int
    positions: NDArray[np.float64]
    species: tuple[str, ...]
    labels: NDArray[np.int32]
    distances: NDArray[np.float32]

    def __int__(self) -> int:
        return self.count


def impurity_notes(frame: FrameView, found: Vacancies) -> Iterator[str]:
    if found.count and frame.labelled.bystanders:
        yield (
            "molecules of a kind that no reference has are not seen, so a site that holds one "
            "counts as a vacancy; to see them, list a crystal that has that kind"
        )


class VacancySearch(Analysis):
    """Count the vacancies.

    Wherever a crystalline atom's nearest shell has an empty site, we put a probe there, and compare
    its surroundings with the references less their centre atom. The best probe at each place is
    kept. No reference configuration is needed.

    Outputs:
        vacancies: a `Vacancies`.
    """

    name = "vacancies"
    is_checked = False
    totals = (Total("vacancies", int),)
    listing = Listing(
        "vacancies", ("x", "y", "z", "species", "phase", "distance"), keyword="vacancy_file"
    )
    reach = Reach(spacings=PROBE_RANGE, environments=1)  # Each probe needs a whole environment.
    needs_details = True

    def compute(self, frame: FrameView) -> dict[str, Any]:
        from crgw_lammps.analyses.vacancies.search import find_vacancies

        found = find_vacancies(frame.labelled)
        frame.notes += impurity_notes(frame, found)
        if frame.has_output("vacancies") and frame.output("vacancies").count != found.count:
            frame.notes.append(
                "`vacancies yes` gives the count of vacancies, and differs from `defects yes`, "
                "which includes voids and loops; leave out `vacancies` to get that count"
            )
        return {"vacancies": found}

    def rows(self, listed: Vacancies, phases: Sequence[str]) -> Iterator[tuple[Any, ...]]:
        each = zip(listed.positions, listed.species, listed.labels, listed.distances, strict=True)
        for position, species, label, distance in each:
            yield *position, species, phases[label - 1], f"{distance:.4g}"

    def markers(self, result: Any) -> dict[str, NDArray[np.float64]]:
        return {"vacancy": result.vacancies.positions}
