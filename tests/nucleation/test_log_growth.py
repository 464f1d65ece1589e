"""A log goes on when columns come or go."""

import os
from pathlib import Path

import numpy as np
import pytest

from crgw_lammps import CrgwError
from crgw_lammps.recording.file_position import FilePosition, end_of
from crgw_lammps.recording.log import log_row, read_log
from crgw_lammps.recording.log_writer import LogWriter

BASE = ["step", "count_fcc", "largest"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "log"


def job(path, more, steps, resume=None):
    """Writes rows in which every value is the step, and returns the mark after each."""
    writer, marks = LogWriter(path, [*BASE, *more], resume or FilePosition(), may_grow=True), {}
    for step in steps:
        writer.append(log_row(dict.fromkeys([*BASE, *more], step), writer.columns))
        marks[step] = writer.mark
    writer.close()
    return marks


def test_columns_come_and_go(path):
    marks = job(path, ["grains"], [1])
    path.chmod(0o640)
    marks = job(path, ["vacancies", "grains"], [2], marks[1])
    job(path, ["mine"], [3], marks[2])
    header = "step,count_fcc,largest,grains,vacancies,mine"
    assert path.read_text().split() == [header, "1,1,1,1,,", "2,2,2,2,2,", "3,3,3,,,3"]
    assert os.listdir(path.parent) == ["log"] and path.stat().st_mode & 0o777 == 0o640  # noqa: PTH208
    log = read_log(path)
    expected = [[1, 2, np.nan], [np.nan, 2, np.nan], [np.nan, np.nan, 3]]
    np.testing.assert_equal([log[name] for name in ("grains", "vacancies", "mine")], expected)
    assert log["largest"].dtype == np.int64


@pytest.mark.parametrize("seed", range(20))
def test_any_mark_of_its_past_is_found_after_any_changes(seed, path):
    rng, marks, ran = np.random.default_rng(seed), {}, {}
    for first in range(0, 16, 2):
        last = int(rng.choice([*marks][-3:])) if marks else -1
        more = rng.permutation(["grains", "vacancies", "sigma", "mine"])[: rng.integers(5)].tolist()
        if marks and rng.random() < 0.3:
            path.write_text(path.read_text().replace("step,count_fcc", "Step,Count FCC"))
        marks = {step: mark for step, mark in marks.items() if step <= last}
        marks |= job(path, more, [first, first + 1], marks.get(last))
        ran |= {first: more, first + 1: more}
        log = read_log(path)
        assert log["step"].tolist() == [*marks]
        for name in log.keys() - set(BASE):
            np.testing.assert_equal(log[name], [x if name in ran[x] else np.nan for x in marks])


@pytest.mark.parametrize("header", ["step,count_bcc,largest", "step,largest", "a,count_fcc,b"])
def test_a_file_of_other_phases_or_no_log_is_set_aside(header, path):
    path.write_text(text := f"{header}\n1,1,1\n")
    job(path, [], [2], end_of(path))
    assert read_log(path)["step"].tolist() == [2] and Path(f"{path}.1").read_text() == text


def test_a_log_from_windows_keeps_its_line_ends_and_a_column_of_the_user(path):
    path.write_bytes(b'step,count_fcc,largest,note\r\n1,1,1,"a, b"\r\n')
    job(path, ["grains"], [2], end_of(path))
    assert path.read_bytes().endswith(b'note,grains\r\n1,1,1,"a, b",\r\n2,2,2,,2\n')


@pytest.mark.parametrize("call", ["fsync", "replace"])
def test_a_job_that_dies_meanwhile_leaves_the_log_whole(call, path, monkeypatch):
    marks = job(path, [], [1, 2])
    before = path.read_bytes()

    def die(*_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(CrgwError, match="No space left"):
        patch.setattr(os, call, die)
        job(path, ["grains"], [3], marks[1])
    assert path.read_bytes() == before
    job(path, ["grains"], [3], marks[1])
    assert read_log(path)["step"].tolist() == [1, 3] and Path(f"{path}.1").read_bytes() == before


def test_a_job_that_still_writes_the_old_file_is_stopped(path):
    first = LogWriter(path, BASE, FilePosition(), may_grow=True)
    first.append(b"1,1,1\n")
    job(path, ["grains"], [2], first.mark)
    with pytest.raises(CrgwError, match="another job"):
        first.append(b"2,2,2\n")
    first.close()


def test_only_the_total_of_an_analysis_may_be_empty(path):
    path.write_text("step,largest,grains\n1,,1\n")
    with pytest.raises(CrgwError, match="see 'largest'"):
        read_log(path)
