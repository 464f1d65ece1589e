"""Strain, grains and point defects in a run equal those from its dump, on any number of ranks."""

import csv

import numpy as np
import pytest
from insitu.jobs import NVE, PAIR, dump, include, read_dump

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


@pytest.mark.parametrize("ranks", [1, 4])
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
