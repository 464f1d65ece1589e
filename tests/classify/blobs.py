"""Crystal islands in disorder. As a program under MPI, it compares splits with the serial run."""

import numpy as np
from crystals import CELLS, METALS, block, shaken, stacking

from crgw_lammps import Classifier
from crgw_lammps.settings import OUTPUTS


def blobs():
    atoms = stacking("ABCABCBACBAB").repeat((14, 14, 2))
    x, y, z = 2 * np.pi * atoms.get_scaled_positions().T
    is_melted = np.cos(x) + np.cos(y + z) + np.cos(3 * z) < 0.3
    atoms.positions[is_melted] = shaken(atoms, 0.6).positions[is_melted]
    del atoms[::97]
    atoms.set_array("id", np.arange(1, len(atoms) + 1))
    return shaken(atoms, 0.1, seed=1)


def compare_splits():
    from mpi4py import MPI

    comm, atoms = MPI.COMM_WORLD, blobs()
    classifier = Classifier(METALS, outputs=OUTPUTS, vacancies=True, link=2.6)
    serial = classifier.classify(atoms)
    assert serial.cluster_count > 5
    assert serial.vacancies.count > 0
    splits = {
        "slabs": (atoms.get_scaled_positions()[:, 2] * comm.size).astype(int),
        "scattered": np.random.default_rng(0).integers(comm.size, size=len(atoms)),
        "lopsided": np.where(atoms.positions[:, 0] < -30, 0, comm.size - 1),
    }
    for name, owners in splits.items():
        mine = owners == comm.rank
        result = classifier.classify(atoms[mine], comm=comm)
        for column, values in result.columns().items():
            assert (values == serial.columns()[column][mine]).all(), column
        for field in ("counts", "cluster_count", "sigma"):
            assert getattr(result, field) == getattr(serial, field), field
        assert result.vacancies.count == serial.vacancies.count
        assert np.allclose(result.largest.centre, serial.largest.centre)
        if comm.rank == 0:
            print(name)


def split_by_species():
    """Each rank would number the elements in its own way, if it met them all."""
    from mpi4py import MPI

    comm, salt = MPI.COMM_WORLD, block(CELLS["rocksalt:Na,Cl"], 0.03)
    mine = salt[(salt.symbols == "Cl") == comm.rank]
    assert Classifier(["rocksalt:Na,Cl"]).classify(mine, comm=comm).counts["rocksalt"] == len(salt)


def split_uneven_crystals():
    """Frozen atoms, a strain near the middle of the Bain path, and species that get a note."""
    from mpi4py import MPI

    half_frozen, strained = block(CELLS["fcc"], 0.07, 2000), block(CELLS["fcc"], 0.04, 2000)
    rigid = block(CELLS["fcc"], count=2000)
    is_rigid = rigid.get_scaled_positions()[:, 0] < 0.4
    half_frozen.positions[is_rigid] = rigid.positions[is_rigid]
    strained.set_cell(strained.cell * [1, 1, 0.841], scale_atoms=True)
    mixed, comm = block(CELLS["B2:Cu,Zr"], 0.03), MPI.COMM_WORLD
    mixed.numbers = np.random.default_rng(0).permutation(mixed.numbers)
    for refs, settings, atoms in (
        (METALS, {}, half_frozen),
        (METALS, {}, strained),
        (["B2:Cu,Zr"], {}, mixed),
        (["hcp"], {}, block(CELLS["wurtzite:Ga,N"], 0.02)),
        (["wurtzite:Ga,N"], {"only": ["N"]}, block(CELLS["wurtzite:Ga,N"], 0.02)),
    ):
        serial = Classifier(refs, **settings).classify(atoms)
        # The first rank has no atoms if there are more than two.
        slabs = (atoms.get_scaled_positions()[:, 0] * 2).astype(int) + comm.size - 2
        result = Classifier(refs, **settings).classify(atoms[slabs == comm.rank], comm=comm)
        assert (result.labels == serial.labels[slabs == comm.rank]).all()
        assert result.notes == serial.notes


if __name__ == "__main__":
    compare_splits()
    split_by_species()
    split_uneven_crystals()
