"""The lists of a run are the same text on any number of ranks, and need their analyses."""

import pytest
from insitu.jobs import crystal, include


def damaged_crystal(lattice, noise):
    """Many defects of a cold crystal have nearly the same x, so the last bits set their order."""
    return f"""
lattice {lattice} 1.0
region box block 0 12 0 12 0 12
create_box 1 box
create_atoms 1 box
mass 1 1
pair_style zero 1.0
pair_coeff * *
variable corner atom (x/xlat+0.1)%4<0.2&&(y/ylat+0.1)%4<0.2&&(z/zlat+0.1)%6<0.2
group gone variable corner
delete_atoms group gone compress no
create_atoms 1 single 2.5 2 3
create_atoms 1 single 2.5 9 9
create_atoms 1 single 11.5 6 3
variable dx atom {noise}*sin(7*x*y+z)
displace_atoms all move v_dx 0 0 units box
"""


@pytest.mark.slow
@pytest.mark.parametrize(("lattice", "noise"), [("fcc", 0), ("bcc", 0), ("fcc", 0.03)])
def test_rows_do_not_depend_on_the_ranks(bundled, lattice, noise, tmp_path):
    script = (
        f"{damaged_crystal(lattice, noise)}{include('vacancies yes defects yes grains yes')}run 0\n"
    )
    texts = []
    for ranks in (1, 2, 4):
        bundled.run(tmp_path, script, ranks)
        texts.append(
            [(tmp_path / f"crgw.{name}.csv").read_text() for name in ("vacancies", "defects")]
        )
    assert texts[0] == texts[1] == texts[2]
    assert texts[0][0].count("\n") > 15 and "interstitial" in texts[0][1]


def test_a_list_file_without_its_analysis_gets_a_note(bundled, tmp_path):
    output = bundled.run(tmp_path, f"{crystal()}{include('grain_file a.csv defect_file none')}")
    assert "grain_file has no effect without `grains yes`" in output
    assert output.count("has no effect") == 1


def test_a_list_that_goes_on_beside_a_new_log_has_each_step_once(bundled, tmp_path):
    start = f"{crystal()}group gone id 1\ndelete_atoms group gone\n"
    runs = [f"{include(f'every 10 vacancies yes log {name}.csv')}run 10\n" for name in "ab"]
    bundled.run(tmp_path, start + "".join(runs))
    rows = (tmp_path / "crgw.vacancies.csv").read_text().splitlines()
    assert [row.split(",")[0] for row in rows] == ["step", "0", "10", "20"]
