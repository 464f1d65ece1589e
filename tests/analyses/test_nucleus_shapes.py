"""Shapes in boxes of any form. As a program under MPI, it compares splits with the serial run."""

import os
import subprocess
import sys

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from scipy.spatial.transform import Rotation

from crgw_lammps import Classifier

EDGE, CELLS = 3.6, 10
VOLUME, LENGTH = EDGE**3 / 4, EDGE * CELLS
LATTICE = bulk("Cu", cubic=True, a=EDGE).repeat(CELLS)
DODECAHEDRON = np.array([[1, 0, 0], [0.5, 0.75**0.5, 0], [0.5, 12**-0.5, (2 / 3) ** 0.5]])
# These are other cells of the same periodic system.
SHEARS = np.eye(3), [[1, 0, 0], [1, 1, 0], [0, -1, 1]], [[0, 1, 0], [1, 2, 0], [1, 0, 1]]


def only_row(atoms):
    (row,) = Classifier(["fcc"], nuclei=True).classify(atoms).nucleus_list
    return row


def off_lattice(offsets, cell):
    fractions = offsets @ np.linalg.inv(cell)
    return np.linalg.norm((fractions - fractions.round()) @ cell)


def moved(atoms, random, shear=SHEARS[0]):
    shift = random.random(3) * LENGTH
    noise = random.normal(0, 0.03, (len(atoms), 3))
    atoms = Atoms(atoms.symbols, atoms.positions + shift + noise, cell=shear @ atoms.cell, pbc=True)
    atoms.wrap()
    return atoms, shift


def slab(normal, share):
    return LATTICE[(LATTICE.positions @ normal / LENGTH + 1e-6) % 1 < share]


def wire(direction, radius):
    axis = np.array(direction) / np.linalg.norm(direction)
    shifts = (np.indices((3, 3, 3)).reshape(3, -1).T - 1) * LENGTH
    distances = np.linalg.norm(np.cross(LATTICE.positions[:, None] + shifts, axis), axis=2)
    return LATTICE[distances.min(axis=1) < radius]


def in_disorder(radius, random):
    """A ball lies at the origin of a dodecahedron, and the atoms around it are thrown far off."""
    atoms = bulk("Cu", a=EDGE).repeat(13)
    shifts = (np.indices((2, 2, 2)).reshape(3, -1).T) @ atoms.cell
    is_solid = np.linalg.norm(atoms.positions[:, None] - shifts, axis=2).min(axis=1) < radius
    atoms.positions += np.where(is_solid, 0.05, 0.7)[:, None] * random.normal(size=(len(atoms), 3))
    return atoms


@pytest.mark.parametrize("seed", range(3))
def test_a_ball_and_a_needle_that_leave_no_gap_along_any_edge(seed):
    random, sites = np.random.default_rng(seed), LATTICE.repeat((2, 1, 1)).positions
    sites = sites - [LENGTH, LENGTH / 2, LENGTH / 2]
    ball = Rotation.random(rng=random).apply(sites[np.linalg.norm(sites, axis=1) < 14])
    needle = sites[(np.linalg.norm(sites[:, 1:], axis=1) < 6) & (np.abs(sites[:, 0]) < 30)]
    needle = Rotation.align_vectors([[1, 1, 1]], [[1, 0, 0]])[0].apply(needle)
    for offsets, cell in ((ball, 32.5 * DODECAHEDRON), (needle, 39 * np.eye(3))):
        atoms, shift = moved(Atoms(f"Cu{len(offsets)}", offsets, cell=cell), random)
        row = only_row(atoms)
        assert row.shape == "compact"
        assert off_lattice(row.centre - shift - offsets.mean(axis=0), cell) < 0.1
        assert row.gyration == pytest.approx(offsets.var(axis=0).sum() ** 0.5, rel=0.01)
        assert (row.anisotropy > 0.8) == (offsets is needle)


@pytest.mark.parametrize("normal", [(0, 1, 0), (1, 1, 0), (1, -1, 1)], ids=str)
def test_a_slab_at_any_tilt_in_any_cell(normal):
    random, crystal = np.random.default_rng(0), slab(normal, 0.6)
    height = LENGTH / np.linalg.norm(normal)
    middle = np.mean((crystal.positions @ normal / LENGTH + 1e-6) % 1)
    for shear in SHEARS:
        atoms, shift = moved(crystal, random, shear)
        row = only_row(atoms)
        assert (row.shape, row.radius) == ("slab", pytest.approx(0.3 * height, rel=0.01))
        assert ((row.centre - shift) @ normal / LENGTH - middle + 0.5) % 1 == pytest.approx(
            0.5, abs=0.002
        )


@pytest.mark.parametrize("direction", [(0, 0, 1), (1, 1, 0), (1, -1, 1)], ids=str)
def test_a_rod_at_any_tilt_in_any_cell(direction):
    random, crystal = np.random.default_rng(0), wire(direction, 8)
    radius = (len(crystal) * VOLUME / LENGTH / np.linalg.norm(direction) / np.pi) ** 0.5
    for shear in SHEARS:
        row = only_row(moved(crystal, random, shear)[0])
        assert (row.shape, row.radius) == ("rod", pytest.approx(radius, rel=0.015))


def test_a_film_with_a_wide_hole_is_a_slab_wherever_the_origin_is():
    random, film = np.random.default_rng(0), slab((0, 0, 1), 0.3)
    film = film[np.linalg.norm(film.positions[:, :2] - LENGTH / 2, axis=1) > 0.35 * LENGTH]
    assert {only_row(moved(film, random)[0]).shape for _ in range(4)} == {"slab"}


def test_a_ball_in_disorder_is_compact_until_it_really_meets_its_image():
    random = np.random.default_rng(0)
    for radius in (11, 13, 14):
        atoms, shift = moved(in_disorder(radius, random), random)
        row = only_row(atoms)
        assert row.shape == "compact" and off_lattice(row.centre - shift, atoms.cell) < 0.3
        assert row.gyration == pytest.approx(0.6**0.5 * row.radius, rel=0.04)
    assert only_row(in_disorder(17, random)).shape == "bulk"


def compare_splits():
    from mpi4py import MPI

    comm, random = MPI.COMM_WORLD, np.random.default_rng(0)
    crystals = slab((1, -1, 1), 0.6), wire((1, 1, 0), 8), in_disorder(14, random), LATTICE
    classifier = Classifier(["fcc"], nuclei=True)
    for atoms in (moved(crystal, random, SHEARS[1])[0] for crystal in crystals):
        expected = classifier.classify(atoms, memory={}).nucleus_list
        for places in (*atoms.get_scaled_positions().T[:2], random.random(len(atoms))):
            mine = (places * comm.size).astype(int) == comm.rank
            found = classifier.classify(atoms[mine], comm=comm, memory={}).nucleus_list
            assert repr(found) == repr(expected), (found, expected)
        if comm.rank == 0:
            print(expected[0].shape)


@pytest.mark.slow
def test_any_split_among_ranks_gives_the_same_shapes():
    from cli.commands import MPIEXEC

    command = [MPIEXEC, "-n", "3", sys.executable, "-m", "mpi4py", __file__]
    environment = {**os.environ, "OMP_NUM_THREADS": "1"}
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, env=environment)
    assert done.stdout.split() == ["slab", "rod", "compact", "bulk"], done.stderr[-2000:]


if __name__ == "__main__":
    compare_splits()
