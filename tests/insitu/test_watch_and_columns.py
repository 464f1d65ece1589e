"""`watch`, and logs that go on with other columns, over real restarts."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from insitu.jobs import NVE, assert_refused, crystal, include, printed

from crgw_lammps.recording.log import read_log

HERE = Path(__file__).parent
BLOB = f"analyses {HERE.parent / 'analyses' / 'blob.py'}"
STATE = 'print "state $(step) ${crgw_first_passage}"\n'


def resumed(step, arguments, steps=10):
    return f"clear\nread_restart at.{step}\n{NVE}{include(arguments)}run {steps} post no\n{STATE}"


def started(arguments, steps=20):
    return f"{crystal(3)}{NVE}{include(arguments)}restart 10 at.*\nrun {steps} post no\n"


def test_a_log_gains_a_column_and_an_older_restart_file_still_finds_it(bundled, tmp_path):
    script = started("every 10 hold 4") + resumed(20, "every 10 hold 4 vacancies yes")
    script += "shell cp crgw.csv grown.csv\n" + resumed(10, f"every 10 hold 4 {BLOB}", 20)
    output = bundled.run(tmp_path, script)
    assert printed(output, "state") == [[30, 0], [30, 0]] and "gains vacancies" in output
    grown, log = read_log(tmp_path / "grown.csv"), read_log(tmp_path / "crgw.csv")
    np.testing.assert_equal(grown["vacancies"], [np.nan, np.nan, np.nan, 0])
    np.testing.assert_equal(log["blob_size"], [np.nan, np.nan, 27, 27])
    assert log["step"].tolist() == [0, 10, 20, 30] and np.isnan(log["vacancies"]).all()
    assert (tmp_path / "crgw.csv.1").read_text() == (tmp_path / "grown.csv").read_text()
    assert not (tmp_path / "crgw.csv.2").exists()


@pytest.mark.slow
@pytest.mark.parametrize("how", ["append", "include again", "log alone"])
def test_a_log_goes_on_with_more_and_with_fewer_columns(build, how, tmp_path):
    def more(arguments, step):
        return {
            "append": f"clear\n{started(f'{arguments} append yes', 0)}",
            "include again": f"{include(arguments)}run 10 post no\n",
            "log alone": f"write_restart at.{step}\nshell rm .crgw.csv.resume\n"
            + resumed(step, arguments),
        }[how]

    script = started("every 10") + more("every 10 grains yes", 20) + more("every 10", 30)
    build.run(tmp_path, script, ranks=2)
    np.testing.assert_equal(read_log(tmp_path / "crgw.csv")["grains"], [*[np.nan] * 3, 1, np.nan])
    assert not (tmp_path / "crgw.csv.1").exists()


@pytest.mark.slow
def test_the_log_of_release_0_1_gains_a_column(bundled, tmp_path):
    shutil.copytree(HERE / "stored-0.1", tmp_path, dirs_exist_ok=True)
    arguments = include("every 10 trigger 20 hold 4 vacancies yes", refs="ref fcc ref bcc")
    for _ in range(2):  # The second job has the mark of 0.1, and finds a log that has grown.
        bundled.run(tmp_path, f"read_restart streak.restart\n{arguments}run 10\n")
        old = (HERE / "stored-0.1" / "crgw.csv").read_text().splitlines()
        new = (tmp_path / "crgw.csv").read_text().splitlines()
        assert new[:-1] == [f"{old[0]},vacancies", *(f"{row}," for row in old[1:])]
        assert read_log(tmp_path / "crgw.csv")["first_passage"].tolist() == [-1, -1, -1, 0]


@pytest.mark.slow
@pytest.mark.parametrize("release", ["0.2", "0.3"])
def test_a_stored_trigger_watched_the_largest_cluster(bundled, release, tmp_path):
    shutil.copytree(HERE / f"stored-{release}", tmp_path, dirs_exist_ok=True)
    arguments = include(f"every 10 trigger 20 hold 4 log none {BLOB} blob_weight 1 watch blob")
    output = bundled.run(tmp_path, f"read_restart streak.restart\n{arguments}run 10\n{STATE}")
    assert printed(output, "state") == [[30, -1]] and "last set to trigger 20 hold 4\n" in output


@pytest.mark.slow
@pytest.mark.parametrize("lost", ["nothing", ".crgw.csv.resume"])
@pytest.mark.parametrize(("size", "passage"), [(26, 0), (27, -1)])
def test_the_trigger_follows_the_watched_size_over_a_restart(
    bundled, size, passage, lost, tmp_path
):
    """The 108 atoms weigh 27."""
    arguments = f"every 10 trigger {size} hold 4 {BLOB} watch blob"
    script = f"{started(arguments)}shell rm -f {lost}\n{resumed(20, arguments)}"
    output = bundled.run(tmp_path, script, ranks=2)
    assert printed(output, "state") == [[30, passage]] and "starts over" not in output


@pytest.mark.slow
def test_another_watch_starts_the_trigger_over(bundled, tmp_path):
    arguments = f"every 10 trigger 20 hold 2 {BLOB}"
    output = bundled.run(tmp_path, started(f"{arguments} watch blob") + resumed(20, arguments, 20))
    assert printed(output, "state") == [[40, 30]] and "trigger 20 hold 2 watch blob" in output
    job = bundled.attempt(tmp_path, started("watch blob"), ranks=2)
    assert_refused(job, "unknown size to watch 'blob'", "largest")
