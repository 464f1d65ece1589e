"""`crgw classify --log`, and analyses that have several lists."""

from pathlib import Path

import ase.io
import pytest
from ase.calculators.emt import EMT
from ase.md import VelocityVerlet
from cli.commands import copper, crgw, launched, warm, write_dump

from crgw_lammps import Classifier, CrgwError, Observer
from crgw_lammps.recording.log import read_log

CENSUS = Path(__file__).parents[1] / "analyses" / "census.py"
BLOB = CENSUS.with_name("blob.py")
FRAMES = [warm(copper(), noise=noise) for noise in (0.05, 1, 0.05, 0.05, 1)]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_dump("in.dump", FRAMES)


def test_the_log_has_the_trigger_and_the_lists_go_beside_it():
    done = crgw(f"classify in.dump --ref hcp fcc --analyses {CENSUS} --log a.csv --hold 2 --json")
    log = read_log("a.csv")
    assert log["largest"].tolist() == [frame["largest_cluster"] for frame in done.frames]
    assert log["first_passage"].tolist() == [-1, -1, -1, 200, 200]
    assert log["volume"] == pytest.approx(FRAMES[0].get_volume())
    header, *rows = Path("a.kinds.csv").read_text().splitlines()
    assert header == "step,type,count_hcp,count_fcc"
    assert rows == [f"{step},1,0,{n}" for step, n in zip(log["step"], log["largest"], strict=True)]
    assert Path("a.census.csv").read_text() == "step,id\n"
    assert crgw("report a.csv -o a.svg").status == 0


def test_the_report_tells_of_steps_that_a_dump_has_twice():
    Path("twice.dump").write_text(Path("in.dump").read_text() * 2)
    crgw("classify twice.dump --ref fcc --log twice.csv")
    crgw(f"classify twice.dump --ref fcc --frames {len(FRAMES)}: --log once.csv")
    assert "goes back from step 400 to 0" in crgw("report twice.csv -o a.svg").err
    assert "goes back" not in crgw("report once.csv -o a.svg").err


def test_frame_numbers_stand_for_missing_steps():
    ase.io.write("in.extxyz", FRAMES)
    crgw(f"classify in.extxyz --ref fcc --analyses {CENSUS} --frames 2:4 --log a --kinds-file b")
    assert read_log("a")["step"].tolist() == [2, 3] and not Path("a.kinds.csv").exists()
    assert Path("b").read_text() == "frame,step,type,count_fcc\n2,2,1,256\n3,3,1,256\n"


@pytest.mark.slow
def test_the_log_is_the_same_on_two_ranks():
    crgw("classify in.dump --ref fcc --log a.csv --hold 2")
    assert launched("classify in.dump --ref fcc --log b.csv --hold 2", 2).status == 0
    assert Path("a.csv").read_text() == Path("b.csv").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--trigger 9", "add --log"),
        ("--log a.csv --hold 0", "hold must be a whole number"),
        ("--log a.csv.gz", "no compressed log"),
        ("--log in.dump", "will not overwrite"),
        ("--log a.csv --grains --vacancy-file a.grains.csv", "another output"),
    ],
)
def test_mistakes_are_named(flags, message):
    assert message in crgw(f"classify in.dump --ref fcc {flags}").err


def test_the_observer_writes_every_list():
    atoms = copper(2)
    atoms.calc = EMT()
    observer = Observer(VelocityVerlet(atoms, 0.1), Classifier(["fcc"], analyses=[CENSUS]))
    observer()
    observer.close()
    assert Path("crgw.kinds.csv").read_text() == "step,type,count_fcc\n0,1,32\n"
    assert Path("crgw.census.csv").exists()


@pytest.mark.parametrize(("size", "fired"), [(63, 1), (64, 0)])
def test_the_trigger_follows_the_watched_size(size, fired):
    """The 256 atoms weigh 64."""
    flags = f"--analyses {BLOB} --watch blob --trigger {size} --hold 2"
    crgw(f"classify in.dump --ref fcc --log a.csv {flags}")
    assert read_log("a.csv")["nucleated"][-1] == fired
    dynamics = VelocityVerlet(copper(), 0.1)
    for settings, arguments in (({"watch": "blob"}, {}), ({}, {"watch": "blob"})):
        classifier = Classifier(["fcc"], analyses=[BLOB], **settings)
        observer = Observer(dynamics, classifier, log="none", trigger=size, hold=1, **arguments)
        observer()
        assert observer.nucleated == fired
    with pytest.raises(CrgwError, match="give `watch` to the Classifier"):
        Observer(dynamics, Classifier(["fcc"]), log="none", watch="blob")
