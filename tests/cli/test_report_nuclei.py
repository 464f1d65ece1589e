"""`crgw report` on the log and the lists of `nuclei yes`."""

import json
import re
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cli.commands import crgw
from insitu.jobs import CRGW, execute
from nucleation import birth_death
from nucleation.known_nuclei import life, melts, write_lives, write_log, write_melt

from crgw_lammps.errors import CrgwError
from crgw_lammps.nucleation.findings import findings, passage_watches
from crgw_lammps.nucleation.nuclei.study import study_nuclei
from crgw_lammps.nucleation.rate import estimate_nucleation
from crgw_lammps.nucleation.replicas import read_replicas

MELTS = melts(seed=0, count=3, rows=200, every=8)
LIVES = [
    life(1, 5, np.linspace(10, 400, 45)),
    life(2, 8, np.linspace(12, 90, 20), end=("merged", 1)),
    life(3, 35, [40, 30, 20], start=("split", 1), end=("dissolved", 0)),
    life(4, 0, [11, 8], end=("dissolved", 0)),
    life(4, 3, [14.5], end=("dissolved", 0)),
]
SLAB = """
units lj
lattice fcc 0.97
region box block 0 5 0 5 0 16
create_box 1 box
create_atoms 1 box
mass 1 1
pair_style lj/cut 2.5
pair_coeff * * 1 1
region half block INF INF INF INF 9 INF
group melt region half
velocity melt create 6 1
fix move melt nvt temp 6 1 0.2
run 600
velocity all create 1 1
unfix move
fix move all npt temp 1 1 0.2 z 3 3 1
run 100
variable crgw_args string "every 20 ref fcc nuclei yes watch nucleus id a log slab.csv"
include ${crgw}
run 3000
"""


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def study(*logs, start=None, **named):
    return study_nuclei(read_replicas(logs or ["crgw.csv"], start), **named)


def lives(found):
    return [(x.number, x.origin, x.parent, x.fate, x.merged_into, x.peak) for x in found.histories]


def rewrite(name, change):
    Path(name).write_text(change(Path(name).read_text()))


def write_resume_file(log, watch):
    data = Path(log).read_bytes()
    step = int(data.splitlines()[-1].split(b",")[0])
    checkpoint = [[50, 3, 0, -1, watch], step, 0.0, {"log": [len(data), zlib.crc32(data)]}]
    line = {"from": step, "to": step + 99, "format": 2, "id": "crgw", "checkpoint": checkpoint}
    Path(f".{log}.resume").write_text(json.dumps(line, separators=(",", ":")) + "\n")


def test_histories_in_python_text_json_and_picture():
    write_lives(LIVES, 50)
    assert lives(study()) == [
        (1, "born", 0, "lasted", 0, 400),
        (2, "born", 0, "merged", 1, 90),
        (3, "split", 1, "dissolved", 0, 40),
        (4, "born", 0, "dissolved", 0, 14.5),
        (4, "present", 0, "dissolved", 0, 11),
    ]
    lines = findings(read_replicas(["crgw.csv"]), None, study())
    assert re.search(r"2 +born at 4 +merged into 1 at 14 +90 +compact +fcc", "\n".join(lines))
    (found,) = crgw("report crgw.csv --json -o a.svg").frames
    assert (found["history_count"], found["histories"][2]["first_time"]) == (5, 17.5)
    assert all(word in Path("a.svg").read_text() for word in ("no. 3", "merged", "split", "born"))


def test_a_nucleus_that_merges_and_parts_again_has_one_history():
    host = life(1, 0, [300] * 10 + [500] * 4 + [300] * 16)
    before = life(2, 0, [200] * 10, end=("merged", 1))
    write_lives([host, before, life(2, 14, [190] * 16, start=("split", 1))], 30)
    found = study()
    assert lives(found)[1:] == [(2, "present", 0, "lasted", 0, 200)]
    assert found.histories[1].meetings == (("merged", 5, 9, 1), ("split", 7, 10, 1))
    assert [(one.first_time, one.rows) for one in found.velocities] == [(7, 16), (7, 16)]


