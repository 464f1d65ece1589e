"""The benchmark's table of mW water, against the potential as it was published."""

import runpy
from pathlib import Path

import numpy as np
from insitu.jobs import bundled_build, read_columns

BENCHMARK = Path(__file__).parents[2] / "benchmarks" / "ffs"
SCRIPT = """
units real
lattice sc 3.12
region box block 0 5 0 5 0 5
create_box 1 box
create_atoms 1 box
mass 1 18.015
pair_style sw
pair_coeff * * mW.sw mW
timestep 5
velocity all create 300 1
fix move all nvt temp 300 300 500
run 1000
compute total all pe
variable total equal c_total
variable energy atom v_total
dump forces all custom 1 forces.dump id fx fy fz v_energy
dump_modify forces sort id format float %.12g
run 0
pair_style adp
pair_coeff * * mW.adp mW
undump forces
dump forces all custom 1 table.dump id fx fy fz v_energy
dump_modify forces sort id format float %.12g
run 0
"""


def test_it_has_the_energy_and_the_forces_of_stillinger_weber(tmp_path):
    runpy.run_path(BENCHMARK / "water_table.py")["write_water_table"](tmp_path / "mW.adp")
    (tmp_path / "mW.sw").write_text((BENCHMARK / "mW.sw").read_text())
    bundled_build().run(tmp_path, SCRIPT)
    exact, table = (read_columns(tmp_path / name)[1000] for name in ("forces.dump", "table.dump"))
    assert exact["fx"].std() > 1
    np.testing.assert_allclose(table["v_energy"], exact["v_energy"], rtol=1e-8)
    for name in ("fx", "fy", "fz"):
        np.testing.assert_allclose(table[name], exact[name], atol=1e-4)
