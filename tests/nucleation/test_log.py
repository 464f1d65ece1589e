"""The CSV log as a stored format, and the writer's care for what is already there."""

import csv
from pathlib import Path

import numpy as np
import pytest
from crgw_lammps.nucleation.log import log_columns

from crgw_lammps import CrgwError
from crgw_lammps.recording.file_position import FilePosition, end_of
from crgw_lammps.recording.log import read_log
from crgw_lammps.recording.log_writer import LogWriter

# Written by release 0.1. Never regenerate it: every later release must open it.
STORED = Path(__file__).with_name("log-0.1.csv")
COLUMNS = ["step", "largest"]


def test_the_log_of_the_first_release_opens():
    log = read_log(STORED)
    with STORED.open() as file:
        rows = list(csv.DictReader(file))
    assert list(log) == list(rows[0])
    assert set(log) <= set(log_columns(["fcc", "hcp", "bcc"]))
    for name, column in log.items():
        assert column.tolist() == [float(row[name]) for row in rows]
    assert log["step"].tolist() == [0, 10, 20, 30]
    assert log["first_passage"].tolist() == [-1, -1, 0, 0]
    assert log["largest"].dtype == np.int64 and log["fraction_bcc"].dtype == np.float64


@pytest.mark.parametrize(
    "change",
    [
        lambda text: "\ufeff" + text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", "\n\n"),
        lambda text: text.rstrip(),
        lambda text: text + "40,0.2,25",
    ],
    ids=["windows", "blank lines", "no last newline", "killed in mid-row"],
)
def test_harmless_differences(change, tmp_path):
    (tmp_path / "log").write_bytes(change(STORED.read_text()).encode())
    np.testing.assert_equal(read_log(tmp_path / "log"), read_log(STORED))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "not a crgw log"),
        (b"\xff\xfe\x00", "not a crgw log"),
        (b"LAMMPS (22 Jul 2025)\n", "not a crgw log"),
        (b"step,largest\n0,1\n10\n20,3\n", "line 3: expected 2 numbers"),
        (None, "cannot read"),
    ],
)
def test_other_files_are_refused(content, message, tmp_path):
    if content is not None:
        (tmp_path / "log").write_bytes(content)
    with pytest.raises(CrgwError, match=message):
        read_log(tmp_path / "log")


def write(path, *rows, resume=None, columns=COLUMNS):
    """The mark after each row."""
    writer, marks = LogWriter(path, columns, resume or FilePosition()), []
    for row in rows:
        writer.append(row)
        marks.append(writer.mark)
        assert path.read_bytes().endswith(row)
    writer.close()
    return marks


def contents(folder):
    return {path.name: path.read_text().split()[1:] for path in folder.iterdir()}


def test_resuming_at_the_end_leaves_no_copy(tmp_path):
    marks = write(tmp_path / "log", b"0,1\n")
    write(tmp_path / "log", b"10,2\n", resume=marks[0])
    assert contents(tmp_path) == {"log": ["0,1", "10,2"]}


def test_resuming_earlier_keeps_the_later_rows_aside(tmp_path):
    marks = write(tmp_path / "log", b"0,1\n", b"10,2\n")
    write(tmp_path / "log", b"10,3\n", resume=marks[0])
    assert contents(tmp_path) == {"log": ["0,1", "10,3"], "log.1": ["0,1", "10,2"]}


def test_another_log_of_the_same_length_is_not_continued(tmp_path):
    marks = write(tmp_path / "log", b"0,1\n")
    write(tmp_path / "log", b"0,7\n")
    write(tmp_path / "log", b"10,2\n", resume=marks[0])
    assert contents(tmp_path) == {"log": ["10,2"], "log.1": ["0,1"], "log.2": ["0,7"]}


def test_other_columns_start_a_new_log(tmp_path):
    marks = write(tmp_path / "log", b"0,1\n")
    write(tmp_path / "log", b"10\n", resume=marks[0], columns=["step"])
    assert contents(tmp_path) == {"log": ["10"], "log.1": ["0,1"]}


def test_a_log_with_no_rows_is_reused(tmp_path):
    write(tmp_path / "log")
    assert read_log(tmp_path / "log")["step"].size == 0
    write(tmp_path / "log", b"0,1\n")
    assert contents(tmp_path) == {"log": ["0,1"]}


def test_two_writers_never_mix_their_rows(tmp_path):
    first = LogWriter(tmp_path / "log", COLUMNS, FilePosition())
    write(tmp_path / "log", b"0,1\n")
    with pytest.raises(CrgwError, match="another job"):
        first.append(b"0,7\n")
    first.close()
    assert contents(tmp_path) == {"log": ["0,1"]}


