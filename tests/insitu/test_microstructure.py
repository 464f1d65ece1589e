"""Strain, grains, defects and faults in a run: on any ranks, across restarts, and to halt on."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
from insitu.jobs import NVE, PAIR, dump, include, printed, read_dump

from crgw_lammps import Classifier
from crgw_lammps.recording.log import read_log

COLUMNS = ("grain", "defect", "exx", "eyz", "shear")
# Two grains. The larger has two vacancies and an interstitial, close to where the ranks meet.
SCRIPT = f"""
lattice fcc 1.0
region box block 0 14 0 8 0 8
create_box 1 box
region ball sphere 10.5 4 4 3.2
region rest sphere 10.5 4 4 3.5 side out
create_atoms 1 region rest
region first sphere 0 0 0 0.1
region second sphere 4.5 4 0.5 0.1
delete_atoms region first
delete_atoms region second
create_atoms 1 single 3.5 4 5
lattice fcc 1.0 orient x 2 1 0 orient y -1 2 0
create_atoms 1 region ball
{PAIR}
minimize 0 0 30 100
reset_timestep 0
velocity all create 0.2 4928 loop geom
{NVE}
{include("every 10 outputs strain grains yes defects yes")}
{dump("all.dump", columns=" ".join(f"v_crgw_{name}" for name in COLUMNS))}
run 10 post no
"""


@pytest.mark.parametrize("ranks", [1, pytest.param(4, marks=pytest.mark.slow)])
def test_equal_to_offline(bundled, ranks, tmp_path):
    bundled.run(tmp_path, SCRIPT, ranks)
    frame, columns = read_dump(tmp_path / "all.dump")[-1]
    settings = {"outputs": ["strain"], "grains": True, "defects": True}
    result = Classifier(["fcc", "hcp", "bcc"], **settings).classify(frame)
    for name in COLUMNS:
        np.testing.assert_allclose(columns[f"v_crgw_{name}"], result.columns()[name], atol=1e-5)
    log = read_log(tmp_path / "crgw.csv")
    assert [log[name][-1] for name in ("grains", "vacancies", "interstitials")] == [2, 2, 1]

    def listed(name):
        with (tmp_path / f"crgw.{name}.csv").open() as file:
            return [row for row in csv.DictReader(file) if row["step"] == "10"]

    assert sorted(row["kind"] for row in listed("defects")) == ["interstitial", *["vacancy"] * 2]
    assert [int(row["size"]) for row in listed("grains")] == result.grain_list.sizes.tolist()
    centres = [[float(row[axis]) for axis in "xyz"] for row in listed("grains")]
    np.testing.assert_allclose(centres, result.grain_list.centres, atol=1e-3)


@pytest.mark.slow
def test_the_lists_of_release_0_2_go_on_with_their_new_columns(bundled, tmp_path):
    shutil.copytree(Path(__file__).with_name("stored-lists-0.2"), tmp_path, dirs_exist_ok=True)
    before = {name: (tmp_path / f"crgw.{name}.csv").read_text() for name in ("grains", "defects")}
    arguments = include("every 10 grains yes defects yes", refs="ref fcc")
    bundled.run(tmp_path, f"read_restart vacancy.restart\n{PAIR}{NVE}{arguments}run 10 post no\n")
    for name, column in (("grains", "diameter"), ("defects", "cluster")):
        header, *rows = before[name].splitlines()
        *earlier, last = (tmp_path / f"crgw.{name}.csv").read_text().splitlines()
        assert earlier == [f"{header},{column}", *(f"{row}," for row in rows)] and rows
        assert (
            last.startswith("20,") and last.count(",") == header.count(",") + 1 and last[-1] != ","
        )
    assert not list(tmp_path.glob("*.csv.1"))
    np.testing.assert_equal(read_log(tmp_path / "crgw.csv")["unresolved"], [np.nan, np.nan, 0])


def sheared_in_turn(planes):
    """Lets a partial dislocation glide above each of these layers of FILM."""
    glides = "".join(
        f"""
        region above{plane} block INF INF INF INF $(({plane}+0.5)*v_layer) INF units box
        group above{plane} region above{plane}
        displace_atoms above{plane} move 0 $(v_layer/sqrt(2)) 0 units box
        """
        for plane in planes
    )
    return f"variable layer equal 4^(1/3)/sqrt(3)\n{glides}"


FILM = f"""
boundary p p s
lattice fcc 1.0 orient x 1 -1 0 orient y 1 1 -2 orient z 1 1 1
variable a equal 4^(1/3)
region box block 0 $(4*v_a/sqrt(2)) 0 $(3*v_a*sqrt(1.5)) -0.1 $(19.5*v_a/sqrt(3)) units box
create_box 1 box
create_atoms 1 box
{PAIR}
"""


@pytest.mark.slow
def test_a_script_halts_on_the_first_twin(build, tmp_path):
    totals = "${crgw_intrinsic_atoms} ${crgw_extrinsic_atoms} ${crgw_twin_atoms}"
    report = f'run 20 post no\nprint "found $(step) {totals}"\n'
    script = FILM + include("every 10 faults yes", refs="ref fcc")
    script += "fix stop all halt 10 v_crgw_twin_atoms > 0 error continue\n"
    script += "".join(sheared_in_turn([plane]) + report for plane in (7, 8, 9))
    layer = 4 * 3 * 2
    expected = [[20, 2 * layer, 0, 0], [40, 0, 3 * layer, 0], [50, 0, 0, 2 * layer]]
    assert printed(build.run(tmp_path, script, 2), "found") == expected


@pytest.mark.slow
def test_lasting_numbers_of_grains_outlive_a_restart(bundled, tmp_path):
    arguments = include("every 10 grains yes grain_size 50 lasting_grains yes", refs="ref fcc")
    first = (
        FILM
        + sheared_in_turn(range(12, 19))
        + arguments
        + "run 10 post no\nwrite_restart twin.restart\n"
    )
    bundled.run(tmp_path, first)
    grown = sheared_in_turn(range(7, 12))
    bundled.run(
        tmp_path,
        f"read_restart twin.restart\n{PAIR}{arguments}run 10 post no\n{grown}run 10 post no\n",
        2,
    )
    with (tmp_path / "crgw.grains.csv").open() as file:
        rows = [
            (int(row["step"]), int(row["grain"]), int(row["size"])) for row in csv.DictReader(file)
        ]
    sizes = {(step, grain): size for step, grain, size in rows}
    assert {grain for _, grain, _ in rows} == {1, 2}
    assert sizes[20, 1] > sizes[20, 2] and sizes[30, 1] < sizes[30, 2]
