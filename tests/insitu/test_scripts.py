"""What an input script can do with the variables, alike on both builds."""

import numpy as np
import pytest
from insitu.jobs import NVE, crystal, dump, include, printed, read_columns

from crgw_lammps.recording.log import read_log

MELT = crystal(temperature=6) + NVE

USES = f"""
{MELT}
{include("every 10")}
variable solid atom v_crgw_label==1
compute solid all reduce sum v_solid
fix report all print 10 "counted $(step) $(c_solid) ${{crgw_count_fcc}} ${{crgw_fraction_fcc}}"
{dump("all.dump")}
dump solid all custom 10 solid.dump id
dump_modify solid sort id thresh v_crgw_label == 1
thermo 10
thermo_style custom step v_crgw_count_fcc c_solid
thermo_modify format 1 "thermo %d"
fix stop all halt 10 v_crgw_fraction_fcc < 0.5 error continue
run 1000 post no
if "${{crgw_fraction_fcc}} < 0.5" then "print 'halted $(step)'"
"""
BETWEEN_RUNS = f"""
clear
{crystal(temperature=1.5, before="boundary p p s")}{NVE}
{include("every 10 log none")}
run 15 post no
group solid variable solid
print "between $(count(solid)) ${{crgw_count_fcc}} ${{crgw_step}}"
delete_atoms group solid
write_dump all custom rest.dump id v_crgw_label
write_data plain.data nocoeff
clear
read_data plain.data
"""
LOOPS = f"""
variable pass loop 3
label again
clear
{MELT}
variable crgw_args string "ref fcc every 10 log loop.csv"
if "${{pass}} != 2" then "include nested.in"
run 20 post no every 10 "print 'looped ${{pass}} $(step) ${{crgw_step}}'"
next pass
jump SELF again
"""
RESTARTS = f"""
clear
{MELT}
{include("every 10 log few.csv outputs site")}
run 20 post no
write_restart few.restart
write_dump all custom before.dump id v_crgw_label modify sort id
clear
read_restart few.restart
{include("every 10 log none outputs orientation margin scale pvalue")}
write_dump all custom after.dump id v_crgw_label v_crgw_qw modify sort id
{dump("many.dump", columns="v_crgw_label v_crgw_qw v_crgw_qx v_crgw_qy v_crgw_qz")}
run 0 post no
write_restart many.restart
clear
read_restart many.restart
{include("every 10 log none")}
run 0 post no
print "reloaded ${{crgw_count_fcc}} $(is_defined(variable,crgw_qw))"
"""
TWO = f"""
clear
{MELT}
group gone id 1
group spare id 2
variable low atom z<lz/2
group low dynamic all var low every 1
group gone delete
{include("every 10 id whole")}
{include("every 5 id half group low", refs="ref bcc ref fcc")}
fix report all print 10 "two ${{whole_atoms}} ${{half_atoms}} $(count(low))"
{dump("two.dump", columns="v_whole_label v_half_label v_low")}
run 20 post no
unfix half
run 10 post no
"""
DEPOSIT = f"""
clear
{crystal(before="boundary p p f")}{NVE}
change_box all z final -1 12
region above block 0.1 3.9 0.1 3.9 8 11
fix add all deposit 20 1 1 55 region above near 1.0
{include("every 100 log none")}
{dump("deposit.dump")}
run 30 post no
"""
PAPER = f"""
clear
{crystal()}{NVE}
{include("every 10 rule pvalue log none")}
{dump("paper.dump", columns="v_crgw_label v_crgw_pvalue")}
run 20 post no
print "sigma ${{crgw_sigma}}"
"""
SETTLE = f"""
clear
{crystal()}
displace_atoms all random 0.2 0.2 0.2 5
{include("every 1000 log settle.csv")}
minimize 1e-6 0 900 9000
print "settled $(step) ${{crgw_step}} ${{crgw_fraction_fcc}}"
"""


@pytest.fixture(scope="module")
def job(build, tmp_path_factory):
    folder = tmp_path_factory.mktemp("scripts")
    (folder / "nested.in").write_text('include ${crgw}\nprint "nested ${pass}"\n')
    script = USES + BETWEEN_RUNS + LOOPS + RESTARTS + TWO + DEPOSIT + PAPER + SETTLE
    return folder, build.run(folder, script, ranks=2)


def test_log_names_the_hook(job, build):
    lines = (job[0] / "log.lammps").read_text().splitlines()
    assert next(line for line in lines if line.startswith("crgw:")).startswith(
        f"crgw: hook fix {build.hook},"
    )
    assert "Overriding" not in job[1]


