"""LAMMPS commands that work as they would without us."""

import numpy as np
import pytest
from insitu.jobs import NVE, crystal, dump, include, printed, read_columns, read_dump

from crgw_lammps import Classifier
from crgw_lammps.recording.log import read_log

pytestmark = pytest.mark.slow

MELT = crystal(temperature=6) + NVE
CHANGES = """
change_box all x scale 1.001 remap
displace_atoms all move 0.01 0 0
create_atoms 1 single 0.25 0.25 0.25
print "changed $(atoms)"
"""
RESTART = f"""
{MELT}{include("every 10 outputs site log first.csv")}
run 10 post no
write_restart with
clear
read_restart with
{CHANGES}
clear
read_restart with
{include("every 10 log first.csv")}
{CHANGES}
clear
{MELT}
run 10 post no
write_restart without
"""
EVENTS = f"""
clear
atom_modify map array
{crystal(cells=3, temperature=0.6)}atom_modify sort 0 0
fix move all nvt temp 0.6 0.6 0.5
compute event all event/displace 0.5
"""
PRD = "prd 60 20 2 20 20 event 5 temp 0.6 min 0 1e-3 15 100\n"
ACCELERATED = f"""
{EVENTS}{include("every 10 trigger 50 hold 3 log prd.csv outputs pvalue")}
{PRD}
print "prd $(x[1]:%.17g) ${{crgw_first_passage}}"
{EVENTS}{PRD}
print "prd $(x[1]:%.17g) 0"
{EVENTS}{include("every 10 log hyper.csv outputs pvalue")}
hyper 60 20 NULL event min 0 1e-3 15 100
"""
LOOP = f"""
variable pass loop 3
label again
clear
{crystal(cells="$(2+v_pass)")}{include("log loop.csv append yes")}
run 0 post no
next pass
jump SELF again
"""
# At 16384 atoms and ghosts LAMMPS enlarges its arrays, which this deformation brings about.
GROWING = f"""
clear
{crystal(cells=9, temperature=1.6, density=0.9, before="processors * 1 1")}{NVE}
comm_modify cutoff 7.2
fix squeeze all deform 1 x scale 0.9 y scale 0.9 z scale 0.9
{include("every 1000 log none")}
fix watch all print 1 "sum $(step) $(c_sum:%.17g)"
variable weighted atom id*v_crgw_cluster+id*floor(v_crgw_distance*1024)
compute sum all reduce sum v_weighted
run 30 post no
"""
SHELLS = f"""
clear
{crystal()}
create_atoms 1 box
group shells id > 256
displace_atoms shells random 0.01 0.01 0.01 7
pair_style zero 2
pair_coeff * *
{include("log none")}
run 0 post no
"""


@pytest.fixture(scope="module")
def job(build, tmp_path_factory):
    folder = tmp_path_factory.mktemp("commands")
    return folder, build.run(folder, RESTART + LOOP + GROWING + SHELLS, ranks=2)


def test_restart_files_hold_nothing_of_ours(job):
    folder, output = job
    assert printed(output, "changed") == [[257], [257]]
    assert b"crgw" not in (folder / "with").read_bytes()
    assert (folder / "with").stat().st_size == (folder / "without").stat().st_size


def test_a_loop_over_systems_can_keep_one_log(job):
    assert read_log(job[0] / "loop.csv")["count_fcc"].tolist() == [108, 256, 500]
    assert not list(job[0].glob("loop.csv.*"))


def test_values_stand_while_arrays_grow_and_atoms_change_rank(job):
    sums = [total for step, total in printed(job[1], "sum") if step < 30]
    assert len(sums) >= 29 and len(set(sums)) == 1 and sums[0] > 0


def test_cores_and_shells_are_noticed(job):
    assert job[1].count("almost coincide") == 1 and "`group`" in job[1]


