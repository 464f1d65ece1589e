"""How long `identify` takes, as a multiple of classifying the same atoms."""

from functools import partial

from benchmarks.rivals import METALS
from benchmarks.speed.timing import copper, median_times, table
from crgw_lammps import Classifier
from crgw_lammps.identify import identify


def identifying() -> None:
    classifier, rows = Classifier(METALS), []
    for state, repeats in (("warm", (2, 2, 1)), ("liquid", (2, 2, 1)), ("warm", (11, 11, 10))):
        atoms = copper(state, repeats)
        tasks = {
            "identify": partial(identify, atoms),
            "classify": partial(classifier.classify, atoms),
        }
        times = median_times(tasks, rounds=3)
        ratio = times["identify"] / times["classify"]
        rows.append((f"Cu, {state}", len(atoms), f"{times['identify']:.1f}", f"{ratio:.0f}"))
    table(("system", "atoms", "seconds", "over classifying"), *rows)
