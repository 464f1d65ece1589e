"""mW water as a table for `pair_style adp`, which gives the forces of `sw` several times faster.

The angular term of mW is (cos + 1/3)^2 = (cos^2 - 1/3) + 2/3 cos + 4/9. Summed over all pairs of
bonds, these three parts are the quadrupole, dipole and embedding energies of an angular-dependent
potential, and each needs only a sum over single bonds. That sum also pairs each bond with itself,
which the pair energy takes off again.
"""

from pathlib import Path

import numpy as np

# The parameters are from V. Molinero and E. B. Moore, J. Phys. Chem. B 113, 4008 (2009), in the
# `real` units of LAMMPS.
_EPSILON, _SIGMA, _LAMBDA, _GAMMA = 6.189, 2.3925, 23.15, 1.2
_A, _B, _CUTOFF = 7.049556277, 0.6022245584, 1.8 * _SIGMA
_MASS = 18.015
_POINTS = 1000
_HIGHEST_DENSITY = 10.0  # The embedding density of the melt is about 0.8.
_CLOSEST = 0.5  # The functions diverge at 0, where no pair ever is.


def write_water_table(path: Path) -> None:
    grid, step = np.linspace(0, _CUTOFF, _POINTS, retstep=True)
    density, density_step = np.linspace(0, _HIGHEST_DENSITY, _POINTS, retstep=True)
    r = np.clip(grid, _CLOSEST, _CUTOFF * (1 - 1e-9))
    bond, stiffness = np.exp(_GAMMA * _SIGMA / (r - _CUTOFF)), _LAMBDA * _EPSILON
    pair = _A * _EPSILON * (_B * (_SIGMA / r) ** 4 - 1) * np.exp(_SIGMA / (r - _CUTOFF))
    embedding = 2 / 9 * stiffness * density**2
    r_times_pair = grid * (pair - 16 / 9 * stiffness * bond**2)
    dipole = np.sqrt(2 / 3 * stiffness) * bond / r
    quadrupole = np.sqrt(stiffness) * bond / r**2
    header = [
        "mW water UNITS: real",
        "V. Molinero and E. B. Moore, J. Phys. Chem. B 113, 4008 (2009)",
        "",
        "1 mW",
        f"{_POINTS} {density_step:.17g} {_POINTS} {step:.17g} {_CUTOFF:.17g}",
        f"8 {_MASS} 0 none",
    ]
    values = np.concatenate([embedding, bond, r_times_pair, dipole, quadrupole])
    np.savetxt(path, values, fmt="%.15e", header="\n".join(header), comments="")