def test_a_folder_is_not_moved_aside(tmp_path):
    (tmp_path / "log").mkdir()
    with pytest.raises(CrgwError, match="not a plain file"):
        write(tmp_path / "log")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize(("delimiter", "point"), [(",", "."), (";", "."), (";", ","), ("\t", ",")])
def test_a_log_that_went_through_a_spreadsheet(tmp_path, encoding, delimiter, point):
    original = Path(__file__).with_name("log-0.1.csv")
    rows = [line.split(",") for line in original.read_text().splitlines()]
    comments = ["comment", '"d\xe9j\xe0 vu, twice"', *[""] * len(rows)]
    lines = [
        delimiter.join([*row, text]).replace(".", point)
        for row, text in zip(rows, comments, strict=False)
    ]
    (tmp_path / "log.csv").write_text("\r\n".join(["My run", *lines, delimiter * 3]), encoding)
    found, expected = read_log(tmp_path / "log.csv"), read_log(original)
    assert {k: v.tolist() for k, v in found.items()} == {k: v.tolist() for k, v in expected.items()}


SPELLINGS = {
    "words": lambda header: header.replace("_", " ").title(),
    "capitals": str.upper,
    "padded": lambda header: header.replace(",", " , ").replace("_", " "),
    "joined": lambda header: header.title().replace("_", ""),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_respelt_header_keeps_its_phases(tmp_path, spelling):
    columns = log_columns(["fcc", "B2", "hex_diamond", "alpha"], vacancies=True)
    row = ",".join(map(str, range(len(columns))))
    (tmp_path / "log").write_text(f"{SPELLINGS[spelling](','.join(columns))}\n{row}\n")
    found = {name: column[0] for name, column in read_log(tmp_path / "log").items()}
    assert found == {name: index for index, name in enumerate(columns)}


def test_phases_keep_their_own_letter_case_and_may_not_collide(tmp_path):
    (tmp_path / "log").write_text("step,count_A,count_a,Country\n0,1,2,Peru\n")
    assert list(read_log(tmp_path / "log")) == ["step", "count_A", "count_a"]
    (tmp_path / "log").write_text("step,count_fcc,Count Fcc\n0,1,2\n")
    with pytest.raises(CrgwError, match="two columns named 'count_fcc'"):
        read_log(tmp_path / "log")


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("is_appended", [False, True])
def test_a_log_with_a_respelt_header_is_continued(tmp_path, spelling, is_appended):
    log, columns = tmp_path / "log", ["step", "count_fcc"]
    (mark,) = write(log, b"0,1\n", columns=columns)
    log.write_text(SPELLINGS[spelling]("step,count_fcc") + "\n0,1\n")
    (mark,) = write(log, b"10,2\n", resume=end_of(log) if is_appended else mark, columns=columns)
    write(log, b"20,3\n", resume=mark, columns=columns)
    assert read_log(log)["count_fcc"].tolist() == [1, 2, 3] and list(tmp_path.iterdir()) == [log]


@pytest.mark.parametrize(
    ("delimiter", "point", "group"),
    [(";", ",", "."), (",", ",", "."), (",", ".", ","), ("\t", ".", "'"), (";", ",", "\u202f")],
)
def test_grouped_thousands_and_quoted_commas(tmp_path, delimiter, point, group):
    columns = {"step": [0, 1000, 2000000], "time": [0, 0.5, 1250.125], "largest": [614, 1000, 1350]}
    marks = str.maketrans(".,", point + group)
    rows = [[f"{x:,}".translate(marks) for x in row] for row in zip(*columns.values(), strict=True)]
    with (tmp_path / "log").open("w", encoding="utf-8") as file:
        csv.writer(file, delimiter=delimiter).writerows([columns, *rows])
    assert {name: x.tolist() for name, x in read_log(tmp_path / "log").items()} == columns


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("step;largest\n0;1.000\n", "decimals or thousands"),
        ("step;time;largest\n0;0.5;1.350\n", "cannot both be right"),
        ("step;time;volume\n0;0.5;166.567.097\n", "cannot both be right"),
        ("step,largest\n0,1.350\n", "see 'largest'"),
    ],
)
def test_numbers_that_could_be_misread_are_refused(tmp_path, text, message):
    (tmp_path / "log").write_text(text)
    with pytest.raises(CrgwError, match=message):
        read_log(tmp_path / "log")
