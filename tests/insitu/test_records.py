"""The log, the trigger and the history over the life of a run."""

import csv
import shutil
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from insitu.jobs import ENVIRONMENT, NVE, SECONDS, crystal, dump, include, printed, read_dump

from crgw_lammps.recording.log import read_log

pytestmark = pytest.mark.slow

# The atoms are shaken out of their sites on the steps listed, and are a perfect crystal otherwise.
FLICKER = f"""
{crystal()}
pair_style zero 2.5
pair_coeff * *
variable shaken equal "step<10 || (step>=30 && step<40) || step>=90"
variable dx atom v_shaken*0.45*sin(id*id)
variable dy atom v_shaken*0.45*sin(id*id*2)
variable dz atom v_shaken*0.45*sin(id*id*3)
fix move all move variable v_dx v_dy v_dz NULL NULL NULL
run 5 post no
"""
TRIGGER = "every 10 trigger 100 hold 4"
STATE = 'print "state $(step) ${crgw_nucleated} ${crgw_first_passage}"\n'


def resumed(step, arguments=TRIGGER):
    move = "\n".join(line for line in FLICKER.splitlines() if line.startswith(("pair_", "fix")))
    return f"clear\nread_restart at.{step}\n{move}\n{include(arguments)}{STATE}"


@pytest.fixture(scope="module")
def flicker(build, tmp_path_factory):
    folder = tmp_path_factory.mktemp("flicker")
    script = f"""
{FLICKER}
{include(f"{TRIGGER} history 5")}
{dump("all.dump")}
restart 5 at.*
run 28 post no
run 67 post no
shell cp crgw.csv whole.csv
{resumed(55)}
run 100 upto post no
{resumed(95, f"{TRIGGER} log none")}
{resumed(55, f"{TRIGGER} log none")}
run 100 upto post no
{STATE}
{include("trigger 90 log none")}
print "changed ${{crgw_nucleated}}"
"""
    return folder, build.run(folder, script, ranks=2)


def test_trigger_ignores_flicker_and_keeps_first_passage(flicker):
    log = read_log(flicker[0] / "whole.csv")
    assert log["step"].tolist() == [5, *range(10, 101, 10)]
    assert (log["largest"] > 100).tolist() == [0, 1, 1, 0, 1, 1, 1, 1, 1, 0, 0]
    assert log["nucleated"].tolist() == [0] * 7 + [1] * 4
    assert log["first_passage"].tolist() == [-1] * 7 + [40] * 4


def test_history_holds_the_frames_up_to_the_trigger(flicker):
    dumped = {frame.step: columns for frame, columns in read_dump(flicker[0] / "all.dump")}
    history = read_dump(flicker[0] / "crgw.history.dump")
    assert [frame.step for frame, _ in history] == [30, 40, 50, 60, 70]
    for frame, columns in history:
        order = np.argsort(columns["id"])
        for ours, theirs in (("id", "id"), ("x", "x"), ("z", "z"), ("label", "v_crgw_label")):
            np.testing.assert_array_equal(columns[ours][order], dumped[frame.step][theirs])


def test_resuming_in_mid_streak_gives_the_same_log(flicker):
    whole, again, kept = (read_log(flicker[0] / n) for n in ("whole.csv", "crgw.csv", "crgw.csv.1"))
    for column in ("step", "time", "largest", "nucleated", "first_passage"):
        np.testing.assert_allclose(again[column], whole[column])
        np.testing.assert_allclose(kept[column], whole[column])


def test_trigger_is_restored_even_with_no_log(flicker):
    assert printed(flicker[1], "state") == [[55, 0, -1], [95, 1, 40], [55, 0, -1], [100, 1, 40]]
    assert not list(flicker[0].glob("none*"))


def test_another_size_resets_the_trigger_with_a_notice(flicker):
    assert printed(flicker[1], "changed") == [[0]]
    assert flicker[1].count("starts over, as it was last set to trigger 100 hold 4") == 1


def test_a_killed_job_resumes_its_log(build, tmp_path):
    start = f"{crystal()}{NVE}{include('every 10 trigger 100')}"
    (tmp_path / "in.first").write_text(f"{start}run 45 post no\nwrite_restart at\nrun 100000000\n")
    log = tmp_path / "crgw.csv"
    command = [*build.command(1), "-in", "in.first", "-screen", "none"]
    with subprocess.Popen(command, cwd=tmp_path, env=ENVIRONMENT) as job:
        deadline = time.monotonic() + SECONDS
        try:
            while not log.exists() or log.read_text().count("\n") < 12:
                assert job.poll() is None and time.monotonic() < deadline
                time.sleep(0.02)
        finally:
            job.send_signal(signal.SIGKILL)
    with log.open("a") as file:
        file.write("999,0.")  # As if the kill had come in mid-row.
    killed = log.read_bytes()

    script = f"read_restart at\n{NVE}{include('every 10 trigger 100')}{STATE}run 80 upto\n"
    assert printed(build.run(tmp_path, script, ranks=2), "state") == [[45, 1, 0]]
    with log.open() as file:
        rows = list(csv.DictReader(file))
    assert [int(row["step"]) for row in rows] == list(range(0, 81, 10))
    assert [float(row["time"]) for row in rows] == pytest.approx(np.arange(0, 81, 10) * 0.005)
    assert (tmp_path / "crgw.csv.1").read_bytes() == killed


