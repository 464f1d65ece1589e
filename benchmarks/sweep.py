"""Moves each constant of `tolerance auto` down and up: python -m benchmarks.sweep

For each setting it prints the shortfall: by how many points the cases miss their goals, in sum.
The materials that the constants are tuned on are summed apart from the others.
"""

from collections.abc import Iterator
from functools import cache

from benchmarks.cases import GROUPS, Case
from benchmarks.speed.timing import table
from crgw_lammps import Classifier
from crgw_lammps.classify.constants import AUTO, TOLERANCES, Tolerance

TRIED = {
    "own_threshold_power": (0.5, 1.25),
    "vote_power": (1.0, 6.0),
    "rounds": (2, 4),
    "other_phase_votes": (0.0, 1.0),
    "tie_limit": (0.7, 9.0),
    "noise_factor": (1.1, 1.5),
    "noise_offset": (0.01, 0.03),
    "least_sigma": (0.0, 0.04),
    "neighbour_allowance": (0.2, 0.8),
    "largest_strain": (1e-9, 0.2),
    "least_support": (0.0, 0.55),
}


@cache
def classifier_for(refs: tuple[str, ...]) -> Classifier:
    return Classifier(refs)


def scores(cases: list[Case], constants: Tolerance) -> list[float]:
    TOLERANCES["auto"] = constants
    classifier_for.cache_clear()  # A classifier keeps the constants that it first read.
    try:
        return [
            case.score([classifier_for(tuple(case.refs)).classify(f).labels for f in case.frames])
            for case in cases
        ]
    finally:
        TOLERANCES["auto"] = AUTO


def settings() -> Iterator[tuple[str, Tolerance]]:
    yield "as chosen", AUTO
    for name, values in TRIED.items():
        for value in values:
            yield (
                f"`{name}` {value:.3g} for {getattr(AUTO, name):g}",
                AUTO._replace(**{name: value}),
            )


def main() -> None:
    cases, rows = [case for group in GROUPS.values() for case in group()], []
    for name, constants in settings():
        short = list(map(Case.shortfall, cases, scores(cases, constants)))
        tuning = sum(x for case, x in zip(cases, short, strict=True) if case.is_for_tuning)
        others = sum(x for case, x in zip(cases, short, strict=True) if not case.is_for_tuning)
        worst = cases[short.index(max(short))].name if max(short) else ""
        rows.append((name, f"{tuning:.1f}", f"{others:.1f}", worst))
    table(("setting", "shortfall, tuning materials", "the others", "the largest is in"), *rows)


if __name__ == "__main__":
    main()