def test_rows_that_stop_with_no_event_get_a_note():
    write_lives([life(1, 0, [300] * 10), life(2, 10, [300] * 20)], 30)
    assert "stop with no event after 4.5" in " ".join(study().notes)
    write_lives([life(1, 0, [300] * 10, end=("dissolved", 0)), life(2, 10, [300] * 20)], 30)
    assert "no event" not in " ".join(study().notes)


def test_rows_that_begin_on_a_merger_lose_no_nucleus():
    before = life(2, 0, [200] * 10, end=("merged", 1))
    write_lives([life(1, 0, [300] * 30), before, life(2, 11, [190] * 19, start=("split", 1))], 30)
    assert lives(study(start=1000))[1:] == [(2, "split", 1, "lasted", 0, 190)]


def test_a_seed_that_ends_merged_gets_a_note_and_one_that_parted_again_does_not():
    other = life(2, 0, [200] * 28, end=("merged", 1))
    write_lives([life(1, 0, [300] * 28 + [500] * 2), other], 30)
    assert "not growth or melting alone" in " ".join(study().notes)
    again = life(2, 29, [200], start=("split", 1))
    write_lives([life(1, 0, [300] * 28 + [500, 300]), other, again], 30)
    assert "not growth or melting alone" not in " ".join(study().notes)


@pytest.mark.parametrize("size", [20, 300])
def test_a_nucleus_that_is_replaced_in_one_row_gets_a_note(size):
    write_lives([life(1, 0, [size] * 10, end=("dissolved", 0)), life(2, 10, [size] * 20)], 30)
    assert ("at 5 a sizeable nucleus" in " ".join(study().notes)) == (size == 300)


def test_a_glob_may_hold_the_lists_of_partitions():
    for index, clusters in enumerate(MELTS):
        write_melt(clusters, f"crgw.{index}.csv", f"crgw.sizes.{index}.csv")
    (found,) = crgw(f"report {' '.join(sorted(map(str, Path().glob('*.csv'))))} --json").frames
    assert found["runs"] == 3 and found["sizes_files"] == [f"crgw.sizes.{k}.csv" for k in range(3)]
    energy = found["free_energy"]
    assert energy["values"][0] == pytest.approx(-np.log((MELTS == 1).sum() / 600 / 4000))
    assert energy["low"][0] < energy["values"][0] < energy["high"][0]
    assert "give the log too" in crgw("report crgw.sizes.0.csv").err


def test_a_renamed_log_finds_its_own_list_and_never_another():
    write_melt(MELTS[0], "x.csv", "crgw.sizes.csv.1")
    write_melt(MELTS[1], "y.csv", "x.sizes.csv")
    assert study("x.csv", "y.csv").sizes_files == [Path("crgw.sizes.csv.1"), Path("x.sizes.csv")]
    Path("crgw.sizes.csv.1").rename("elsewhere.txt")
    found = study("x.csv")
    assert found.free_energy is None and "x.sizes.csv is not from the run of" in found.notes[-1]
    assert "free energy of clusters" in crgw("report x.csv --sizes-file elsewhere.txt").out
    assert "belongs to none" in crgw("report x.csv --sizes-file x.sizes.csv").err
    assert "one column 'nucleus'" in crgw("report x.csv --nuclei-file x.sizes.csv").err


def test_the_nuclei_of_another_run_are_not_used():
    write_lives(LIVES[:2], 50, nuclei="other.nuclei.csv")
    write_lives([life(1, 5, np.linspace(10, 401, 45))], 50, log="other.csv")
    Path("other.nuclei.csv").unlink()
    assert not study().histories and "is not from the run" in study().notes[0]


def by_nucleus(text):
    header, *rows = text.splitlines()
    return "\n".join([header, *sorted(rows, key=lambda row: row.split(",")[1]), ""])


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
        lambda text: "Run 7\n\n" + text.upper().replace(",", "\t").rstrip("\n"),
        lambda text: "\ufeff" + re.sub("[^,\n]+", r'"\g<0>"', text),
        lambda text: re.sub(",+\n", "\n", text),
        by_nucleus,
    ],
)
def test_a_list_may_have_been_through_a_spreadsheet(change):
    write_lives(LIVES, 50)
    plain = lives(study())
    rewrite("crgw.nuclei.csv", change)
    assert lives(study()) == plain


