"""Labels in situ equal those from the same coordinates offline, and cost the trajectory nothing."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from insitu.jobs import NVE, PAIR, crystal, dump, include, read_columns, read_dump

from crgw_lammps import Classifier

HOT = crystal(temperature=6)
NPT = "fix move all npt temp 3 3 0.5 {} 8 8 2\n"
RUN = "run 30 post no\n"
BLOCK = f"""
lattice fcc 1.0
region box block 0 {{length}} 0 5 0 5
create_box 1 box
region block block 0 3.6 0 3.6 0 3.6
create_atoms 1 region block
{PAIR}
velocity all create 1.5 77 loop geom
"""
FLAT = f"""
dimension 2
lattice hex 0.9
region box block 0 14 0 8 -0.1 0.1
create_box 1 box
create_atoms 1 box
{PAIR}
velocity all create 5 77 loop geom
{NVE}
fix flat all enforce2d
"""
COMING_AND_GOING = f"""
region above block 6 9 0.1 4.9 0.1 4.9
fix add all deposit 6 1 4 55 region above near 1.0
fix remove all evaporate 7 2 block 66
compute_modify thermo_temp dynamic/dof yes
{NVE}
"""

# The set-up, then what comes after the include.
SCENARIOS = {
    "npt": (HOT + NPT.format("iso"), RUN),
    "triclinic": (
        HOT + "change_box all triclinic xy final 0.2 yz final -0.15 remap\n" + NPT.format("tri"),
        RUN,
    ),
    # Not on the steps of the dump, which only python/invoke can follow: see test_commands.py.
    "deform": (HOT + NVE + "fix pull all deform 7 x erate 0.5 y volume remap x\n", RUN),
    "surfaces": (crystal(temperature=1.5, before="boundary s p m") + NVE, RUN),
    "empty_rank": ("processors * 1 1\n" + BLOCK.format(length=16) + NVE, RUN),
    "tiled": (
        BLOCK.format(length=8) + NVE + "comm_style tiled\nfix even all balance 5 1.0 rcb\n",
        RUN,
    ),
    "short_box": (crystal(cells=1, temperature=0.2) + NVE, RUN),
    "short_cutoff": (
        HOT + NVE + "pair_style lj/cut 1.12\npair_coeff * * 1 1\nneighbor 0.1 bin",
        RUN,
    ),
    "flat": (FLAT, RUN),
    "coming_and_going": (BLOCK.format(length=10) + COMING_AND_GOING, RUN),
    "minimize": (
        HOT + "displace_atoms all random 0.2 0.2 0.2 5\n",
        "min_modify dmax 0.02\nminimize 0 0 30 900\n",
    ),
    "rerun": (HOT, "rerun npt.dump dump x y z\n"),
}
UNDISTURBED = ("npt", "coming_and_going", "minimize")
FINAL_STATE = "write_dump all custom {} id x y z vx vy vz modify sort id format float %.17g\n"


def refs_of(name):
    return ("triangular", "square") if name == "flat" else ("fcc", "hcp", "bcc")


@cache
def offline(refs):
    return Classifier(list(refs))


@pytest.fixture(scope="module", params=[1, pytest.param(4, marks=pytest.mark.slow)])
def folder(request, build, tmp_path_factory):
    script = ""
    for name, (setup, run) in SCENARIOS.items():
        refs = " ".join(f"ref {ref}" for ref in refs_of(name))
        script += f"clear\n{setup}\n{include(f'every 10 log {name}.csv', refs)}"
        script += dump(f"{name}.dump") + run + FINAL_STATE.format(f"{name}.with")
        if name in UNDISTURBED:
            script += f"clear\n{setup}\n{run}" + FINAL_STATE.format(f"{name}.without")
    folder = tmp_path_factory.mktemp("labels")
    build.run(folder, script, request.param)
    return folder


@pytest.mark.parametrize("name", SCENARIOS)
def test_equal_to_offline(folder, name):
    frames = read_dump(folder / f"{name}.dump")
    assert [frame.step for frame, _ in frames] == [0, 10, 20, 30]
    seen = set()
    for frame, columns in frames:
        frame = replace(frame, dimension=2 if name == "flat" else 3)
        result = offline(refs_of(name)).classify(frame)
        np.testing.assert_array_equal(columns["v_crgw_label"], result.labels)
        np.testing.assert_array_equal(columns["v_crgw_cluster"], result.clusters)
        np.testing.assert_allclose(columns["v_crgw_distance"], result.distances, atol=1e-4)
        seen.update(result.labels)
    assert seen >= ({1} if name == "short_box" else {0, 1})


@pytest.mark.parametrize("name", UNDISTURBED)
def test_trajectory_is_bit_identical(folder, name):
    with_hook, without = (folder / f"{name}.{kind}" for kind in ("with", "without"))
    assert list(read_columns(with_hook)) == [30]
    assert with_hook.read_bytes() == without.read_bytes()
