import csv
import gzip
from dataclasses import fields
from pathlib import Path

import ase
import ase.build
import ase.io
import numpy as np
import pytest
from cli.commands import copper, crgw, read_dump, warm, write_dump
from matplotlib.colors import to_rgb
from matplotlib.image import imread

from crgw_lammps import Classifier
from crgw_lammps.formats.read import read_frames
from crgw_lammps.plots.style import label_colour
from crgw_lammps.settings import Settings

pytestmark = pytest.mark.usefixtures("folder")
CLASSIFY = "classify in.dump --ref fcc --ref bcc"


def test_json_is_as_promised():
    done = crgw(f"{CLASSIFY} --json")
    assert (done.status, len(done.frames)) == (0, 5)
    assert done.out.splitlines()[1] == (
        '{"frame": 1, "atoms": 250, "counts": {"other": 0, "fcc": 0, "bcc": 250}, '
        '"largest_cluster": 250}'
    )


def test_details_describe_the_largest_cluster():
    (frame,) = crgw(f"{CLASSIFY} --json --details --frames 3").frames
    assert (frame["frame"], frame["step"], frame["clusters"]) == (3, 300, 1)
    assert frame["largest"]["counts"] == {"fcc": 0, "bcc": 250}


def test_the_summary_has_a_row_for_each_frame():
    lines = crgw(f"{CLASSIFY} --frames 0,1").out.splitlines()
    assert lines[2].split() == ["1", "100", "250", "0.0", "0.0", "100.0", "1", "250"]
    assert "labels: 0 other, 1 fcc, 2 bcc" in lines
    assert "over 2 frames: other 0.0%, fcc 50.6%, bcc 49.4%" in lines


def test_the_progress_bar_keeps_out_of_the_results():
    done = crgw(f"{CLASSIFY} --json --progress")
    assert len(done.frames) == 5 and "100%" in done.err


def test_output_has_the_ids_and_the_results_of_the_classifier():
    crgw(f"{CLASSIFY} -o out.dump --outputs margin orientation")
    *_, frame = read_frames("in.dump")
    result = Classifier(["fcc", "bcc"], outputs=["margin", "orientation"]).classify(frame)
    table = read_dump("out.dump")
    assert list(table) == ["id", "type", *"xyz", *result.columns()]
    assert all(table[name] == read_dump("in.dump")[name] for name in ("id", "type"))
    for name, values in result.columns().items():
        np.testing.assert_allclose(np.array(table[name], float), values, rtol=1e-6)


@pytest.mark.parametrize("name", ["out.extxyz", "out.dump.gz"])
def test_output_can_be_classified_again(name):
    first = crgw(f"{CLASSIFY} --json -o {name}")
    assert crgw(f"classify {name} --ref fcc bcc --json").out == first.out


@pytest.mark.parametrize(
    "line",
    [
        "salt.dump --types Na Cl --ref rocksalt:Na,Cl",
        "--ref rocksalt:Na,Cl --types Na Cl salt.dump",
        "--types=Na Cl salt.dump --ref=rocksalt:Na,Cl",
        "--types Na --types Cl --ref rocksalt:Na,Cl -- salt.dump",
    ],
)
def test_options_of_several_words(line):
    write_dump("salt.dump", [warm(ase.build.bulk("NaCl", "rocksalt", 5.6, cubic=True).repeat(3))])
    assert crgw(f"classify --json -o out.xyz {line}").frames[0]["counts"]["rocksalt"] == 216
    assert ase.io.read("out.xyz", parallel=False).get_chemical_formula() == "Cl108Na108"


@pytest.mark.parametrize("flag", ["--only", "--group"])
def test_only_some_atoms_are_seen(flag):
    write_dump("salt.dump", [warm(ase.build.bulk("NaCl", "rocksalt", 5.6, cubic=True).repeat(3))])
    done = crgw(f"classify salt.dump --ref fcc {flag} 2 --json --picture cut.png")
    assert done.frames[0]["counts"] == {"other": 0, "fcc": 108}


def test_every_setting_has_its_flag():
    text = crgw("classify --help").out
    assert all(f"--{field.name.replace('_', '-')}" in text for field in fields(Settings))


def test_settings_reach_the_classifier():
    frames = crgw(f"{CLASSIFY} --json --solid bcc --frames :2").frames
    assert [frame["largest_cluster"] for frame in frames] == [0, 250]


def test_a_flat_dump_is_two_dimensional_with_flat_references():
    sheet = ase.Atoms("Ar2", [(0, 0, 0), (0.55, 0.953, 0)], cell=[1.1, 1.905, 1]).repeat((9, 6, 1))
    write_dump("flat.dump", [sheet])
    line = "classify flat.dump --ref triangular square --json"
    assert crgw(f"{line} --picture cut.png").frames[0]["counts"]["triangular"] == 108
    sheet.positions[::3, 2] = 0.4
    write_dump("flat.dump", [sheet])
    assert crgw(f"{line} --dimension 2").frames[0]["counts"]["triangular"] == 108


