import os
import sys
from pathlib import Path

import numpy as np
import pytest
from ase.neighborlist import neighbor_list
from classify.blobs import blobs
from crystals import CELLS, METALS, block, lennard_jones
from insitu.jobs import bundled_build, execute
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from crgw_lammps import Classifier


def oracle(atoms, is_solid, link):
    first, second = neighbor_list("ij", atoms[is_solid], link)
    graph = coo_matrix((np.ones(len(first)), (first, second)), shape=[is_solid.sum()] * 2)
    count, components = connected_components(graph)
    members = [np.flatnonzero(components == component) for component in range(count)]
    numbers = np.zeros(len(atoms), int)
    for number, group in enumerate(sorted(members, key=lambda m: (-len(m), m[0])), 1):
        numbers[np.flatnonzero(is_solid)[group]] = number
    return numbers


@pytest.mark.parametrize("settings", [{}, {"link": 2.45}, {"link": 9.0}, {"solid": ["hcp"]}])
@pytest.mark.parametrize("threads", [1, 2])
def test_clusters_equal_a_serial_oracle(settings, threads):
    atoms = blobs()
    result = Classifier(METALS, threads=threads, **settings).classify(atoms)
    is_solid = result.labels == 2 if "solid" in settings else result.labels > 0
    assert is_solid.any()
    assert (result.clusters == oracle(atoms, is_solid, result.link)).all()
    assert result.cluster_count == result.clusters.max()
    assert result.largest.size == sum(result.largest.counts.values()) == sum(result.clusters == 1)


def test_the_largest_cluster_is_followed_across_periodic_faces():
    atoms = block(CELLS["fcc"], 0.02, 600)
    atoms.set_cell([[40, 0, 0], [12, 40, 0], [5, 0, 21]])
    atoms.positions -= 7
    result = Classifier(METALS).classify(atoms)
    members = atoms.positions[result.clusters == 1]
    atoms.wrap()
    largest = Classifier(METALS).classify(atoms).largest
    cells = atoms.cell.scaled_positions(largest.centre - members.mean(axis=0))
    assert cells == pytest.approx(cells.round(), abs=1e-9)
    assert largest.gyration == pytest.approx(members.var(axis=0).sum() ** 0.5)


def test_a_cluster_that_spans_the_box_is_one():
    result = Classifier(METALS).classify(block(CELLS["bcc"], 0.02))
    assert (result.cluster_count, result.largest.size) == (1, len(result.labels))


def test_no_solid_gives_zero():
    result = Classifier(["diamond"]).classify(lennard_jones(is_liquid=True))
    assert (result.cluster_count, result.largest.size, result.clusters.any()) == (0, 0, False)


@pytest.mark.parametrize("ranks", [2, 5])
@pytest.mark.slow
def test_any_split_over_ranks_gives_the_serial_result(ranks, tmp_path):
    script = Path(__file__).with_name("blobs.py")
    command = [bundled_build().mpiexec, "-n", ranks, sys.executable, "-m", "mpi4py", script]
    job = execute(command, tmp_path, PYTHONPATH=os.pathsep.join(map(str, script.parents[1:3])))
    assert job.returncode == 0, job.stderr
    assert job.stdout.split() == ["slabs", "scattered", "lopsided"]
