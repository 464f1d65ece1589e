from pathlib import Path

import numpy as np
import pytest
from cli.commands import copper, crgw, write_dump

from crgw_lammps import Classifier

pytestmark = pytest.mark.usefixtures("folder")


def table():
    return np.atleast_1d(np.genfromtxt("map.csv", delimiter=",", names=True))


def test_a_grid_finds_the_vacancy():
    atoms = copper(3)
    place = atoms.pop(53).position
    write_dump("hole.dump", [atoms])
    assert crgw("probe hole.dump --ref fcc --grid 0.905 --vacant -o map.csv").status == 0
    assert table().dtype.names == ("frame", "x", "y", "z", "distance_fcc")
    best = table()[np.argmin(table()["distance_fcc"])]
    assert [best[axis] for axis in "xyz"] == pytest.approx(place, abs=0.1)


@pytest.mark.parametrize(
    "text",
    [
        "0 0 0\n# between atoms\n1.5 0.25 1\n",
        "z,name,x,y\r\n0,a,0,0\r\n1,b,1.5,0.25\r\n",
        "x;y;z\n0;0;0\n1,5;0,25;1",
    ],
)
def test_listed_points_get_the_distances_of_the_classifier(text):
    write_dump("two.dump", [copper(), copper()])
    Path("points").write_text(text)
    crgw("probe two.dump --ref fcc bcc --points points -o map.csv")
    expected = Classifier(["fcc", "bcc"]).probe(copper(), [(0, 0, 0), (1.5, 0.25, 1)])
    assert table()["frame"].tolist() == [0, 0, 1, 1]
    found = np.column_stack([table()["distance_fcc"], table()["distance_bcc"]])
    np.testing.assert_allclose(found, np.tile(expected, (2, 1)), atol=1e-6)


@pytest.mark.parametrize(
    ("options", "text", "message"),
    [
        ("", "", "one of --grid STEP and --points FILE"),
        ("--grid 1 --points points", "0 0 0", "one of --grid"),
        ("--grid 1e-5", "", "limit"),
        ("--points points", "", "holds no points"),
        ("--points points", "x,y,z\n0,0,0\n#N/A,1,1", "line 3"),
        ("--points points", "0 0 0\n1 1 1 1", "line 2"),
        ("--points points", "0 0", "3 finite numbers"),
        ("--points points -o points", "0 0 0", "will not overwrite"),
    ],
)
def test_mistakes(options, text, message):
    Path("points").write_text(text)
    done = crgw(f"probe in.dump --ref fcc -o map.csv {options}")
    assert done.status == 1 and message in done.err
    assert not Path("map.csv").exists()
