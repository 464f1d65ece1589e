"""Prints the tables of docs/ffs.md: python -m benchmarks.ffs PART [--minutes M] [--ranks N]

`brute`, `water`, `example` and `coverage` go on from where they were, in benchmarks/out/ffs.
"""

import argparse

from benchmarks.ffs.coverage import coverage
from benchmarks.ffs.ensemble import against_weighted_ensemble
from benchmarks.ffs.example import six_seeds
from benchmarks.ffs.rates import against_brute_force, water
from benchmarks.ffs.thermostat import thermostat_error
from benchmarks.ffs.workers import many_workers, two_against_one

_MINUTES = {"brute": 5.0, "water": 180.0, "workers": 1.0, "model": 30.0}
_OF_FIXED_LENGTH = {
    "example": six_seeds,
    "coverage": coverage,
    "ensemble": against_weighted_ensemble,
    "thermostat": thermostat_error,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=[*_MINUTES, *_OF_FIXED_LENGTH])
    parser.add_argument("--minutes", type=float, help=f"of sampling; by default {_MINUTES}")
    parser.add_argument("--ranks", type=int, default=2, help="for `brute` and `water`")
    arguments = parser.parse_args()
    part, ranks = arguments.part, arguments.ranks
    if part in _OF_FIXED_LENGTH:
        return _OF_FIXED_LENGTH[part]()
    minutes = _MINUTES[part] if arguments.minutes is None else arguments.minutes
    if part in ("brute", "water"):
        (against_brute_force if part == "brute" else water)(minutes, ranks)
    else:
        (two_against_one if part == "workers" else many_workers)(minutes)


main()