def test_thermo_reduce_dump_and_thresh_see_the_same_step(job):
    folder, output = job
    frames, solids = read_columns(folder / "all.dump"), read_columns(folder / "solid.dump")
    counts = {step: (frame["v_crgw_label"] == 1).sum() for step, frame in frames.items()}
    assert counts[0] == 256 and len(set(counts.values())) > 1
    assert [row[:2] for row in printed(output, "thermo")] == [[*item] for item in counts.items()]
    assert printed(output, "counted") == [[step, n, n, n / 256] for step, n in counts.items()]
    for step, frame in frames.items():
        np.testing.assert_array_equal(solids[step]["id"], frame["id"][frame["v_crgw_label"] == 1])


def test_halt_acts_on_the_step_itself(job):
    log = read_log(job[0] / "crgw.csv")
    assert printed(job[1], "halted") == [[log["step"][log["fraction_fcc"] < 0.5][0]]]


def test_per_atom_variables_work_between_runs(job):
    [[grouped, counted, step]] = printed(job[1], "between")
    assert 0 < grouped == counted < 288 and step == 15
    labels = read_columns(job[0] / "rest.dump")[15]["v_crgw_label"]
    assert len(labels) > 0 and 1 not in labels


def test_loops_with_if_include_and_clear(job):
    assert printed(job[1], "nested") == [[1], [3]]
    looped = [row for row in printed(job[1], "looped") if row[0] != 2]
    assert looped == [[k, step, step] for k in (1, 3) for step in (10, 20)]
    for name in ("loop.csv", "loop.csv.1"):
        assert read_log(job[0] / name)["step"].tolist() == [0, 10, 20]


def test_restart_files_load_under_other_outputs(job):
    before, after, many = (
        read_columns(job[0] / f"{n}.dump")[20] for n in ("before", "after", "many")
    )
    np.testing.assert_array_equal(after["v_crgw_label"], before["v_crgw_label"])
    np.testing.assert_allclose(after["v_crgw_qw"], many["v_crgw_qw"], atol=1e-5)
    solid = many["v_crgw_label"] > 0
    assert solid.any()
    np.testing.assert_allclose(sum(many[f"v_crgw_q{c}"] ** 2 for c in "wxyz")[solid], 1, atol=1e-4)
    assert printed(job[1], "reloaded") == [[(many["v_crgw_label"] == 1).sum(), 0]]


def test_two_instances_and_a_dynamic_group(job):
    rows = printed(job[1], "two")[:3]
    assert all(whole == 256 and half == low for whole, half, low in rows)
    assert len({low for *_, low in rows}) > 1
    first = read_columns(job[0] / "two.dump")[0]
    assert set(first["v_whole_label"]) == {1}
    assert 2 in first["v_half_label"] and not first["v_half_label"][first["v_low"] == 0].any()


def test_unfix_stops_one_instance(job):
    assert read_log(job[0] / "half.csv")["step"].tolist() == [0, 5, 10, 15, 20]
    assert read_log(job[0] / "whole.csv")["step"].tolist() == [0, 10, 20, 30]


def test_inserted_atoms_start_unlabelled(job):
    frames = read_columns(job[0] / "deposit.dump")
    new = frames[20]["id"] > frames[0]["id"].max()
    assert new.sum() > 5
    for column in ("v_crgw_label", "v_crgw_distance", "v_crgw_cluster"):
        assert not frames[20][column][new].any()
        np.testing.assert_array_equal(frames[20][column][~new], frames[0][column])


def test_the_rule_of_the_paper(job):
    last = read_columns(job[0] / "paper.dump")[20]
    fcc = last["v_crgw_label"] == 1
    assert fcc.mean() > 0.5 and (last["v_crgw_pvalue"][fcc] > 0.01).all()
    assert 0.01 < printed(job[1], "sigma")[0][0] < 0.1


def test_a_minimisation_that_stops_early_is_analysed_at_its_end(job):
    [[step, analysed, fraction]] = printed(job[1], "settled")
    assert 0 < step == analysed < 900 and fraction == 1


def test_distances_no_leaves_out_that_variable_alone(bundled, tmp_path):
    for name, words in (("with", ""), ("without", "distances no")):
        script = MELT + include(f"every 20 log {name}.csv {words}") + "run 100\n"
        output = bundled.run(tmp_path, script + 'print "has $(is_defined(variable,crgw_distance))"')
        assert printed(output, "has") == [[name == "with"]]
    assert (tmp_path / "with.csv").read_text() == (tmp_path / "without.csv").read_text()
