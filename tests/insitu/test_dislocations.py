"""Dislocations in a run and on files: variables, lists, the file for OVITO and the plots."""

import csv
import json
from collections import defaultdict

import numpy as np
import pytest
from analyses.damage import bicrystal
from analyses.volterra import tetrahedron
from cli.commands import crgw
from insitu.jobs import NVE, dump, include, printed, read_dump

from crgw_lammps import Classifier
from crgw_lammps.recording.log import read_log

pytestmark = pytest.mark.slow  # Its kernels take long to compile.

FORCES = """
pair_style lj/cut 6
pair_coeff * * 0.1 2.33
"""
ARGUMENTS = include("every 10 dislocations yes", refs="ref fcc")


def rows_of(path, step=None):
    with path.open() as file:
        return [row for row in csv.DictReader(file) if step in (None, row["step"])]


def in_ovito(path):
    from ovito.io import import_file

    pipeline = import_file(f"{path}/*.ca")
    return [pipeline.compute(frame) for frame in range(pipeline.num_frames)]


def test_a_run_halts_on_a_tetrahedron_and_its_files_go_on_after_a_restart(build, tmp_path):
    atoms, edge = tetrahedron()
    atoms.write(tmp_path / "sample.data", format="lammps-data", masses=True)
    script = f"""
        units metal
        read_data sample.data
        {FORCES}{NVE}
        velocity all create 100 1 loop geom
        {ARGUMENTS}{dump("all.dump", columns="v_crgw_core")}
        fix stop all halt 10 v_crgw_dislocation_density > 0 error continue
        run 100 post no
        print "found $(step) ${{crgw_stair_rod_length}} ${{crgw_dislocation_length}}"
        write_restart saved
        unfix stop
        run 10 post no
    """
    ((step, stair_rods, total),) = printed(build.run(tmp_path, script, 3), "found")
    # The corners are cut, which the manual lists among its limits.
    assert step == 10 and 0.75 * 6 * edge < stair_rods == total < 6 * edge
    frame, columns = read_dump(tmp_path / "all.dump")[1]
    offline = Classifier(["fcc"], dislocations=True).classify(frame)
    assert offline.dislocation_length == pytest.approx(total, rel=1e-6)
    assert columns["v_crgw_core"].tolist() == offline.cores.tolist()
    assert len(rows_of(tmp_path / "crgw.dislocation_lines.csv", "10")) == 6

    build.run(tmp_path, f"read_restart saved\n{FORCES}{NVE}{ARGUMENTS}run 20 post no\n", 2)
    frames, log = in_ovito(tmp_path / "crgw.dislocations"), read_log(tmp_path / "crgw.csv")
    assert [x.attributes["Timestep"] for x in frames] == log["step"].tolist() == [0, 10, 20, 30]
    assert [x.name for x in (tmp_path / "crgw.dislocations.1").iterdir()] == ["20.ca"]
    lengths = [sum(line.length for line in x.dislocations.lines) for x in frames]
    np.testing.assert_allclose(lengths, log["dislocation_length"], rtol=1e-4)
    assert crgw(f"report {tmp_path}/crgw.csv -o {tmp_path}/report.svg").status == 0
    drawn = (tmp_path / "report.svg").read_text()
    assert "Dislocation density" in drawn and "stair_rod" in drawn and "shockley" not in drawn


def test_a_network_is_conserved_and_ovito_reads_it_back(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for degrees in (0, 10):
        atoms = bicrystal(degrees, (0.1, 0.2, 1), radius=33)
        atoms.center(vacuum=5)
        atoms.write("twist.extxyz", append=True)
    files = (
        "--dislocation-file curves --dislocation-line-file l.csv --dislocation-family-file f.csv"
    )
    done = crgw(f"classify twist.extxyz --ref fcc hcp {files} --picture p.svg --json")
    none, some = map(json.loads, done.out.splitlines())
    assert none["dislocation_families"] == [] and "partly empty" in done.err
    families, rows = some["dislocation_families"], rows_of(tmp_path / "l.csv")
    assert [x["burgers"] for x in families] == [x["burgers"] for x in rows_of(tmp_path / "f.csv")]
    assert sum(x["length"] for x in families) == pytest.approx(some["dislocation_length"])
    assert "1/2&lt;110&gt; in fcc" in (tmp_path / "p.svg").read_text()

    vectors, sums = [[float(row[x]) for x in ("bx", "by", "bz")] for row in rows], defaultdict(list)
    for row, vector in zip(rows, np.array(vectors), strict=True):
        sums[row["start"]].append(-vector)
        sums[row["end"]].append(vector)
    del sums["0"]
    assert len(sums) > 2 and np.abs([sum(ends) for ends in sums.values()]).max() < 1e-4

    empty, read = (data.dislocations.lines for data in in_ovito("curves"))
    assert len(empty) == 0
    np.testing.assert_allclose([x.spatial_burgers_vector for x in read], vectors, atol=1e-4)
    np.testing.assert_allclose([x.length for x in read], [float(x["length"]) for x in rows], 1e-4)
    arms = [[len(sums[row[end]]) or 1 for end in ("start", "end")] for row in rows]
    assert [[end.arm_count for end in line.connectors] for line in read] == arms

    assert crgw("classify twist.extxyz --ref fcc hcp --dislocation-file last.ca").status == 0
    assert (tmp_path / "last.ca").read_text() == (tmp_path / "curves/1.ca").read_text()
    refused = crgw("classify twist.extxyz --ref fcc --dislocation-file l.csv")
    assert refused.status and "that is a file" in refused.err
