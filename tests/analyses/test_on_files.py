"""An added analysis in `crgw classify`, `crgw report` and OVITO."""

import csv
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from ase.neighborlist import neighbor_list
from cli.commands import copper, crgw, launched, read_dump, warm, write_dump

FRAMES = [warm(copper()[gone:], gone) for gone in (0, 1, 1, 3, 1)]
COMMAND = "classify in.dump --ref fcc --analyses coordination.py"


def loose_in(atoms, cutoff=3.0):
    return np.bincount(neighbor_list("i", atoms, cutoff)) < 12


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(Path(__file__).with_name("coordination.py"), ".")
    write_dump("in.dump", FRAMES)


def test_its_flags_totals_columns_and_list():
    done = crgw(f"{COMMAND} --cutoff 2.7 --json -o out.dump --coordination-file list.csv")
    expected = [int(loose_in(atoms, 2.7).sum()) for atoms in FRAMES]
    assert [frame["loose"] for frame in done.frames] == expected
    assert done.frames[0]["bond_length"] == pytest.approx(2.553, abs=0.01)
    assert "coordination: some atoms are loose" in done.err
    bonds = np.array(read_dump("out.dump")["bonds"], int)
    assert ((bonds < 12) == loose_in(FRAMES[-1], 2.7)).all()
    header, *rows = csv.reader(Path("list.csv").read_text().splitlines())
    assert header == ["frame", "step", "phase", "bonds", "x", "id"]
    keys = [(int(frame), phase, int(n), float(x)) for frame, _, phase, n, x, _ in rows]
    assert keys == sorted(keys) and np.bincount([key[0] for key in keys]).tolist() == expected


def test_help_the_table_and_the_picture():
    text = crgw("classify --analyses coordination.py --help").out
    assert all(flag in text for flag in ("--cutoff", "--no-coordination", "--coordination-file"))
    assert "--cutoff" not in crgw("classify --help").out
    done = crgw(f"{COMMAND} --picture slice.svg --colour pull_x")
    assert done.out.split("\n")[0].split()[-3:] == ["loose", "bond_length", "loose_time"]
    assert "pull_x" in Path("slice.svg").read_text()
    assert "loose" not in crgw(f"{COMMAND} --no-coordination").out
    assert crgw("classify --ref fcc --analyses coordination.py in.dump").status == 0


def test_its_file_is_never_overwritten():
    assert "will not overwrite" in crgw(f"{COMMAND} --coordination-file coordination.py").err


def test_memory_passes_from_frame_to_frame_on_several_ranks():
    write_dump("in.dump", [FRAMES[1]] * 3)
    done = launched(f"{COMMAND} --json -o out.dump", 2)
    assert done.status == 0 and len(done.frames) == 3 and "must come in order" in done.err
    assert set(read_dump("out.dump")["loose_for"]) == {"0", "3"}


def test_the_report_plots_its_totals():
    rows = "".join(f"{step},0,1,{step // 10},2.5\n" for step in range(0, 100, 10))
    Path("log.csv").write_text(f"step,largest,fraction_other,Loose,bond_length\n{rows}")
    assert crgw("report log.csv -o with.svg --analyses coordination.py").status == 0
    assert crgw("report log.csv -o without.svg").status == 0
    for word in ("loose", "bond_length", "distance units"):
        assert word in Path("with.svg").read_text() and word not in Path("without.svg").read_text()


OVITO = """
import json
from ovito.io import import_file
from ovito.modifiers import ComputePropertyModifier
from crgw_lammps.adapters.ovito_modifier import CrgwModifier

pipeline = import_file("in.dump")
unmoved = ["Position.X", "Position.Y", "Position.Z"]
move = ComputePropertyModifier(output_property="Position", expressions=unmoved)
pipeline.modifiers.extend([move, CrgwModifier(refs="fcc", keywords="analyses coordination.py")])

def at(frame):
    data = pipeline.compute(frame)
    return int(data.attributes["CRGW.loose"]), int(data.particles["loose_for"][...].max())

found = [at(frame) for frame in (3, 1, 4, 0)]
move.expressions = ["Position.X * (Frame == 2 ? 0.5 : 1)", "Position.Y", "Position.Z"]
found.append(int((pipeline.compute(4).particles["loose_for"][...] == 5).sum()))
assert pipeline.compute(0).particles["bonds"].dtype == "int64"
print(json.dumps(found))
"""


def test_ovito_gets_the_memory_of_earlier_frames_in_any_order():
    write_dump("in.dump", [FRAMES[1]] * 5)
    done = subprocess.run([sys.executable, "-c", OVITO], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    *by_frame, always_loose = json.loads(done.stdout.splitlines()[-1])
    assert by_frame == [[12, 4], [12, 2], [12, 5], [12, 1]]
    squeezed = FRAMES[1].copy()
    squeezed.positions[:, 0] /= 2
    assert always_loose == np.sum(loose_in(squeezed) & loose_in(FRAMES[1])) < 12


def test_brackets_in_help_are_text_and_a_replaced_column_gets_a_note():
    path = Path("coordination.py")
    path.write_text(path.read_text().replace("are neighbours.", "[/eV] [nm]"))
    assert all(word in crgw(f"{COMMAND} --help").out for word in ("[/eV]", "[nm]"))
    assert "in place of" not in crgw(f"{COMMAND} -o out.dump").err
    again = crgw(f"{COMMAND.replace('in.dump', 'out.dump')} -o again.dump")
    assert again.err.count("'bonds' in place of the input's") == 1