def test_a_list_may_be_cut_anywhere():
    write_melt(MELTS[0])
    whole = Path("crgw.sizes.csv").read_text()
    for cut in range(1, 30):
        Path("crgw.sizes.csv").write_text(whole[:-cut])
        energy = study().free_energy
        assert energy.rows >= 198 and energy.sightings[0] == (MELTS[0, : energy.rows] == 1).sum()
    Path("crgw.sizes.csv").write_text(whole[: len(whole) // 2])
    assert any("covers only steps 0 to" in note for note in study().notes)
    write_lives(LIVES, 50)
    rewrite("crgw.nuclei.csv", lambda text: text[:-20])
    assert (study().histories[0].fate, len(study().histories[0].times)) == ("lasted", 43)


def test_steps_that_repeat_are_followed_in_order():
    write_melt(MELTS[0])
    plain = study().free_energy
    for name in ("crgw.csv", "crgw.sizes.csv"):
        rewrite(name, lambda text: re.sub(r"(?m)^\d+", lambda x: str(int(x[0]) % 7000), text))
    assert study().free_energy.values == pytest.approx(plain.values)


def test_nuclei_that_were_asked_for_in_mid_run():
    write_melt(MELTS[0])
    write_log("crgw.csv", np.where(np.arange(200) < 50, np.nan, MELTS[0].max(axis=1)))
    rewrite("crgw.sizes.csv", lambda text: re.sub(r"(?m)^([1-4]?\d)?0?0,.*\n", "", text))
    write_resume_file("crgw.csv", "nucleus")
    replicas = read_replicas(["crgw.csv"])
    assert replicas.watch.word == "largest" and "give --start 5000" in replicas.notes[0]
    assert study().free_energy.rows == 150
    assert read_replicas(["crgw.csv"], 5000).watch.word == "nucleus"
    with pytest.raises(CrgwError, match="no nucleus_size before step 5000"):
        read_replicas(["crgw.csv"], watch="nucleus")


def test_a_seed_is_left_out_of_the_free_energy():
    seeded = MELTS[1].copy()
    seeded[:, 0] = 200
    write_melt(MELTS[0], "a.csv", "a.sizes.csv")
    write_melt(seeded, "b.csv", "b.sizes.csv")
    found = study("a.csv", "b.csv")
    assert found.free_energy.rows == 200 and "only the 1 of 2 runs" in found.notes[-1]
    assert study("b.csv").free_energy is None


def test_real_sizes_give_the_known_rate_and_critical_size():
    rate, random = birth_death.exact_rate(), np.random.default_rng(0)
    runs = birth_death.simulate(seed=4, count=12, duration=1.5 / rate)
    for index, run in enumerate(runs):
        sizes = run.largest + random.uniform(0, 0.5, len(run.times))
        write_log(f"{index}.csv", sizes, time=run.times)
    logs = [f"{index}.csv" for index in range(12)]
    replicas = read_replicas(logs, watch="nucleus")
    found = estimate_nucleation(replicas.runs)
    plain = estimate_nucleation([replace(run, trigger=None) for run in runs])
    assert found.rate.value == pytest.approx(plain.rate.value, rel=0.05)
    assert found.critical_size.low < birth_death.CRITICAL < found.critical_size.high
    assert "nucleus_size" in findings(replicas, found)[0]
    strict = read_replicas(logs, watch="largest")
    assert strict.runs[0].largest.max() < 45 and "column largest" in findings(strict, found)[0]


@pytest.mark.parametrize("watch", ["largest", "nucleus"])
@pytest.mark.parametrize(("followed", "passage"), [("nucleus_size", 20), ("largest", 30)])
def test_the_trigger_is_credited_to_the_size_that_it_followed(watch, followed, passage):
    """Each size has an early peak that would have fired the trigger, had it been followed."""
    rows = np.arange(40)
    sizes, strict = np.where(rows < 20, 5.5, 60.5), np.where(rows < 30, 2, 55)
    strict[10:15] = 8
    columns = {"nucleated": rows >= passage + 2, "largest": strict}
    columns["first_passage"] = np.where(columns["nucleated"], 100 * passage, -1)
    write_log("crgw.csv", sizes, **columns)
    lines = findings(read_replicas(["crgw.csv"], watch=watch), None)
    assert lines[-1].endswith(f"{passage // 2}, by the run's trigger, which followed {followed}")
    assert read_replicas(["crgw.csv"]).watch.column == followed
    write_log("crgw.csv", strict + 0.5, **columns)
    assert passage_watches(read_replicas(["crgw.csv"], watch=watch)) == [None]


def test_the_default_size_is_that_of_the_triggers():
    def followed(*logs):
        replicas = read_replicas(logs)
        return replicas.watch.word, len(replicas.notes)

    for name, clusters in zip("ab", MELTS, strict=False):
        write_melt(clusters, f"{name}.csv", f"{name}.sizes.csv")
    assert followed("a.csv") == ("largest", 0)
    write_resume_file("a.csv", "nucleus")
    assert followed("a.csv") == followed("b.csv", "a.csv") == ("nucleus", 0)
    write_resume_file("b.csv", "largest")
    assert followed("a.csv", "b.csv") == ("largest", 1)
    write_melt(MELTS[2], "a.csv")  # Another run has taken the name of the log.
    assert followed("a.csv") == ("largest", 0)
    Path(".a.csv.resume").write_text('{"from":0,"to":99999,"format":2,"checkpoint":3}\n')
    assert followed("a.csv") == ("largest", 0)


@pytest.mark.parametrize(
    ("sizes", "is_seed"),
    [
        ([28, 25, 24, 6, 4, 9, 3], False),
        ([55, 30, 9, 48, 12, 7, 90], False),
        ([55, 30, 9, 14, 12, 7, 90], True),
        ([64, 66, 63, 70, 72, 75, 74], True),
    ],
)
def test_an_embryo_in_the_first_row_is_no_seed(sizes, is_seed):
    write_log("crgw.csv", np.array(sizes, float), largest=0)
    assert bool(read_replicas(["crgw.csv"], watch="nucleus").starts.growth[0]) == is_seed


def test_a_cluster_of_under_half_an_atom_is_listed_as_one():
    write_log("crgw.csv", np.tile([0.2, 0, 1.4, 2.2], 20))
    rows = [f"{100 * row},{[1, 0, 1, 2][row % 4]},1" for row in range(80) if row % 4 != 1]
    Path("crgw.sizes.csv").write_text("\n".join(["step,size,count", *rows, ""]))
    assert list(study().free_energy.sightings) == [40, 20]


@pytest.mark.slow
def test_a_real_slab_melts_as_fast_as_it_loses_atoms(tmp_path):
    Path("in.slab").write_text(SLAB)
    job = execute([CRGW, "run", "-in", "in.slab"], tmp_path)
    assert job.returncode == 0, job.stderr
    (found,) = crgw("report slab.csv --json").frames
    assert (found["nuclei_files"], found["sizes_files"]) == (["a.nuclei.csv"], ["a.sizes.csv"])
    (one,) = found["velocities"]
    assert (found["watch"], one["fronts"]) == ("nucleus", 2)
    log = np.genfromtxt("slab.csv", delimiter=",", names=True)
    ends = np.interp([one["first_time"], one["last_time"]], log["time"], log["nucleus_size"])
    atoms_per_length = 2 * 0.97 * (5 * (4 / 0.97) ** (1 / 3)) ** 2
    speed = np.diff(ends)[0] / atoms_per_length / (one["last_time"] - one["first_time"])
    assert speed < 0 and one["velocity"]["value"] == pytest.approx(speed, rel=0.25)


def test_a_log_without_nuclei_is_reported_as_ever():
    Path("a.csv").write_text("step,largest\n0,1\n10,2\n")
    assert findings(read_replicas(["a.csv"]), None) == [
        "at step 10: ; largest cluster 2",
        "the trigger did not fire",
    ]
    assert study("a.csv") is None
    assert "run with `nuclei yes`" in crgw("report a.csv --watch nucleus").err
    assert "did you mean 'nucleus'" in crgw("report a.csv --watch nucleos").err
