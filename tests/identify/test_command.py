"""What `crgw identify` prints and writes, and how it fails."""

import json
from dataclasses import replace

import numpy as np
import pytest
from cli.commands import crgw, launched
from crystals import CELLS, block, shaken
from insitu.jobs import bundled_build, crystal

from crgw_lammps.cli.identify_report import Listed, lammps_lines
from crgw_lammps.formats.from_ase import frame_from_ase
from crgw_lammps.identify import identify
from crgw_lammps.identify.shares import with_shares


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.slow
def test_the_line_for_a_script_works_in_lammps_for_any_folder(folder):
    atoms = block(CELLS["fcc"], 0.03, count=100)
    atoms.numbers[:] = 0
    (phase,), script = identify(atoms), ""
    names = [
        "a b",
        "it's",
        'say "x"',
        "$a ${b} $(1)",
        "#x &",
        "~",
        "~old",
        "Größe",
        "fcc:1=2",
        "é\u2212\u00a0%41\n\\",
    ]
    for name in names:
        (folder / name).mkdir()
        path = (folder / name / "found.cif").relative_to(folder)
        (line,) = lammps_lines([Listed(phase, "found", path, phase.write(path))], ())
        script += f"clear\n{crystal()}{line}\ninclude ${{crgw}}\nrun 0\n"
        script += 'print "SEEN $(v_crgw_count_found)"\n'
    assert bundled_build().run(folder, script).count("SEEN 256") == len(names)


@pytest.mark.slow
@pytest.mark.parametrize(("flags", "frames"), [("", [0, 1, 2]), ("--average", [0])])
def test_two_ranks_print_and_write_once(flags, frames, folder):
    for seed in range(3):
        shaken(block(CELLS["bcc"], count=100), 0.05, seed).write("warm.extxyz", append=True)
    done = launched(f"identify warm.extxyz --frames all {flags} --json -o found", 2)
    assert [frame["frame"] for frame in done.frames] == frames
    written = {str(path.relative_to(folder)) for path in (folder / "found").iterdir()}
    assert written == {frame["phases"][0]["file"] for frame in done.frames} and len(written) == len(
        frames
    )


def test_an_error_on_two_ranks_comes_once():
    done = launched("identify missing.dump", 2)
    assert done.status and done.err.count("missing.dump") == 1


def test_thousands_of_types_are_refused(folder):
    positions = block(CELLS["fcc"], count=2000).positions
    rows = (f"{k} {k} {x} {y} {z}" for k, (x, y, z) in enumerate(positions, start=1))
    header = (
        f"ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n{len(positions)}\nITEM: BOX BOUNDS pp pp pp\n"
    )
    (folder / "sizes.dump").write_text(
        header + "0 28.88\n" * 3 + "ITEM: ATOMS id type x y z\n" + "\n".join(rows) + "\n"
    )
    done = crgw("identify sizes.dump")
    assert done.status == 1 and "2,048 types" in done.err and "--only" in done.err


@pytest.mark.slow
def test_the_printed_arguments_of_a_frame_label_the_printed_share():
    atoms = block(CELLS["fluorite:Zr,O"], 0.03, count=1000)
    is_mobile = atoms.symbols == "O"
    atoms.positions[is_mobile] = np.random.default_rng(0).random((is_mobile.sum(), 3)) @ atoms.cell
    atoms.write("fast.data", format="lammps-data", specorder=["Zr", "O"])
    (phase,) = json.loads(crgw("identify fast.data --json -o found").out)["phases"]
    assert (phase["formula"], phase["mobile"], phase["unsure"]) == ("(T1)(T2)2", ["2"], False)
    flags = phase["crgw_args"].replace("ref ", "--ref ").replace("only ", "--only ")
    counts = json.loads(crgw(f"classify fast.data {flags} --json").out)["counts"]
    assert 0.99 < counts["fcc"] / sum(counts.values()) == pytest.approx(phase["fraction"], abs=1e-4)


@pytest.mark.slow
def test_a_phase_that_is_refused_as_a_reference_takes_no_other_with_it():
    copper, iron = block(CELLS["fcc"], 0.03), block(CELLS["bcc"], 0.03)
    (first,), (second,) = identify(copper), identify(iron)
    places = np.random.default_rng(0).random((150, 3))
    too_large = replace(
        first, lattice=12 * np.eye(3), fractions=places, occupancies=np.ones((150, 1))
    )
    iron.positions += 40
    both = copper + iron
    both.pbc = False
    phases = with_shares(frame_from_ase(both), [too_large, first, first, second]).phases
    assert [phase.is_usable for phase in phases] == [False, True, False, True]
    assert "150 distinct sites" in phases[0].doubts[0]
    assert 0.15 < phases[1].fraction < 0.5 and 0.15 < phases[3].fraction < 0.5
