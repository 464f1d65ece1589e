"""Released functions that the package no longer needs. `aliases.py` keeps their old paths."""

from collections.abc import Sequence

from crgw_lammps.recording.log_header import all_log_columns
from crgw_lammps.result import Result

VACANCY_COLUMNS = ("step", "x", "y", "z", "species", "phase", "distance")


def log_columns(phases: Sequence[str], vacancies: bool = False, sigma: bool = False) -> list[str]:
    """Returns the header of a log that has no other totals than these two."""
    return [*all_log_columns(phases, ()), *["vacancies"] * vacancies, *["sigma"] * sigma]


def vacancy_rows(step: int | None, result: Result) -> list[list[object]]:
    """Returns a row of VACANCY_COLUMNS for each of this rank's vacancies."""
    found = result.vacancies
    vacancies = zip(found.positions, found.species, found.labels, found.distances, strict=True)
    return [
        [step, *(f"{x:.7g}" for x in at), species, result.phases[label - 1], f"{fit:.4g}"]
        for at, species, label, fit in vacancies
    ]
