"""Run under mpiexec by test_microstructure_on_ranks.py. It prints what differs from one rank."""

import sys
from itertools import zip_longest
from pathlib import Path

import numpy as np
from ase.cluster import Icosahedron
from mpi4py import MPI

sys.path.insert(0, str(Path(__file__).parents[1]))
from analyses.damage import bent_bar, bicrystal, damaged, with_loop
from crystals import CELLS, METALS, shaken, stacking
from parallel.splits import shuffled_shares

from crgw_lammps import Classifier
from crgw_lammps.parallel.ranks import Ranks
from crgw_lammps.recording.lists import list_text

WORLD, RANDOM = MPI.COMM_WORLD, np.random.default_rng(0)
CLASSIFIER = Classifier(
    METALS, defects=True, faults=True, grains=True, fill_grains=True, grain_size=30
)


def with_holes(atoms, share=0.02):
    return atoms[RANDOM.random(len(atoms)) > share]


def with_void():
    atoms = CELLS["fcc"].repeat(8)
    return shaken(atoms[atoms.get_distances(0, range(len(atoms)), mic=True) > 9], 0.05)


def outputs(atoms, comm):
    """Returns the columns, and then the totals, the notes and the lists as text."""
    result, ranks = CLASSIFIER.classify(atoms, comm=comm), Ranks(comm)
    lists = [(one, listing) for one in CLASSIFIER.analyses for listing in one.listings]
    texts = [list_text(one, listing, result, ranks, []) for one, listing in lists]
    columns = result.columns()
    table = np.column_stack([columns[name] for name in ("defect", "uncounted", "fault", "grain")])
    return table, [
        result.totals(),
        result.notes,
        *b",".join(texts).replace(b"\n", b",").split(b","),
    ]


def first_difference(ones, others):
    """Rounding in the matches can change the last digit of a list."""
    for one, other in zip_longest(ones, others):
        if one != other and not (isinstance(one, bytes) and abs(float(one) - float(other)) < 2e-4):
            return one, other
    return "same"


SAMPLES = {
    "dense": damaged(CELLS["bcc"].repeat((9, 7, 2)), 0.05, 0.05, RANDOM),
    "void": with_void(),
    "loop": with_loop(11)[0],
    "bicrystal": with_holes(bicrystal(9, (1, 0.2, 0))),
    "bent": with_holes(bent_bar(40)),
    "faults": with_holes(shaken(stacking("ABCABCABACABCABCABABCABC").repeat((6, 6, 1)), 0.1)),
    "icosahedron": shaken(Icosahedron("Cu", 9), 0.05),
}
for name, atoms in SAMPLES.items():
    table, rest = outputs(atoms, None)
    for split, mine in shuffled_shares(atoms, WORLD, RANDOM):
        own_table, own_rest = outputs(atoms[mine], WORLD)
        differing = WORLD.allreduce(np.count_nonzero(own_table != table[mine]))
        if WORLD.rank == 0:
            print(
                name,
                split,
                differing,
                first_difference(own_rest, rest),
                sep=";",
            )