def test_accelerated_dynamics_keep_one_log_of_the_real_dynamics(build, tmp_path):
    output = build.run(tmp_path, ACCELERATED)
    with_us, without = printed(output, "prd")
    assert with_us == without
    for name in ("prd", "hyper"):
        log = read_log(tmp_path / f"{name}.csv")
        assert log["step"].tolist() == list(range(0, 61, 10))
        assert log["time"] == pytest.approx(log["step"] * 0.005)
        assert (log["sigma"][1:] > 0.02).all()  # A quenched state would have no thermal noise.
    assert not list(tmp_path.glob("*.csv.?"))


def test_tad_with_its_neb_keeps_one_log(bundled, tmp_path):
    script = f"""
atom_modify map array
{crystal(cells=3, temperature=1.2, density=0.95).replace("sort 7 1.0", "sort 0 0")}
group gone id 1:6
delete_atoms group gone
fix move all nvt temp 1.1 1.1 0.5
compute event all event/displace 0.5
{include("every 10 outputs pvalue")}
tad 200 50 0.8 1.1 0.5 1 event min 0 1e-2 50 100 neb 0 0.1 10 10 10 neb_style quickmin
"""
    bundled.run(tmp_path, script, ranks=3, flags=("-partition", "3x1"))
    log = read_log(tmp_path / "crgw.0.csv")
    assert len(log["step"]) > 10 and (np.diff(log["step"]) == 10).all()
    assert (log["sigma"][1:] > 0.03).all()
    assert not list(tmp_path.glob("*.csv.?"))


def test_forces_outside_a_run_are_left_alone(bundled, tmp_path):
    matrix = "group one id 1\ndynamical_matrix one regular 1e-5 file {}\n"
    start = crystal(cells=3, before="atom_modify map array")
    script = f"""
{start}{include("log none")}run 0 post no
{matrix.format("with")}
variable solid atom v_crgw_label==1
group solid variable solid
print "kept $(count(solid))"
clear
{start}run 0 post no
{matrix.format("without")}
"""
    output = bundled.run(tmp_path, script)
    assert "ERROR" not in output and printed(output, "kept") == [[108]]
    assert (tmp_path / "with").read_text() == (tmp_path / "without").read_text() != ""


ONLY_WITH_PYTHON = {
    "deform": ("", "fix pull all deform 1 x erate 2 remap x"),
    "berendsen": ("", "fix press all press/berendsen iso 0 0 1 modulus 10"),
    "respa": ("", "run_style respa 2 2"),
    "end_of_step": ("hook end_of_step", ""),
}


@pytest.fixture(scope="module")
def invoked(with_python, tmp_path_factory):
    folder = tmp_path_factory.mktemp("invoked")
    script = "".join(
        f"clear\n{MELT}{include(f'every 10 log {name}.csv {keywords}')}{command}\n"
        f"{dump(f'{name}.dump')}run 30 post no\n"
        for name, (keywords, command) in ONLY_WITH_PYTHON.items()
    )
    script += f"clear\n{MELT}run_style respa 2 2\n{include('every 10 log none')}run 15\n"
    return folder, with_python.run(folder, script + 'print "ended ${crgw_step}"\n', ranks=2)


@pytest.mark.parametrize("name", ONLY_WITH_PYTHON)
def test_a_dump_has_the_labels_of_its_own_positions(invoked, name):
    classifier, log = Classifier(["fcc", "hcp", "bcc"]), read_log(invoked[0] / f"{name}.csv")
    counts = dict(zip(log["step"], log["count_fcc"], strict=True))
    assert list(read_columns(invoked[0] / f"{name}.dump")) == [0, 10, 20, 30]
    for frame, columns in read_dump(invoked[0] / f"{name}.dump"):
        result = classifier.classify(frame)
        np.testing.assert_array_equal(columns["v_crgw_label"], result.labels)
        np.testing.assert_allclose(columns["v_crgw_distance"], result.distances, atol=1e-4)
        if frame.step:
            assert counts[frame.step] == result.counts["fcc"]


def test_respa_is_analysed_at_its_last_step(invoked):
    assert printed(invoked[1], "ended") == [[15]]
