"""How much too cold the thermostat of in.water reads, which that script makes up for."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.ffs.commands import HERE, OUT, crgw
from benchmarks.ffs.water_table import write_water_table

_TIME_STEP, _MASS = 10.0, 18.015  # These are in femtoseconds and in grams a mole.
_BOLTZMANN = 0.0019872  # This is in kcal/mol/K.
_ENERGY_UNIT = 48.88821291**2  # This many kcal/mol are one g/mol at one angstrom a femtosecond.
_MEASURE = """
variable squared atom (fx^2+fy^2+fz^2)/3
compute squared all reduce ave v_squared
fix squared all ave/time 50 1 50 c_squared file {path}
run 2000
"""


def thermostat_error() -> None:
    OUT.mkdir(parents=True, exist_ok=True)
    write_water_table(OUT / "mW.adp")
    with tempfile.TemporaryDirectory() as folder:
        script, forces = Path(folder, "in.forces"), Path(folder, "forces")
        melt = (HERE / "in.water").read_text().partition("variable      crgw_args")[0]
        script.write_text(melt + _MEASURE.format(path=forces))
        crgw("run", "-in", script, "-log", "none")
        squared = np.loadtxt(forces)[:, 1].mean()
    print(f"{_TIME_STEP**2 * squared / (6 * _MASS * _BOLTZMANN * _ENERGY_UNIT):.1f} K")
