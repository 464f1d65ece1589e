"""A substrate in a run, and an analysis that has several lists."""

from pathlib import Path

import pytest
from insitu.jobs import PAIR, assert_refused, crystal, dump, include, read_columns

from crgw_lammps.recording.log import read_log

CENSUS = Path(__file__).parents[1] / "analyses" / "census.py"
START = crystal().replace("create_box 1", "create_box 2") + "set atom 1*10 type 2\n"
# The region rises by one plane of 32 atoms in ten steps.
RISING = """
variable top atom z<0.4+0.0794*step
group low dynamic all var top every 1
"""


def test_types_and_a_dynamic_group_are_joined(bundled, tmp_path):
    arguments = f"every 10 substrate 2 substrate_group low analyses {CENSUS}"
    script = f"{START}{RISING}{include(arguments)}{dump('out.dump')}run 20\n"
    bundled.run(tmp_path, script, ranks=2)
    log = read_log(tmp_path / "crgw.csv")
    for row, (step, atoms) in enumerate(read_columns(tmp_path / "out.dump").items()):
        is_wall = (atoms["type"] == 2) | (atoms["z"] < 0.4 + 0.0794 * step)
        assert (atoms["v_crgw_cluster"] == ~is_wall).all() and atoms["v_crgw_label"].all()
        assert log["wall_atoms"][row] == is_wall.sum() == 256 - log["largest"][row]
    assert len(set(log["largest"])) == 3
    rows = (tmp_path / "crgw.kinds.csv").read_text().splitlines()
    assert rows[:3] == ["step,type,count_fcc,count_hcp,count_bcc", "0,1,246,0,0", "0,2,10,0,0"]


@pytest.mark.slow
def test_lists_go_on_after_a_restart_and_memory_ends_with_another_substrate(build, tmp_path):
    ours = f"every 10 analyses {CENSUS} substrate_group"
    groups = "group wall type 2\ngroup rest type 1\n"
    build.run(tmp_path, f"{START}{groups}{include(f'{ours} wall')}restart 20 at.*\nrun 40\n")
    names = ("crgw.csv", "crgw.census.csv", "crgw.kinds.csv")
    whole = [(tmp_path / name).read_text() for name in names[1:]]
    again = f"read_restart at.20\n{PAIR}INCLUDErun 20\n"
    output = build.run(tmp_path, again.replace("INCLUDE", include(f"{ours} wall")), ranks=2)
    assert [(tmp_path / name).read_text() for name in names[1:]] == whole
    assert "starts over" not in output and read_log(tmp_path / names[0])["frames_seen"][-1] == 5
    output = build.run(tmp_path, again.replace("INCLUDE", include(f"{ours} rest")))
    assert "'census' starts over" in output


@pytest.mark.slow
def test_a_wall_does_not_fire_the_trigger_and_a_hidden_one_gets_a_note(bundled, tmp_path):
    groups = "group wall type 1\ngroup rest type 2\n"
    start = f"{START}{groups}{include('every 1 substrate_group wall')}run 5\n"
    bundled.run(tmp_path, start)
    assert not read_log(tmp_path / "crgw.csv")["nucleated"].any()
    hidden = f"{START}{groups}{include('group rest substrate_group wall')}run 0\n"
    assert bundled.run(tmp_path, hidden, ranks=2).count("hides the group or mask") == 1
    job = bundled.attempt(tmp_path, f"{START}{groups}{include('substrate_group wal')}", ranks=2)
    assert_refused(job, "unknown group 'wal'")
