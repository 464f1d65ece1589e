"""What holds for every format."""

import bz2
import gzip
import lzma
import os
import random
import threading
import tracemalloc

import ase.build
import numpy as np
import pytest
from formats.samples import DUMP, EXTXYZ, POSITIONS, SAMPLES, elements, read_text, read_until_error

from crgw_lammps.errors import CrgwError
from crgw_lammps.formats.read import read_frames

SPELLINGS = {
    "plain": str.encode,
    "windows": lambda text: text.replace("\n", "\r\n"),
    "carriage returns": lambda text: text.replace("\n", "\r"),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "tabs": lambda text: text.replace(" ", "\t"),
    "padding": lambda text: "  " + text.replace("\n", " \t\n  "),
    "blank lines": lambda text: "\n" + text.replace("\n", "\r\n \r\n"),
    "no last line end": str.rstrip,
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
}
every_format = pytest.mark.parametrize("text", SAMPLES.values(), ids=SAMPLES)
trajectories = pytest.mark.parametrize("text", [DUMP, EXTXYZ], ids=["dump", "extxyz"])


@every_format
@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
def test_spelling_changes_nothing(tmp_path, text, spell):
    (frame,) = read_text(tmp_path, spell(text))
    np.testing.assert_allclose(frame.positions, POSITIONS, atol=1e-12)
    np.testing.assert_allclose(frame.cell, np.diag([4, 5, 5]), atol=1e-12)
    assert elements(frame) == ["Zr", "O", "O"]
    assert frame.types.tolist() == [1, 2, 2]
    assert frame.ids.tolist() == [1, 2, 3]
    assert frame.periodic == (True, True, True)


@trajectories
def test_a_cut_at_any_byte_keeps_whole_frames_and_names_the_cut_one(tmp_path, text):
    for kept in range(1, len(text) - 1):
        frames, error = read_until_error(tmp_path, 2 * text + text[:kept])
        assert len(frames) == 2, text[:kept]
        assert "frame 2 is cut short" in str(error), text[:kept]
        assert "expected" in str(error)


@pytest.mark.parametrize("name", ["dump", "data", "extxyz", "poscar"])
def test_a_single_frame_cut_at_any_byte_is_refused(tmp_path, name):
    for kept in range(len(SAMPLES[name]) - 1):
        frames, error = read_until_error(tmp_path, SAMPLES[name][:kept])
        assert error and not frames, SAMPLES[name][:kept]


def test_a_dump_cut_inside_a_number_of_free_format_is_refused(tmp_path):
    text = DUMP.replace("1.00000", "1").replace("0.50000\n", "0.512345\n").replace("75000", "7512")
    with pytest.raises(CrgwError, match=r"expected 3 atoms, found 2 and a line that stops at '2.7"):
        read_text(tmp_path, text.rstrip()[:-1])


def test_a_hand_typed_file_needs_no_last_line_end(tmp_path):
    (frame,) = read_text(tmp_path, "3\nwater\nO 0 0 0.12\nH 0 0.76 -0.48\nH 0 -0.76 -0.5")
    assert frame.positions[-1].tolist() == [0, -0.76, -0.5]


def test_a_cut_gzip_stream_keeps_its_whole_frames(tmp_path):
    text = "".join(DUMP.replace("100", str(step)) for step in range(3000))
    packed = gzip.compress(text.encode())
    frames, error = read_until_error(tmp_path, packed[: len(packed) // 2])
    assert [frame.step for frame in frames] == list(range(len(frames)))
    assert len(frames) > 1000
    assert f"frame {len(frames)} is cut short" in str(error)
    assert "compressed stream ends early" in str(error)


@pytest.mark.parametrize(
    ("name", "count"), [("dump", "\n3\n"), ("data", "\n3 "), ("extxyz", "3\n"), ("poscar", " 2\n")]
)
@pytest.mark.parametrize(("absurd", "message"), [(10**15, "limit"), (2 * 10**9, "cut short")])
def test_an_absurd_atom_count_is_refused(tmp_path, name, count, absurd, message):
    text = SAMPLES[name].replace(count, count.replace(count.strip(), str(absurd)), 1)
    with pytest.raises(CrgwError, match=message):
        read_text(tmp_path, text)


@every_format
def test_damaged_files_give_frames_or_an_error_for_users(tmp_path, text):
    chance = random.Random(0)
    junk = ["", "0", "-1", "1e999", "nan", "x", "#", "\n", "9" * 25, "0.5", "\0", "é", "ITEM:", "'"]
    errors = 0
    for _ in range(400):
        words = text.replace("\n", " \n ").split(" ")
        for _ in range(chance.randint(1, 3)):
            words[chance.randrange(len(words))] = chance.choice(junk)
        frames, error = read_until_error(tmp_path, " ".join(words))
        errors += error is not None
        for frame in frames:
            assert np.isfinite(frame.positions).all() and frame.types.min(initial=1) >= 1
            assert len(frame.types) == len(set(frame.ids)) == len(frame)
    assert errors > 100


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"", "empty"), (b"Dear reader,\n", "starts with 'Dear"), (bytes(range(256)), "not text")],
)
def test_other_files_are_refused(tmp_path, content, message):
    with pytest.raises(CrgwError, match=message):
        read_text(tmp_path, content)


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    for path in (tmp_path / "absent", tmp_path):
        with pytest.raises(CrgwError, match="cannot read"):
            next(read_frames(path))


def test_further_formats_come_through_ase(tmp_path):
    salt = ase.build.bulk("NaCl", "rocksalt", a=5.6)
    salt.write(tmp_path / "salt.traj")
    (frame,) = read_frames(tmp_path / "salt.traj")
    assert elements(frame) == ["Na", "Cl"]
    assert np.array_equal(frame.positions, salt.positions)


def test_a_pipe_is_read(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=[DUMP * 3], daemon=True).start()
    assert [len(frame) for frame in read_frames(pipe)] == [3, 3, 3]


def test_a_long_trajectory_is_not_held_in_memory(tmp_path):
    header = DUMP[: DUMP.index("1 1 Zr")].replace("\n3\n", "\n5000\n")
    frame = header + "".join(f"{i + 1} 1 Zr 0.12345 1.23456 2.34567\n" for i in range(5000))
    (path := tmp_path / "long").write_text(frame * 200)
    next(read_frames(path))
    tracemalloc.start()
    assert sum(map(len, read_frames(path))) == 1_000_000
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < path.stat().st_size / 4
