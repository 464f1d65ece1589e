"""Prints the tables of docs/speed.md: python -m benchmarks.speed [PART ...] [--lmp PATH]"""

import argparse
import shutil
from functools import partial

from benchmarks.speed.dislocations import dislocations
from benchmarks.speed.identifying import identifying
from benchmarks.speed.kernel import against_limits, against_rivals
from benchmarks.speed.many_phases import many_phases
from benchmarks.speed.overhead import overhead
from benchmarks.speed.reading import reading
from benchmarks.speed.scaling import messages, more_atoms, two_against_one
from benchmarks.speed.small import small_systems
from benchmarks.speed.startup import start_up


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="by default, all")
    parser.add_argument(
        "--lmp",
        default=shutil.which("lmp", path="/usr/bin"),
        help="a LAMMPS with the PYTHON package",
    )
    arguments = parser.parse_args()
    parts = {
        "rivals": against_rivals,
        "limits": against_limits,
        "overhead": partial(overhead, arguments.lmp),
        "small": small_systems,
        "phases": many_phases,
        "parallel": two_against_one,
        "size": more_atoms,
        "start": start_up,
        "reading": reading,
        "messages": messages,
        "identify": identifying,
        "dislocations": dislocations,
    }
    if not parts.keys() >= set(arguments.parts):
        parser.error(f"the parts are {', '.join(parts)}")
    for name in arguments.parts or parts:
        parts[name]()


main()
