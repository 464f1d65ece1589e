"""Run under mpiexec by test_microstructure_on_ranks.py. It prints what differs from one rank."""

import sys
from pathlib import Path

import numpy as np
from mpi4py import MPI

sys.path.insert(0, str(Path(__file__).parents[1]))
from analyses.damage import bicrystal, with_loop
from analyses.volterra import COPPER, IRON, ball_with_loop, rod
from crystals import METALS, shaken
from parallel.splits import shuffled_shares

from crgw_lammps import Classifier
from crgw_lammps.parallel.ranks import Ranks
from crgw_lammps.recording.lists import list_text

WORLD, RANDOM = MPI.COMM_WORLD, np.random.default_rng(0)
CLASSIFIER = Classifier(METALS, dislocations=True)


def outputs(atoms, comm):
    result, analysis = CLASSIFIER.classify(atoms, comm=comm), CLASSIFIER.analyses[-1]
    texts = [list_text(analysis, one, result, Ranks(comm), [0]) for one in analysis.listings]
    return result.cores, (len(result.dislocations), result.totals(), result.notes, texts)


SPLIT = [(-7, (1 / 3, -1 / 6, -1 / 6)), (7, (1 / 6, -1 / 3, 1 / 6))]
SAMPLES = {
    "periodic loop": with_loop(11)[0],
    "thin and noiseless": rod(IRON, (0.5,) * 3, (1, -1, 0), [(0, (0.5,) * 3)], periods=1)[0],
    "partials": shaken(rod(COPPER, (1, -1, 0), (1, 1, 1), SPLIT, periods=4, height=1)[0], 0.2),
    "Frank loop": shaken(ball_with_loop(COPPER, (1 / 3,) * 3, (1, 1, 1), 12, 0.01), 0.2),
    "network": bicrystal(8, (0.1, 0.2, 1), radius=27),
}
for name, atoms in SAMPLES.items():
    cores, rest = outputs(atoms, None)
    for split, mine in shuffled_shares(atoms, WORLD, RANDOM):
        own_cores, own_rest = outputs(atoms[mine], WORLD)
        differing = WORLD.allreduce(np.count_nonzero(own_cores != cores[mine]))
        if WORLD.rank == 0:
            print(
                name,
                split,
                differing,
                "same" if own_rest == rest and rest[0] else own_rest[:3],
                sep=";",
            )
