"""What `dislocations yes` costs: against OVITO's DXA, against the labels alone, and in memory."""

import tracemalloc
from functools import partial

import ase

from benchmarks.dislocations.tangles import tangle
from benchmarks.rivals import METALS, dxa, prepared
from benchmarks.snapshots import MATERIALS, MELTING_POINTS, snapshot
from benchmarks.speed.timing import copper, least_cpu_times, table
from crgw_lammps import Classifier


def _bytes_an_atom(classifier: Classifier, atoms: ase.Atoms) -> float:
    tracemalloc.start()
    classifier.classify(atoms)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / len(atoms)


def dislocations() -> None:
    labels, lines = (Classifier(METALS, threads=1, dislocations=x) for x in (False, True))
    samples = {f"Cu, no defect, {state}": copper(state) for state in ("cold", "melting")}
    samples["Fe, no defect, melting"] = snapshot("Fe", MELTING_POINTS["Fe"]).repeat(4)
    for element in ("Cu", "Fe", "Mg"):
        for state, is_hot in (("cold", False), ("hot", True)):
            samples[f"{element}, deformed, {state}"] = tangle(element, is_hot)
    rows = []
    for name, atoms in samples.items():
        tasks = {
            "labels": partial(labels.classify, atoms),
            "lines": partial(lines.classify, atoms),
            "DXA": partial(dxa, prepared(atoms), MATERIALS[name[:2]].structure),
        }
        alone, both, theirs = least_cpu_times(tasks, 5).values()
        count, memory = len(lines.classify(atoms).dislocations), _bytes_an_atom(lines, atoms)
        rows.append((name, count, f"{both / theirs:.2f}", f"{both / alone:.2f}", f"{memory:.0f}"))
    table(("sample", "lines", "time over DXA's", "over the labels'", "peak bytes an atom"), *rows)
