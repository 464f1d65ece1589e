"""An added analysis inside LAMMPS, against `compute coord/atom`, on any ranks and over restarts."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from insitu.jobs import NVE, assert_refused, crystal, dump, include, printed, read_columns

from crgw_lammps.recording.log import read_log

FILE = Path(__file__).parents[1] / "analyses" / "coordination.py"
ARGUMENTS = "every 10 solid fcc cutoff 1.3 analyses coordination.py"
STATE = 'print "state $(step) ${crgw_loose_time}"\n'
# The motion is a formula, so that every job has the same positions to the last bit.
MOVE = """
pair_style zero 2.5
pair_coeff * *
variable dx atom 0.2*sin(id*id+step/37)
variable dy atom 0.2*sin(2*id*id+step/23)
fix move all move variable v_dx v_dy NULL NULL NULL NULL
"""


@pytest.fixture
def folder(tmp_path):
    shutil.copy(FILE, tmp_path)
    return tmp_path


def test_its_variables_log_and_list_in_a_run(build, folder):
    script = f"""
{crystal(temperature=2)}{NVE}{include(f"{ARGUMENTS} least 11 coordination_file loose.csv")}
compute near all coord/atom cutoff 1.3
{dump("out.dump", columns="c_near v_crgw_bonds v_crgw_loose_for")}
thermo 10
thermo_style custom step v_crgw_loose v_crgw_bond_length
run 25 post no
run 35 post no
"""
    output = build.run(folder, script, ranks=2)
    log, frames = read_log(folder / "crgw.csv"), read_columns(folder / "out.dump")
    listed = np.loadtxt(folder / "loose.csv", delimiter=",", skiprows=1, usecols=(0, 4), dtype=int)
    streaks = 0
    for row, (step, atoms) in enumerate(frames.items()):
        is_loose = atoms["c_near"] < 11
        streaks = (streaks + 1) * is_loose
        assert (atoms["v_crgw_bonds"] == atoms["c_near"]).all()
        assert (atoms["v_crgw_loose_for"] == streaks).all()
        assert log["loose"][row] == is_loose.sum() == printed(output, str(step))[0][0]
        assert sorted(listed[listed[:, 0] == step, 1]) == atoms["id"][is_loose].tolist()
    assert streaks.max() > 1 and len(frames) == 7
    assert log["loose_time"] == pytest.approx(0.05 * np.cumsum(log["loose"]))
    assert output.count("coordination: some atoms are loose") == 1


@pytest.mark.slow
@pytest.mark.parametrize("stop", [30, 34])
def test_a_resumed_job_on_other_ranks_writes_the_same_files(build, stop, folder):
    start = f"{crystal()}{MOVE}{include(ARGUMENTS)}restart {stop} at.*\n"
    streaks = "write_dump all custom streaks id v_crgw_loose_for modify sort id\n"
    rest = f"{STATE}run 0 post no\n{streaks}run 60 upto post no\n{STATE}"
    whole = build.run(folder, f"{start}run {stop} post no\n{rest}")
    names = ("crgw.csv", "crgw.coordination.csv", "streaks")
    first = [(folder / name).read_text() for name in names]
    again = f"read_restart at.{stop}\n{MOVE}{include(ARGUMENTS)}{rest}"
    resumed = build.run(folder, again, ranks=3)
    np.testing.assert_allclose(printed(resumed, "state"), printed(whole, "state"), rtol=1e-12)
    analysed_steps = len({*range(10, stop, 10), stop})  # No atom is loose on step 0.
    assert read_columns(folder / "streaks")[stop]["v_crgw_loose_for"].max() == analysed_steps
    assert printed(whole, "state")[0][1] > 0 and "starts over" not in resumed
    assert [(folder / name).read_text() for name in names[1:]] == first[1:]
    for name, column in read_log(folder / "crgw.csv.1").items():
        np.testing.assert_allclose(read_log(folder / "crgw.csv")[name], column, atol=1e-9)


@pytest.mark.slow
def test_memory_is_cleared_with_a_note_and_kept_with_no_files(bundled, folder):
    quiet = f"{ARGUMENTS} log none coordination_file none trigger 9999"
    script = f"""
{crystal()}{MOVE}{include(quiet)}run 20 post no\n{STATE}write_restart at
clear\nread_restart at\n{MOVE}{include(quiet)}{STATE}run 0 post no\n{STATE}
{include(f"{quiet} least 11")}run 0 post no\n{STATE}run 20 post no
reset_timestep 0\nrun 0 post no\n{STATE}
"""
    output = bundled.run(folder, script)
    before, *after = [time for _, time in printed(output, "state")]
    assert before > 0 and after == pytest.approx([before, before, 0, 0])
    assert output.count("'coordination' starts over") == 1
    assert output.count("memory of coordination cleared") == 1


@pytest.mark.slow
def test_trial_configurations_of_a_minimiser_are_not_remembered(bundled, folder):
    script = f"""
{crystal()}group gone id 1\ndelete_atoms group gone
displace_atoms all random 0.02 0.02 0.02 3\n{include(f"{ARGUMENTS} every 1")}minimize 0 0 6 900
variable streak atom v_crgw_loose_for
compute longest all reduce max v_streak\nthermo_style custom step c_longest\nrun 0
print "streak $(step) $(c_longest)"
"""
    ((last_step, longest),) = printed(bundled.run(folder, script), "streak")
    assert longest == last_step + 1 > 2


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("frame.sum(is_loose)", "frame.sum(is_loose) + frame.ids[0]", ["'loose' differs between"]),
        ("frame.sum(is_loose)", "frame.sum(is_loose) if 1 in frame.ids else 0", ["out of step"]),
        (
            "frame.sum(is_loose)",
            "frame.sum(1 // (1 in frame.ids))",
            ["Zero", "coordination.py, line"],
        ),
    ],
)
@pytest.mark.slow
def test_a_slip_on_one_rank_ends_the_job_with_one_message(bundled, old, new, words, folder):
    (folder / FILE.name).write_text(FILE.read_text().replace(old, new))
    job = bundled.attempt(folder, f"{crystal()}{NVE}{include(ARGUMENTS)}run 20\n", ranks=2)
    assert_refused(job, "analysis 'coordination'", *words)


@pytest.mark.slow
def test_a_total_that_is_not_a_number_does_not_end_the_run(build, folder):
    text = FILE.read_text().replace('"loose_time": loose_time', '"loose_time": np.nan')
    (folder / FILE.name).write_text(text)
    script = f"{crystal()}{NVE}{include(ARGUMENTS)}thermo_style custom v_crgw_loose_time\nrun 10\n"
    assert "nan" in build.run(folder, script)
    assert np.isnan(read_log(folder / "crgw.csv")["loose_time"]).all()


@pytest.mark.slow
def test_a_note_is_text_even_when_it_is_printed_by_lammps(build, folder):
    """That is so for the notes of the include itself, as after `read_restart`."""
    note = repr('the atoms\' "cost" is $5 # each')
    (folder / FILE.name).write_text(FILE.read_text().replace('"some atoms are loose"', note))
    start = f"{crystal()}{MOVE}{include(ARGUMENTS)}run 20\nwrite_restart at\n"
    build.run(folder, f"{start}clear\nread_restart at\n{include(ARGUMENTS)}")
    assert "coordination: the atoms' 'cost` is \\x245 # each" in (folder / "log.lammps").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("lost", [".crgw.csv.resume", ".crgw.csv.resume crgw.csv"])
def test_a_memory_that_is_not_found_gets_a_note_and_starts_with_the_restart(bundled, lost, folder):
    start = f"{crystal()}{MOVE}{include(ARGUMENTS)}run 30\nwrite_restart at\nshell rm {lost}\n"
    again = f"clear\nread_restart at\n{MOVE}{include(ARGUMENTS)}run 10\n"
    assert bundled.run(folder, start + again).count("'coordination' starts over") == 1
    log = read_log(folder / "crgw.csv")
    assert log["loose_time"][-1] == pytest.approx(0.05 * log["loose"][-1]) and log["loose"][-1]
    rows = (folder / "crgw.coordination.csv").read_text().splitlines()
    assert len(rows) == len(set(rows))


@pytest.mark.slow
def test_a_list_that_every_rank_repeats_gets_a_note(bundled, folder):
    text = FILE.read_text().replace(
        "[row for row in rows if row[1] < self.least]", "[(1, 2, 3, 4)]"
    )
    (folder / FILE.name).write_text(text)
    assert "is_on_every_rank" in bundled.run(folder, f"{crystal()}{include(ARGUMENTS)}run 0\n", 2)


HALF = "group low id 1:128\nset group low type 2\n"


@pytest.mark.slow
@pytest.mark.parametrize("other", ["only 2", "group low", "every 5"])
def test_two_analyses_of_one_trajectory_keep_their_own_memories(bundled, other, folder):
    start = crystal().replace("create_box 1", "create_box 2") + HALF + MOVE
    run = f"run 30\nwrite_restart at\nrun 10\n{STATE}"
    expected = printed(bundled.run(folder, f"{start}{include(ARGUMENTS)}{run}"), "state")
    resumed = f"read_restart at\n{MOVE}INCLUDErun 10\n{STATE}"
    changed = bundled.run(
        folder,
        resumed.replace("INCLUDE", include(f"{ARGUMENTS} {other} log none coordination_file none")),
    )
    assert ("'coordination' starts over" in changed) == (other != "every 5")
    second = bundled.run(folder, f"{start}{include(f'{ARGUMENTS} {other}')}{run}")
    again = bundled.run(folder, resumed.replace("INCLUDE", include(ARGUMENTS)))
    assert printed(second, "state") != expected and "check that" not in again
    np.testing.assert_allclose(printed(again, "state"), expected, rtol=1e-12)
