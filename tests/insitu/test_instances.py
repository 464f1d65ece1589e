"""Opening and closing LAMMPS instances, many in one process."""

import sys

import pytest
from insitu.jobs import NVE, crystal, execute, include

SYSTEM = crystal(cells=2) + NVE

DRIVER = f"""
import gc, os
from mpi4py import MPI
from lammps import lammps
import crgw_lammps

def attached(**keywords):
    lmp = lammps(cmdargs=["-screen", "none", "-log", "none"])
    lmp.commands_string({SYSTEM!r})
    analysis = crgw_lammps.attach(lmp, ["fcc"], **keywords)
    lmp.command("run 0")
    assert analysis.result.counts["fcc"] == 32
    return lmp, analysis

descriptors = []
for turn in range(12):
    lmp, analysis = attached(outputs=["site"] * (turn % 2))
    if turn % 3 == 0:
        lmp.close()
        analysis.detach()
        analysis.detach()
    elif turn % 3 == 1:
        del lmp
        gc.collect()
        analysis.detach()
    else:
        lmp.close()
    descriptors.append(len(os.listdir("/proc/self/fd")))
assert descriptors[-1] <= descriptors[2], descriptors

first, old = attached(log="none")
first.close()
second, new = attached(log="none", every=1)  # It may well get the same address.
old.detach()
second.command("run 3")
assert new.result.step == 3
try:
    crgw_lammps.attach(first, ["fcc"])
except crgw_lammps.CrgwError as error:
    print("refused: " + str(error))
second.close()
"""

OWN_OBJECT = f"""
from crgw_lammps import CrgwError
from crgw_lammps.launch.module import open_lammps, start_library
from crgw_lammps.parallel.world import running_mpi

QUIET = ["-screen", "none", "-log", "none"]
library = start_library()
for turn in range(6):
    with open_lammps(QUIET, running_mpi().COMM_SELF if turn % 2 else None) as lammps:
        for line in {SYSTEM + include("log none")!r}.splitlines():
            lammps.command(line)
        try:
            lammps.command("no_such_command")
        except CrgwError as error:
            assert "Unknown command" in str(error)
        lammps.command("run 0")
        assert lammps.evaluate("crgw_count_fcc")[0] == 32
        assert lammps.ranks.size == (1 if turn % 2 else running_mpi().COMM_WORLD.size)
    lammps.close()
for action in (lambda: lammps.command("run 0"), lambda: open_lammps(["-no-such-flag", *QUIET])):
    try:
        action()
    except CrgwError as error:
        print("refused: " + str(error))
library.lammps_mpi_finalize()
"""


def run_program(code, ranks, build, folder):
    job = execute([build.mpiexec, "-n", ranks, sys.executable, "-c", code], folder)
    assert job.returncode == 0, job.stdout + job.stderr
    return job.stdout


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.slow
def test_an_analysis_outlives_its_lammps(bundled, ranks, tmp_path):
    assert "refused: attach needs an open" in run_program(DRIVER, ranks, bundled, tmp_path)


@pytest.mark.parametrize("ranks", [1, 2])
def test_our_own_object_opens_raises_and_closes(bundled, ranks, tmp_path):
    output = run_program(OWN_OBJECT, ranks, bundled, tmp_path)
    assert "instance is closed" in output and "-no-such-flag" in output
