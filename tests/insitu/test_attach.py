"""`attach`, from a Python driver."""

import json
import sys

from insitu.jobs import NVE, crystal, execute, include

from crgw_lammps.recording.log import read_log

SYSTEM = crystal(temperature=6) + NVE
START = f"""
import json
from mpi4py import MPI
from lammps import lammps
import crgw_lammps
lmp = lammps(cmdargs=["-screen", "none"])
lmp.commands_string({SYSTEM!r})
"""
DRIVER = """
seen, refusals = [], []
def note(result):
    owned = MPI.COMM_WORLD.allreduce(int((result.labels == 1).sum()))
    seen.append([result.step, result.counts["fcc"], owned, len(result.ids) == len(result.labels)])
for wrong in ({"evry": 3}, {"every": 0}, {"log": "nowhere/x.csv"}, {"callback": 3}):
    try:
        crgw_lammps.attach(lmp, ["fcc"], **wrong)
    except crgw_lammps.CrgwError as error:
        refusals.append(str(error))
analysis = crgw_lammps.attach(lmp, ["fcc", "hcp", "bcc"], every=10, callback=note, log="driver.csv")
lmp.commands_list(["run 20", "run 15"])
last = analysis.result
latest = [last.step, last.counts["fcc"], lmp.extract_variable("crgw_count_fcc")]
analysis.detach()
lmp.command("run 20")
lmp.close()
with open(f"rank{MPI.COMM_WORLD.rank}.json", "w") as file:
    json.dump([seen, refusals, latest], file)
"""


def drive(build, folder, code):
    (folder / "driver.py").write_text(START + code)
    return execute([build.mpiexec, "-n", 2, sys.executable, "driver.py"], folder)


def test_same_results_as_a_script(bundled, tmp_path):
    job = drive(bundled, tmp_path, DRIVER)
    assert job.returncode == 0, job.stderr
    bundled.run(tmp_path, SYSTEM + include("every 10") + "run 20\nrun 15\n", ranks=2)
    assert (tmp_path / "driver.csv").read_text() == (tmp_path / "crgw.csv").read_text()
    counts = read_log(tmp_path / "crgw.csv")["count_fcc"]
    for rank in range(2):
        seen, refusals, latest = json.loads((tmp_path / f"rank{rank}.json").read_text())
        assert seen == [[10 * k, count, count, True] for k, count in enumerate(counts)]
        assert latest[0] == 35 and latest[1] == latest[2]
        for word, refusal in zip(("'evry'", "every", "nowhere", "callback"), refusals, strict=True):
            assert word in refusal


def test_an_exception_on_one_rank_ends_the_job(bundled, tmp_path):
    code = """
check = lambda result: 1 / (result.step < 10 or MPI.COMM_WORLD.rank == 0)
crgw_lammps.attach(lmp, ["fcc"], every=10, callback=check)
lmp.command("run 100000000")
"""
    job = drive(bundled, tmp_path, code)
    assert job.returncode not in (0, 124, 137)
    assert "ZeroDivisionError" in job.stderr and "crgw: error on rank 1" in job.stderr
