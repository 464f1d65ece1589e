"""Some fifty phases at once: the elemental crystals among the AFLOW prototypes in pymatgen."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import ase
import ase.io
import numpy as np

from benchmarks.speed.timing import copper, median_times, table
from crgw_lammps import Classifier
from crgw_lammps.compile.cache import cache_folder

_NOISE, _ATOMS = 0.04, 500  # Along each axis, in nearest-neighbour distances.
_SET_UP = """
import sys, time
from crgw_lammps import Classifier
import ase.build
start = time.perf_counter()
Classifier(sys.argv[1:], threads=1).classify(ase.build.bulk("Cu"))
print(time.perf_counter() - start)
"""


def _elemental_crystals() -> list[ase.Atoms]:
    """All as copper, and each once."""
    from pymatgen.analysis.structure_matcher import StructureMatcher
    from pymatgen.core import Structure

    from benchmarks.catalogue import aflow_library

    matcher, kept = StructureMatcher(ltol=0.05, stol=0.1, angle_tol=3, attempt_supercell=True), []
    for crystal in (Structure.from_dict(entry["snl"]) for entry in aflow_library()):
        if len(crystal.composition) == 1:
            crystal.replace_species({crystal.species[0]: "Cu"})
            kept += [] if any(matcher.fit(crystal, other) for other in kept) else [crystal]
    return [
        ase.Atoms(["Cu"] * len(x), x.cart_coords, cell=x.lattice.matrix, pbc=True) for x in kept
    ]


def _shaken(crystal: ase.Atoms) -> ase.Atoms:
    edge = (_ATOMS * crystal.get_volume() / len(crystal)) ** (1 / 3)
    block = crystal.repeat(
        np.maximum(edge * crystal.cell.reciprocal().lengths(), 1).round().astype(int)
    )
    others = range(1, len(block))
    block.rattle(_NOISE * block.get_distances(0, others, mic=True).min(), seed=0)
    return block


def many_phases() -> None:
    crystals = _elemental_crystals()
    with tempfile.TemporaryDirectory() as folder:
        # A name that no earlier run has had, so that the first set-up finds nothing on disk.
        names = [f"p{number}_{os.getpid()}" for number in range(len(crystals))]
        specs = [f"{name}={Path(folder, name)}.extxyz" for name in names]
        for spec, crystal in zip(specs, crystals, strict=True):
            ase.io.write(spec.partition("=")[2], crystal)
        few, metal = Classifier(["fcc", "hcp", "bcc"], threads=1), copper("warm", 2)
        few.classify(metal)
        started, command = time.time(), [sys.executable, "-c", _SET_UP, *specs]
        first, cached = (float(subprocess.check_output(command)) for _ in range(2))
        classifier = Classifier(specs, threads=1)
    blocks = list(map(_shaken, crystals))
    right = [np.mean(classifier.classify(x).labels == k) for k, x in enumerate(blocks, start=1)]
    tasks = {
        "many": lambda: list(map(classifier.classify, blocks)),
        "few": lambda: few.classify(metal),
    }
    times = median_times(tasks, 3)
    each = times["many"] / sum(map(len, blocks))
    stored = max(
        (cache_folder() / "libraries").glob("[!.]*"), key=lambda path: path.stat().st_mtime
    )
    assert stored.stat().st_mtime > started
    table(
        (f"{len(crystals)} phases, {len(classifier.sites)} sites", "value"),
        ("set-up", f"{first:.0f} s"),
        ("set-up, once cached", f"{cached:.1f} s"),
        ("the cached file", f"{stored.stat().st_blocks / 2048:.0f} MiB"),
        ("time an atom", f"{1e6 * each:.0f} µs"),
        ("over that with fcc, hcp and bcc", f"{each / times['few'] * len(metal):.0f}"),
        ("atoms that get their own phase", f"{np.mean(right):.1%}"),
    )
    stored.unlink()
