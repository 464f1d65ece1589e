"""Where the default rule stops telling crystals apart: python -m benchmarks.label_limits

Each table changes one sample step by step. docs/method.md quotes where the label changes.
"""

from collections.abc import Callable, Sequence

import ase
import numpy as np
from ase.build import bulk

from benchmarks.cases import omega_titanium
from benchmarks.microstructures import bond_length, without_overlaps
from benchmarks.rivals import METALS
from benchmarks.snapshots import MELTING_POINTS, snapshot
from benchmarks.speed.timing import table
from crgw_lammps import Classifier

_COLD = 0.02  # Angstroms along each axis. Atoms that are exactly on a lattice count as frozen.


def _cold(atoms: ase.Atoms) -> ase.Atoms:
    atoms.rattle(_COLD, seed=0)
    return atoms


def shaken_omega(sigma: float) -> ase.Atoms:
    """`sigma` is along each axis, in neighbour spacings."""
    atoms = omega_titanium()
    atoms.rattle(sigma * bond_length(atoms), seed=0)
    return atoms


def stretched_fcc(stretch: float) -> ase.Atoms:
    """Along a cube edge, at constant volume."""
    atoms, length = bulk("Cu", cubic=True).repeat(6), 1 + stretch
    atoms.set_cell(atoms.cell * np.array([length**-0.5, length**-0.5, length]), scale_atoms=True)
    return _cold(atoms)


def fcc_with_ordered_vacancies(period: int) -> ase.Atoms:
    """One site in `period` is vacant, on a lattice. The period is 4 or 8."""
    cell = bulk("Cu", cubic=True) if period == 4 else bulk("Cu").repeat(2)
    del cell[0]
    return _cold(cell.repeat(5))


def polarised_salt(shift: float) -> ase.Atoms:
    """Each ion is off its site by `shift` bonds, against its neighbours."""
    atoms = bulk("NaCl", "rocksalt", a=5.64, cubic=True).repeat(5)
    atoms.positions[:, 2] += np.where(atoms.symbols == "Na", shift, -shift) * 5.64 / 2
    return _cold(atoms)


def ball_in_melt(size: int) -> ase.Atoms:
    """So many atoms of warm copper, in a hole in its melt."""
    crystal = snapshot("Cu", 880)
    melt = snapshot("Cu", MELTING_POINTS["Cu"], liquid=True)
    offsets = crystal.get_distances(0, range(len(crystal)), mic=True, vector=True)
    radii = np.linalg.norm(offsets, axis=1)
    nearest = np.argsort(radii)[:size]
    ball = ase.Atoms(["Cu"] * size, melt.positions[0] + offsets[nearest], cell=melt.cell, pbc=True)
    both = ball + melt[melt.get_distances(0, range(len(melt)), mic=True) > radii[nearest[-1]]]
    return both[without_overlaps(both)]


def _print_shares(
    change: str,
    sample: Callable[..., ase.Atoms],
    amounts: Sequence[float],
    phase: str,
    refs: Sequence[str] = METALS,
) -> None:
    classifier = Classifier(refs)
    shares = (f"{classifier.classify(sample(x)).fractions[phase]:.0%}" for x in amounts)
    table((change, *amounts), (f"labelled {phase}", *shares))


def main() -> None:
    _print_shares("omega, shaken by", shaken_omega, (0.02, 0.03, 0.035, 0.04, 0.05), "bcc")
    stretches = -0.14, -0.12, -0.1, 0.12, 0.14, 0.16, 0.18, 0.2
    _print_shares("fcc, stretched by", stretched_fcc, stretches, "fcc")
    _print_shares("fcc, one site vacant in", fcc_with_ordered_vacancies, (8, 4), "fcc")
    shifts = 0.04, 0.08, 0.1, 0.12, 0.14, 0.16, 0.2
    _print_shares("NaCl, ions shifted by", polarised_salt, shifts, "rocksalt", ["rocksalt:Na,Cl"])
    classifier, sizes = Classifier(METALS), (19, 25, 31, 37, 43, 55, 79, 135)
    largest = (classifier.classify(ball_in_melt(size)).largest.size for size in sizes)
    table(("atoms of a ball in its melt", *sizes), ("`largest`", *largest))


if __name__ == "__main__":
    main()
