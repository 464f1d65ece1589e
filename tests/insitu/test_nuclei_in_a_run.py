"""`nuclei yes` and `watch nucleus` in real runs, and over restarts."""

import csv

import pytest
from insitu.jobs import NVE, PAIR, dump, include, printed, read_columns

from crgw_lammps.recording.log import read_log

# Two balls of crystal lie in a hot melt, the larger across a periodic face. They dissolve within
# about 100 steps, so numbers are given, kept and retired.
BALLS = f"""
atom_modify sort 7 1.0
lattice fcc 0.95
region box block 0 10 0 5 0 5
create_box 1 box
create_atoms 1 box
{PAIR}
variable is_ball atom (x-1)^2+(y-4)^2+(z-4)^2<9||(x-16.1-1)^2+(y-4)^2+(z-4)^2<9&
||(x-9)^2+(y-4)^2+(z-4)^2<7
group balls variable is_ball
group melt subtract all balls
velocity melt create 10 1 loop geom
fix move melt nve
run 100 post no
unfix move
velocity all create 1.2 1 loop geom
reset_timestep 0
"""
LISTS = "crgw.csv", "crgw.nuclei.csv", "crgw.sizes.csv"


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_the_trigger_fires_on_the_size_of_the_nucleus(bundled, tmp_path):
    """A cold ball in a vacuum has the size of all its atoms, but its surface has no labels."""
    script = f"""
lattice fcc 1.05
region box block -6 6 -6 6 -6 6
region ball sphere 0 0 0 2.05
create_box 1 box
create_atoms 1 region ball
{PAIR}{NVE}
variable size equal round(0.8*atoms)
{include("every 5 trigger ${size} id plain")}
{include("every 5 trigger ${size} watch nucleus")}
fix stop all halt 5 v_crgw_nucleated == 1 error continue
run 50 post no
print "end $(step) ${{crgw_first_passage}} ${{plain_nucleated}} ${{size}}"
"""
    ((step, passage, has_plain_fired, size),) = printed(bundled.run(tmp_path, script), "end")
    assert (step, passage, has_plain_fired) == (10, 0, 0)
    log = read_log(tmp_path / "crgw.csv")
    assert log["largest"].max() < size < log["nucleus_size"].min()


def test_the_default_trigger_is_twice_as_large_for_a_nucleus(bundled, tmp_path):
    script = f"""
lattice fcc 1.05
region box block 0 2 0 3 0 3
create_box 1 box
create_atoms 1 box
{PAIR}{NVE}
{include("every 1 id plain")}
{include("every 1 watch nucleus id low trigger 50")}
{include("every 1 watch nucleus")}
run 5 post no
print "end $(atoms) ${{plain_nucleated}} ${{low_nucleated}} ${{crgw_nucleated}}"
"""
    assert [*map(list, printed(bundled.run(tmp_path, script), "end"))] == [[72, 1, 1, 0]]


def outputs_of(folder, first_step):
    frames = read_columns(folder / "out.dump")
    numbers = {
        step: frames[step]["v_crgw_nucleus"].tolist() for step in frames if step >= first_step
    }
    return numbers, *(rows_of(folder / name) for name in LISTS)


@pytest.mark.slow
@pytest.mark.parametrize(("before", "after"), [(1, 2), (2, 3)], ids=str)
def test_a_resumed_job_gives_what_an_unbroken_one_gave(bundled, before, after, tmp_path):
    """The unbroken job leaves a restart file on its way, and a second job repeats the rest."""
    analysis = include("every 10 watch nucleus least_nucleus 4")
    analysis += dump("out.dump", columns="v_crgw_nucleus")
    script = f"{BALLS}{NVE}{analysis}restart 30 at.*\nrun 120 post no\n"
    bundled.run(tmp_path, script, ranks=before)
    unbroken = outputs_of(tmp_path, 30)
    script = f"read_restart at.30\nneigh_modify delay 0\n{NVE}{analysis}run 90 post no\n"
    output = bundled.run(tmp_path, script, ranks=after)
    assert outputs_of(tmp_path, 30) == unbroken and "starts over" not in output

    # The later rows were written anew, and a job that started over would have listed births.
    assert (tmp_path / "crgw.nuclei.csv.1").exists()
    *_, nuclei, sizes = unbroken
    first, last = ({row["nucleus"] for row in nuclei if row["step"] == x} for x in ("30", "40"))
    assert len(first & last) >= 2 and any(row["event"] for row in nuclei if int(row["step"]) > 30)
    assert any(int(row["step"]) > 30 for row in sizes)


@pytest.mark.parametrize(
    ("pause", "keywords", "ranks"),
    [
        ("", "least_nucleus 5", 1),
        (
            f"write_restart at\nshell rm .crgw.csv.resume\nclear\nread_restart at\n{NVE}",
            "least_nucleus 4",
            2,
        ),
    ],
    ids=["another keyword", "no resume file"],
)
def test_a_job_that_starts_over_gives_no_number_twice(bundled, pause, keywords, ranks, tmp_path):
    script = f"{BALLS}{NVE}{include('every 10 nuclei yes least_nucleus 4')}run 20 post no\n"
    script += f"{pause}{include(f'every 10 nuclei yes {keywords}')}run 20 post no\n"
    assert "'nuclei' starts over" in bundled.run(tmp_path, script, ranks=ranks)
    rows, log = rows_of(tmp_path / "crgw.nuclei.csv"), read_log(tmp_path / "crgw.csv")
    before = [int(row["nucleus"]) for row in rows if int(row["step"]) <= 20]
    after = [int(row["nucleus"]) for row in rows if int(row["step"]) > 20]
    assert max(*before, *log["nucleus_id"][:3]) < min(*after, *log["nucleus_id"][3:])
    assert {row["event"] for row in rows if row["step"] == "30"} == {"born"}


def test_the_lists_start_anew_with_the_log_when_the_phases_change(bundled, tmp_path):
    script = f"{BALLS}{NVE}{include('every 10 nuclei yes')}run 20 post no\n"
    script += f"{include('every 10 nuclei yes ref diamond')}run 20 post no\n"
    bundled.run(tmp_path, script)
    for name in LISTS:
        assert rows_of(tmp_path / name)[0]["step"] == "20", name
        assert rows_of(tmp_path / f"{name}.1")[0]["step"] == "0", name