def test_no_run_destroys_the_log_of_another(build, tmp_path):
    (tmp_path / "crgw.csv").write_text("precious\n")
    script = f"""
{crystal()}{NVE}{include("every 10")}
run 20 post no
write_restart first
reset_timestep 0
run 10 post no
clear
{crystal(cells=3)}{NVE}{include("every 10")}
run 30 post no
clear
read_restart first
{NVE}{include("every 10")}
run 10 post no
{include("every 5")}
displace_atoms all random 0.1 0.1 0.1 3
minimize 0 0 5 900
print "final ${{crgw_gyration}}"
"""
    output = build.run(tmp_path, script)
    assert (tmp_path / "crgw.csv.1").read_text() == "precious\n"
    logs = [read_log(tmp_path / f"crgw.csv{suffix}") for suffix in (".2", ".3", ".4", "")]
    steps = [[0, 10, 20], [0, 10], [0, 10, 20, 30], [20, 30, 35]]
    assert [log["step"].tolist() for log in logs] == steps
    assert [log["atoms"][0] for log in logs] == [256, 256, 108, 256]
    assert all(f"kept as crgw.csv.{number}" in output for number in range(1, 5))
    assert logs[-1]["gyration"][-1] == pytest.approx(printed(output, "final")[0][0], rel=1e-10)


@pytest.mark.parametrize("ranks_each", [1, 2])
def test_each_partition_has_its_own_files(build, ranks_each, tmp_path):
    script = f"""
variable cells world 3 4
{crystal(cells="${cells}")}{NVE}{include("every 10 hold 2 history 2")}
run $(10*v_cells) post no
"""
    build.run(tmp_path, script, 2 * ranks_each, flags=("-partition", f"2x{ranks_each}"))
    for partition, cells in enumerate((3, 4)):
        log = read_log(tmp_path / f"crgw.{partition}.csv")
        assert log["count_fcc"].tolist() == [4 * cells**3] * (cells + 1)
        history = read_dump(tmp_path / f"crgw.history.{partition}.dump")
        assert [len(frame) for frame, _ in history] == [4 * cells**3] * 2
    assert not (tmp_path / "crgw.csv").exists()


def test_a_restart_file_and_log_of_release_0_1_are_resumed(bundled, tmp_path):
    """They hold 32 atoms of fcc at step 20, three analyses into a streak."""
    shutil.copytree(Path(__file__).with_name("stored-0.1"), tmp_path, dirs_exist_ok=True)
    arguments = include("every 10 trigger 20 hold 4", refs="ref fcc ref bcc")
    bundled.run(tmp_path, f"read_restart streak.restart\n{arguments}run 10\n")
    log = read_log(tmp_path / "crgw.csv")
    assert log["step"].tolist() == [0, 10, 20, 30]
    assert log["first_passage"].tolist() == [-1, -1, -1, 0]


@pytest.mark.parametrize("case", ["same run", "log alone", "other seed"])
def test_a_restart_file_continues_only_its_own_log(bundled, case, tmp_path):
    start = f"{crystal()}{NVE}"
    other = f"{start.replace('4928', '77')}run 20 post no\nwrite_restart at\nclear\n"
    script = f"""
{other if case == "other seed" else ""}
{start}{include("every 10 hold 4")}run 20 post no
{"" if case == "other seed" else "write_restart at"}
{"shell rm .crgw.csv.resume" if case == "log alone" else ""}
shell sed -i -e 1s/_f/-F/g -e 1s/step/Step/ crgw.csv  # A respelt header changes nothing.
clear
read_restart at
{NVE}{include("every 10 hold 4")}run 10 post no
"""
    bundled.run(tmp_path, script)
    log = read_log(tmp_path / "crgw.csv")
    expected = ([20, 30], -1) if case == "other seed" else ([0, 10, 20, 30], 0)
    assert (log["step"].tolist(), log["first_passage"][-1]) == expected


def test_a_resume_file_of_format_1_is_read(bundled, tmp_path):
    """The same state as in that of 0.1. Without a log, only the resume file can tell of it."""
    shutil.copytree(Path(__file__).with_name("stored-0.2"), tmp_path, dirs_exist_ok=True)
    arguments = include("every 10 trigger 20 hold 4 log none", refs="ref fcc ref bcc")
    output = bundled.run(tmp_path, f"read_restart streak.restart\n{arguments}run 10\n{STATE}")
    assert printed(output, "state") == [[30, 1, 0]]
