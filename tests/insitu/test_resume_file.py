"""The resume file stays small however long a run is, and likely restart files still resume."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from insitu.jobs import NVE, crystal, include, printed

from crgw_lammps.recording.log import read_log
from crgw_lammps.recording.resume_lines import KEPT_LINES, LineWriter, lines_near

STORED = Path(__file__).parent
ARGUMENTS = include("every 1 trigger 20 hold 1200", refs="ref fcc")
STATE = 'print "state $(step) ${crgw_first_passage}"\n'


def line_for(step, every, run="a", after_run=False):
    steps = {"from": step, "to": step + every - 1}
    flag = {"after_run": True} if after_run else {}
    return {**steps, "format": 2, "id": "crgw", "run": run, **flag, "atoms": "x" * 450}


def is_kept(path, step, run="a"):
    return any(step <= line["to"] and line.get("run") == run for line in lines_near(path, step))


@pytest.mark.parametrize("seed", range(6))
def test_the_latest_restart_files_of_round_intervals_keep_their_lines(seed, tmp_path):
    rng, path = np.random.default_rng(seed), tmp_path / ".resume"
    every, count = int(rng.choice([7, 10, 100, 250, 1000])), int(rng.integers(2000, 30000))
    writer, ends, largest = LineWriter(path), rng.integers(count, size=8).tolist(), 0
    for index in range(count):
        writer.append(line_for(index * every, every, after_run=index - 1 in ends))
        largest = max(largest, path.stat().st_size)
    assert largest < 2.1 * KEPT_LINES * len(json.dumps(line_for(count * every, every)))
    last = count * every - 1
    intervals = [int(x * 10**k) for x in (1, 2, 2.5, 3, 4, 5, 6, 8) for k in range(1, 8)]
    wanted = {(last // n - back) * n for n in (*intervals, 4096, 65536) for back in range(3)}
    wanted |= {end * every for end in ends} | {last - back * every for back in range(10)}
    assert [step for step in wanted if step >= 0 and not is_kept(path, step)] == []
    assert all(any(lines_near(path, int(step))) for step in rng.integers(last, size=50))


def test_thinning_spares_the_lines_of_format_1_and_of_other_jobs(tmp_path):
    old = (STORED / "stored-0.2" / ".crgw.csv.resume").read_bytes()
    (path := tmp_path / ".resume").write_bytes(old + b'{"from":1,"to":2,"form')
    slow, fast = LineWriter(path), LineWriter(path)
    for step in range(3000):
        fast.append(line_for(step, 1))
        if step % 97 == 0:
            slow.append(line_for(step, 1, run="b"))
    assert old.strip() in path.read_bytes() and not is_kept(path, 1001)
    assert all(is_kept(path, step, "b") for step in range(0, 3000, 97))
    assert [file.name for file in tmp_path.iterdir()] == [".resume"]


@pytest.fixture(scope="module")
def long_run(bundled, tmp_path_factory):
    """Three jobs in a row. The trigger fires on step 1199, and only if its streak is never lost."""
    folder = tmp_path_factory.mktemp("long")
    restarts = (
        "restart 1 odd.*\nrun 312 upto post no\nrestart 0\nrun 777 upto post no\nwrite_restart end"
    )
    bundled.run(folder, f"{crystal(2)}{NVE}{ARGUMENTS}run 300 post no\n{restarts}\n")
    again = f"read_restart end\n{NVE}{ARGUMENTS}restart 500 at.*\n"
    for stop in (1500, 2777):
        bundled.run(
            folder,
            f"{again}run {stop} upto\nwrite_restart end\n",
        )
    return folder


@pytest.mark.slow
def test_a_chain_of_jobs_keeps_one_bounded_file(long_run):
    assert read_log(long_run / "crgw.csv")["step"].tolist() == list(range(2778))
    assert len((long_run / ".crgw.csv.resume").read_text().split()) < 2.1 * KEPT_LINES


@pytest.mark.slow
@pytest.mark.parametrize("restart", ["at.1000", "odd.312", "odd.307", "odd.307 with another log"])
def test_an_old_restart_file_goes_on_or_gets_a_note(bundled, long_run, restart, tmp_path):
    shutil.copytree(long_run, tmp_path, dirs_exist_ok=True)
    name, log = restart.split()[0], tmp_path / "crgw.csv"
    if is_other := name != restart:
        log.write_text(log.read_text().replace("\n1,0.005,", "\n1,0.006,"))
    output = bundled.run(tmp_path, f"read_restart {name}\n{NVE}{ARGUMENTS}run 1250 upto\n{STATE}")
    assert printed(output, "state") == [[1250, -1 if is_other else 0]]
    assert read_log(log)["step"].tolist() == list(range(307 * is_other, 1251))
    assert ("no longer has step" in output) == (name == "odd.307")


@pytest.mark.slow
def test_a_resume_file_of_format_2_is_read(bundled, tmp_path):
    """It holds 31 atoms of fcc at step 20, three analyses into a streak, with 12 loose atoms."""
    shutil.copytree(STORED / "stored-0.3", tmp_path, dirs_exist_ok=True)
    shutil.copy(STORED.parent / "analyses" / "coordination.py", tmp_path)
    arguments = "every 10 trigger 20 hold 4 log none analyses coordination.py cutoff 1.3"
    script = f"read_restart streak.restart\n{include(arguments, refs='ref fcc')}run 10\n{STATE}"
    output = bundled.run(tmp_path, f'{script}print "time ${{crgw_loose_time}}"\n')
    assert printed(output, "state") == [[30, 0]]
    assert printed(output, "time") == [[pytest.approx(12 * 30 * 0.005)]]


def mostly_frozen_run(differs, variant):
    """The two variants differ in the motion of one atom of 256, or in the type of one."""
    start = crystal().replace("create_box 1", "create_box 2")
    moved = f"group one id 100\nfix move one move linear {variant * (differs == 'motion')} 0 0\n"
    retyped = f"set atom {100 + variant * (differs == 'types')} type 2\n"
    arguments = include(f"every 10 trigger 20 hold {3 + 6 * variant}", refs="ref fcc")
    return f"{start}{moved}{retyped}{arguments}restart 5 run{variant}.*\nrun 30 post no\n"


@pytest.mark.slow
@pytest.mark.parametrize("differs", ["motion", "types"])
def test_runs_whose_sampled_atoms_agree_are_told_apart_or_get_a_note(bundled, differs, tmp_path):
    for variant in (0, 1):
        bundled.run(tmp_path, mostly_frozen_run(differs, variant))
    arguments = include("every 10 trigger 20 hold 3 log none", refs="ref fcc")
    exact = bundled.run(tmp_path, f"read_restart run0.20\n{arguments}{STATE}", ranks=2)
    assert printed(exact, "state") == [[20, 0]] and "check that" not in exact
    assert "several runs" in bundled.run(tmp_path, f"read_restart run0.25\n{arguments}")
    changed = f"read_restart run0.20\nset atom 7 type 2\n{arguments}"
    assert "not exactly those" in bundled.run(tmp_path, changed)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("log", "note"), [("b.csv", "no longer has step"), ("crgw.csv", "several runs")]
)
def test_a_short_run_beside_a_long_one_does_not_stand_in_for_it(
    bundled, long_run, log, note, tmp_path
):
    shutil.copytree(long_run, tmp_path, dirs_exist_ok=True)
    short = include(f"every 10 trigger 20 log {log}", refs="ref fcc")
    bundled.run(tmp_path, f"{crystal(2).replace('4928', '77')}{NVE}{short}run 320\n")
    assert note in bundled.run(tmp_path, f"read_restart odd.307\n{NVE}{ARGUMENTS}")


@pytest.mark.slow
@pytest.mark.parametrize(("logs", "note"), [("ab", "several runs"), ("a", "another log")])
def test_the_name_of_a_log_alone_does_not_prove_a_run(bundled, logs, note, tmp_path):
    for seed, name in enumerate(logs, start=1):
        start = f"{crystal(2).replace('4928', str(seed))}{NVE}{include(f'every 10 log {name}.csv')}"
        bundled.run(tmp_path, f"{start}restart 25 {name}.*\nrun 30\n")
    assert note in bundled.run(tmp_path, f"read_restart a.25\n{include('every 10 log b.csv')}")
