import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from cli.commands import crgw

from crgw_lammps.launch import installation

ROOT = Path(__file__).parents[2]
SCRIPTS = ROOT / "input_scripts"
NAMES = [script.name.removeprefix("in.") for script in sorted(SCRIPTS.glob("in.*"))]


def names_in(folder):
    return {path.name for path in folder.iterdir()}


def test_the_list_has_a_line_for_each_and_copies_nothing(folder):
    table, advice = crgw("example").out.split("\n\n")
    assert [line.split()[0] for line in table.splitlines()] == NAMES
    assert all(line.endswith(".") and "#" not in line for line in table.splitlines())
    assert "crgw run -in in.nucleation" in advice
    assert not names_in(folder)


@pytest.mark.parametrize("name", NAMES)
def test_each_is_copied_and_names_its_command(name, folder):
    done = crgw(f"example {name}")
    assert (done.status, done.err) == (0, "")
    command = done.out.splitlines()[-1].split()
    assert command[0] == "mpiexec" and command[-2:] == ["-in", f"in.{name}"]
    assert (folder / f"in.{name}").read_bytes() == (SCRIPTS / f"in.{name}").read_bytes()


@pytest.mark.parametrize(
    ("name", "needs"),
    [
        ("nucleation", {"Ni_u3.eam"}),
        ("nacl", set()),
        ("ice", {"ice.sw"}),
        ("zirconia", {"zirconia.fluorite.data", "zirconia.baddeleyite.data"}),
    ],
)
def test_only_what_it_needs_comes_along(name, needs, folder):
    crgw(f"example in.{name}")
    assert names_in(folder) == {f"in.{name}", *needs}


def test_examples_share_a_folder_and_a_potential(folder):
    crgw("example nucleation")
    done = crgw("example seed")
    assert done.status == 0 and "Ni_u3.eam is already here" in done.out
    assert names_in(folder) == {"in.nucleation", "in.seed", "Ni_u3.eam"}


@pytest.mark.parametrize("name", ["in.nucleation", "Ni_u3.eam"])
def test_another_file_of_the_same_name_stops_the_whole_copy(name, folder):
    (folder / name).write_text("mine")
    done = crgw("example nucleation")
    assert done.status != 0 and name in done.err
    assert names_in(folder) == {name} and (folder / name).read_text() == "mine"


def test_a_broken_link_is_not_written_through(folder):
    (folder / "in.nacl").symlink_to("elsewhere")
    assert crgw("example nacl").status != 0
    assert names_in(folder) == {"in.nacl"}


def test_an_unknown_name_gets_the_choices():
    done = crgw("example nucleus")
    assert done.status != 0 and all(name in done.err for name in ["nucleus", *NAMES])


def test_without_the_bundled_lammps_the_missing_potential_is_named(folder, monkeypatch):
    monkeypatch.setattr(installation, "potentials_folder", lambda: None)
    done = crgw("example nucleation")
    assert done.status == 0 and "Ni_u3.eam" in done.err
    assert names_in(folder) == {"in.nucleation"}


def test_the_layout_of_a_wheel_works_and_loads_nothing_slow(folder, tmp_path_factory):
    site = tmp_path_factory.mktemp("site")
    shutil.copytree(ROOT / "crgw_lammps", site / "crgw_lammps")
    inside = shutil.copytree(SCRIPTS, site / "crgw_lammps" / "input_scripts")
    (inside / "in.melt").rename(inside / "in.installed")
    program = f"""
import sys
sys.path.insert(0, {str(site)!r})
from crgw_lammps.cli.main import app
app(["example", "installed"], standalone_mode=False)
assert not {{"numpy", "numba", "lammps", "mpi4py"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True, timeout=60)
    assert names_in(folder) == {"in.installed", "Cu_mishin1.eam.alloy"}
