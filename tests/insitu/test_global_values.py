"""The log and the global variables, against what LAMMPS itself says of the system."""

import csv

import numpy as np
import pytest
from insitu.jobs import NVE, PAIR, include, printed

COLUMNS = ("step", "time", "volume", "atoms", "fraction_other", "centre_x", "gyration")
FIRST_STEP = 1_234_561  # More digits than `%g` has.


def skewed_system(dimension, random):
    """A warm crystal in a tilted box that expands. In 2D, the box is not 1 thick."""
    lattice, ref = ("hex", "triangular") if dimension == 2 else ("fcc", "fcc")
    depth = random.uniform(0.1, 0.3)
    heights = f"{-depth} {depth}" if dimension == 2 else "2 5"
    return f"""
clear
dimension {dimension}
lattice {lattice} {random.uniform(0.95, 1.05)}
region box block -7 -2 1 5 {heights}
create_box 1 box
create_atoms 1 box
{PAIR}
change_box all triclinic xy final {random.uniform(-0.2, 0.2)} remap units box
velocity all create 0.3 {random.integers(1, 9999)}
{NVE}
fix pull all deform 1 x erate 0.1 remap x
timestep {random.uniform(0.002, 0.004)}
reset_timestep {FIRST_STEP}
{include(f"every 1 log {dimension}.csv", f"ref {ref}")}
"""


@pytest.fixture(scope="module")
def job(bundled, tmp_path_factory):
    random, folder, script = np.random.default_rng(0), tmp_path_factory.mktemp("values"), ""
    ours = " ".join(f"$(v_crgw_{name}:%.17g)" for name in COLUMNS)
    for dimension in (2, 3):
        script += skewed_system(dimension, random)
        script += "run 3 post no\nunfix pull\nrun 2 post no\n"
        script += f'print "ours{dimension} {ours}"\n'
        script += f'print "theirs{dimension} $(step) $(time) $(vol) $(atoms)"\n'
    return folder, bundled.run(folder, script)


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_log_and_the_variables_agree_with_lammps_in_all_their_digits(job, dimension):
    folder, output = job
    (ours,), (theirs,) = (printed(output, f"{tag}{dimension}") for tag in ("ours", "theirs"))
    with (folder / f"{dimension}.csv").open() as file:
        *_, row = csv.DictReader(file)
    logged = [float(row[name]) for name in COLUMNS]
    assert logged[: len(theirs)] == pytest.approx(theirs, rel=1e-11)
    assert ours == pytest.approx(logged, rel=1e-11)
