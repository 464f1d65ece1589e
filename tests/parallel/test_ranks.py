"""`Classifier.classify` on several real ranks: one numbering of species, and shared errors."""

import json
import sys
from pathlib import Path

import pytest
from insitu.jobs import bundled_build, execute


@pytest.fixture(scope="module", params=[2, pytest.param(3, marks=pytest.mark.slow)])
def by_rank(request, tmp_path_factory):
    folder, program = tmp_path_factory.mktemp("ranks"), Path(__file__).with_name("ranks_program.py")
    job = execute([bundled_build().mpiexec, "-n", request.param, sys.executable, program], folder)
    assert job.returncode == 0, job.stderr
    return [json.loads((folder / f"{rank}.json").read_text()) for rank in range(request.param)]


def test_type_numbers_do_not_depend_on_the_split(by_rank):
    for found in by_rank:
        for split, counts in found["species"].items():
            assert counts == [[0, 324], [0, 108], [0, 324], [0, 324]], split


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("select", "CrgwError: select must hold"),
        ("atoms", "CrgwError: expected ase.Atoms"),
        ("cell", "CrgwError: the ranks were given different cells"),
        ("late", "ZeroDivisionError"),
        ("receiver", "no/such/file"),
    ],
)
def test_an_error_on_one_rank_is_raised_on_all(by_rank, case, words):
    for found in by_rank:
        assert words in found["errors"][case]


def test_the_communicator_still_works_after_errors(by_rank):
    assert {found["errors"]["afterwards"] for found in by_rank} == {256}