def test_vacancies_are_counted_and_listed():
    atoms = copper(5)
    place = atoms.pop(251).position
    write_dump("hole.dump", [warm(copper(5)), warm(atoms)])
    done = crgw("classify hole.dump --ref fcc --json --vacancy-file holes.csv --picture cut.png")
    assert [frame["vacancies"] for frame in done.frames] == [0, 1]
    (row,) = csv.DictReader(Path("holes.csv").read_text().splitlines())
    assert (row["frame"], row["step"], row["phase"]) == ("1", "100", "fcc")
    assert [float(row[axis]) for axis in "xyz"] == pytest.approx(place, abs=0.5)


@pytest.mark.parametrize(("frames", "shown", "absent"), [("all", 1, 2), (":4", 2, 1)])
def test_the_picture_shows_the_last_frame_in_its_colour(frames, shown, absent):
    assert crgw(f"{CLASSIFY} --frames {frames} --picture cut.png --slice y=3").status == 0
    pixels = imread("cut.png")[..., :3]
    shares = [(abs(pixels - to_rgb(label_colour(k))) < 0.01).all(-1).mean() for k in range(3)]
    assert shares[shown] > 0.2 and shares[absent] < 0.001


def test_a_cut_file_keeps_the_output_of_its_whole_frames():
    Path("in.dump").write_text(Path("in.dump").read_text()[:-8])
    done = crgw(f"{CLASSIFY} --json -o out.dump.gz")
    assert (done.status, len(done.frames)) == (1, 4)
    assert "frame 4 is cut short" in done.err and "expected 500 atoms" in done.err
    assert gzip.decompress(Path("out.dump.gz").read_bytes()).count(b"TIMESTEP") == 4


def test_empty_lone_and_coincident_atoms_have_a_result():
    frames = [ase.Atoms(f"Cu{n}" if n else "", cell=[20] * 3) for n in (0, 1, 30)]
    write_dump("odd.dump", frames)
    for index, atoms in enumerate(frames):
        done = crgw(f"classify odd.dump --ref fcc --json --frames {index} -o o.xyz --picture c.png")
        assert done.frames[0]["counts"] == {"other": len(atoms), "fcc": 0}


@pytest.mark.parametrize(
    "options",
    [
        "-o in.dump",
        "-o ./sub/../in.dump",
        "-o symbolic.dump",
        "-o hard.dump",
        "-o cell.xyz",
        "--vacancy-file in.dump",
        "-o same.dump --vacancy-file same.dump",
    ],
)
def test_nothing_that_is_read_is_overwritten(folder, options):
    (folder / "sub").mkdir()
    (folder / "symbolic.dump").symlink_to("in.dump")
    (folder / "hard.dump").hardlink_to("in.dump")
    ase.io.write("cell.xyz", copper(1), parallel=False)
    before = {path: path.read_bytes() for path in folder.glob("*.*")}
    done = crgw(f"classify in.dump --ref mine=cell.xyz {options}")
    assert done.status == 1 and "will not overwrite" in done.err
    assert {path: path.read_bytes() for path in folder.glob("*.*")} == before


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("absent.dump --ref fcc", "cannot read absent.dump"),
        ("in.dump --ref fxx", "fxx"),
        ("in.dump --ref fcc --rule best", "valid choices"),
        ("in.dump --ref fcc --radius -1", "radius"),
        ("in.dump --ref fcc --radius 1e6", "radius"),
        ("in.dump --ref fcc --dimension 4", "valid choices: 2, 3"),
        ("in.dump --ref fcc --frames 7", "0 to 4"),
        ("in.dump --ref fcc --picture cut.doc", ".png"),
        ("in.dump --ref fcc --picture cut.png --slice w", "z=12.5"),
        ("in.dump --ref fcc --vacancy-file no/such.csv", "there is no folder no"),
        ("in.dump --ref fcc -o out.pdb", ".extxyz"),
        ("in.dump --ref rocksalt:Na,Cl", "types"),
    ],
)
def test_a_mistake_is_named_and_leaves_earlier_output_alone(line, message):
    Path("out.dump").write_text("earlier")
    done = crgw(f"classify -o out.dump {line}")
    assert (done.status, done.out) == (1, "") and message in done.err
    assert Path("out.dump").read_text() == "earlier"


def test_phases_that_cannot_be_told_apart_are_pointed_out_once():
    done = crgw("classify in.dump --ref fcc twin=fcc")
    assert (done.out + done.err).count("apart") == done.err.count("apart") == 1
