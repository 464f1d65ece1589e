"""Balls of crystal in disorder. As a program under MPI, it compares splits with the serial run."""

import numpy as np
from ase.build import bulk

from crgw_lammps import Classifier

LATTICE = bulk("Cu", cubic=True).repeat((14, 7, 7))
EDGES = LATTICE.cell.lengths()


def islands(*balls, seed=0, shift=(0, 0, 0)):
    """Each ball is its x and its radius. The atoms outside are thrown far off their sites."""
    random, atoms = np.random.default_rng(seed), LATTICE.copy()
    is_solid = np.zeros(len(atoms), bool)
    for x, radius in balls:
        offsets = atoms.positions - [x, 0, 0]
        is_solid |= np.linalg.norm(offsets - EDGES * np.round(offsets / EDGES), axis=1) < radius
    atoms.positions += np.where(is_solid, 0.08, 0.7)[:, None] * random.normal(size=(len(atoms), 3))
    atoms.positions += shift
    atoms.set_array("id", 7 * np.arange(len(atoms)) + 2**40)
    atoms.set_array("is_solid", is_solid)
    return atoms[random.permutation(len(atoms))]


# Two nuclei trade places in size, join, part again, and one of them melts as a third appears.
STORY = [
    [(5, 8), (25, 7)],
    [(5, 7), (25, 8)],
    [(5, 7.5), (25, 8.5), (15, 6)],
    [(5, 8.5), (25, 7)],
    [(5, 8), (38, 6)],
]


def compare_splits():
    from mpi4py import MPI

    comm, frames = MPI.COMM_WORLD, [islands(*balls, seed=k) for k, balls in enumerate(STORY)]
    for atoms in frames:
        atoms.symbols[np.abs(atoms.positions[:, 2] - 5.4) < 0.9] = "Pt"
    splits = {
        "slabs": lambda atoms: (atoms.get_scaled_positions()[:, 1] * comm.size).astype(int),
        "scattered": lambda atoms: np.random.default_rng(0).integers(comm.size, size=len(atoms)),
        "lopsided": lambda atoms: np.where(atoms.positions[:, 0] < 9, 0, comm.size - 1),
    }
    alone = Classifier(["fcc", "hcp"], nuclei=True, substrate="Pt")
    serial = [alone.classify(atoms) for atoms in frames]
    assert {row.event for x in serial for row in x.nucleus_list} >= {"merged", "split", "dissolved"}
    for name, owners in splits.items():
        classifier = Classifier(["fcc", "hcp"], nuclei=True, substrate="Pt")
        for atoms, expected in zip(frames, serial, strict=True):
            mine = owners(atoms) == comm.rank
            result = classifier.classify(atoms[mine], comm=comm)
            for column in ("nucleus", "crystallinity"):
                assert (getattr(result, column) == getattr(expected, column)[mine]).all(), column
            for field in ("nucleus_list", "size_histogram", "memory"):
                assert repr(getattr(result, field)) == repr(getattr(expected, field)), field
            assert result.totals() == expected.totals()
        if comm.rank == 0:
            print(name)


if __name__ == "__main__":
    compare_splits()
