"""Run under mpiexec by test_ranks.py. Each rank writes what it found to a file of its own."""

import json
from pathlib import Path

import numpy as np
from ase.build import bulk
from mpi4py import MPI

from crgw_lammps import Classifier
from crgw_lammps.analyses.margin import Margin
from crgw_lammps.parallel.ranks import Ranks

WORLD = MPI.COMM_WORLD
IS_LAST = WORLD.rank == WORLD.size - 1


def outcome(action):
    try:
        return action()
    except Exception as error:
        return f"{type(error).__name__}: {error}"


def species():
    """Zr comes first and has the higher atomic number, so no other numbering gives these labels."""
    atoms = bulk("ZrO2", "fluorite", a=5.1, cubic=True).repeat(3)
    atoms.rattle(0.03, seed=1)
    slabs = (atoms.get_scaled_positions()[:, 0] * WORLD.size).astype(int)
    owners = {
        "blocks": np.arange(len(atoms)) * WORLD.size // len(atoms),
        "by element": (atoms.symbols == "O") * (WORLD.size - 1),
        "first rank empty": np.full(len(atoms), WORLD.size - 1),
        "slabs, with ids": slabs,
        "oxygen first, with ids": (atoms.symbols == "Zr") * (WORLD.size - 1),
    }
    classifiers = [
        Classifier(["fluorite:1,2"]),
        Classifier(["fcc"], only=[1]),
        Classifier(["fluorite:Ca,F"], types=["Ca", "F"]),
        Classifier(["fluorite:Zr,O"]),
    ]
    found = {}
    for name, owner in owners.items():
        if "ids" in name:
            atoms.set_array("id", np.arange(1, len(atoms) + 1))
        mine = atoms[owner == WORLD.rank]
        found[name] = [list(c.classify(mine, comm=WORLD).counts.values()) for c in classifiers]
    return found


def errors():
    atoms = bulk("Cu", cubic=True).repeat(4)
    mine = atoms[WORLD.rank :: WORLD.size]
    classifier, other_cell = Classifier(["fcc"], outputs=["margin"]), mine.copy()
    other_cell.cell *= 1 + IS_LAST

    def late_failure():
        working = Margin.compute
        Margin.compute = lambda self, frame: 1 / 0 if IS_LAST else working(self, frame)
        try:
            classifier.classify(mine, comm=WORLD)
        finally:
            Margin.compute = working

    def failing_receiver():
        ranks = Ranks(WORLD)
        with ranks.together():
            ranks.send_to_first(bytes(1 << 20), lambda _: Path("no/such/file").read_text())

    actions = {
        "select": lambda: classifier.classify(
            mine, select=np.ones(len(mine) + IS_LAST, bool), comm=WORLD
        ),
        "atoms": lambda: classifier.classify(None if IS_LAST else mine, comm=WORLD),
        "cell": lambda: classifier.classify(other_cell, comm=WORLD),
        "late": late_failure,
        "receiver": failing_receiver,
        "afterwards": lambda: classifier.classify(mine, comm=WORLD).counts["fcc"],
    }
    return {name: outcome(action) for name, action in actions.items()}


Path(f"{WORLD.rank}.json").write_text(json.dumps({"species": species(), "errors": errors()}))
