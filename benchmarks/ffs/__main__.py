"""Prints the tables of docs/ffs.md: python -m benchmarks.ffs PART [--minutes M] [--ranks N]

`brute` and `water` go on from where they were, in benchmarks/out/ffs.
"""

import argparse

from benchmarks.ffs.rates import against_brute_force, water
from benchmarks.ffs.thermostat import thermostat_error
from benchmarks.ffs.workers import many_workers, two_against_one

_MINUTES = {"brute": 5.0, "water": 180.0, "workers": 1.0, "model": 30.0}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=[*_MINUTES, "thermostat"])
    parser.add_argument("--minutes", type=float, help=f"of sampling; by default {_MINUTES}")
    parser.add_argument("--ranks", type=int, default=2, help="for `brute` and `water`")
    arguments = parser.parse_args()
    part, ranks = arguments.part, arguments.ranks
    if part == "thermostat":
        return thermostat_error()
    minutes = _MINUTES[part] if arguments.minutes is None else arguments.minutes
    if part in ("brute", "water"):
        (against_brute_force if part == "brute" else water)(minutes, ranks)
    else:
        (two_against_one if part == "workers" else many_workers)(minutes)


main()
