"""python -m benchmarks.faults

Each crystal is built with its faults and run for 1 ps. The rival is OVITO's search for planar
faults in fcc, after PTM at the better of two limits.
"""

from collections.abc import Iterator, Sequence
from functools import cache, partial

import ase
import numpy as np
from ase.build import bulk

from benchmarks import microstructures
from benchmarks.defects.damage import FORCES
from benchmarks.faults.crystals import stacked, twinned, with_antiphase
from benchmarks.rivals import METALS, ptm_faults
from benchmarks.snapshots import simulated
from benchmarks.speed.timing import copper, least_cpu_times, table
from crgw_lammps import Classifier

_CUBIC = {
    "twin": ("ABCABCABCBACBACB", [0, 8]),
    "intrinsic": ("ABCABCABABCABC", [7, 8]),
    "extrinsic": ("ABCABCABACABCABC", [7, 8, 9]),
}
_HEXAGONAL = {
    "intrinsic I1": ("ABABABABCBCBCBCB", [7, 15]),
    "intrinsic I2": ("ABABABABCACACACABCBCBCBC", [0, 7, 8, 15, 16, 23]),
    "extrinsic": ("ABABABABCABABABAB", [7, 8, 9]),
}

Case = tuple[str, Sequence[str], ase.Atoms, int]


def _run(atoms: ase.Atoms, formula: str, kelvin: float, coupling: str | None) -> ase.Atoms:
    step = 0.001 if formula == "CSi" else 0.002
    return simulated(atoms, FORCES[formula], [kelvin], coupling=coupling, timestep=step, steps=600)[
        0
    ]


def cases() -> Iterator[Case]:
    """Gives a name, the references, the atoms, and how many were built into the fault's layers."""
    for formula, symbols, a, refs, kelvin, kinds in (
        ("Cu", ["Cu"], 2.556, METALS, 1200, _CUBIC),
        ("Si", ["Si", "Si"], 3.84, ["diamond"], 1550, _CUBIC),
        ("CSi", ["Si", "C"], 3.08, ["zincblende:Si,C"], 2500, _CUBIC),
        ("Mg", ["Mg"], 3.184, METALS, 820, _HEXAGONAL),
    ):
        for kind, (layers, faulty) in kinds.items():
            atoms, is_faulty = stacked(layers, faulty, symbols, a)
            name = f"{''.join(dict.fromkeys(symbols))}, {kelvin} K, {kind}"
            yield name, refs, _run(atoms, formula, kelvin, "aniso"), is_faulty.sum()
    magnesium = bulk("Mg", a=3.184, c=5.184)
    for name, cell, plane, kelvin in (
        ("{112}", bulk("W", a=3.165, cubic=True), [[1, 1, -1], [1, -1, 0]], 2000),
        ("{112}", bulk("Fe", a=2.855, cubic=True), [[1, 1, -1], [1, -1, 0]], 1000),
        ("{10-12}", magnesium, [[0, 1, 0], [2, 1, 1]], 300),
        ("{10-11}", magnesium, [[0, 1, 0], [2, 1, 2]], 300),
    ):
        element, is_cubic = cell.symbols[0], cell is not magnesium
        atoms, is_faulty = twinned(cell, plane, depth=16 if is_cubic else 30)
        atoms = _run(atoms, element, kelvin, "aniso" if is_cubic else None)
        yield f"{element}, {kelvin} K, twin {name}", METALS, atoms, is_faulty.sum()
    cell = bulk("Ni", a=3.57, cubic=True)
    cell.symbols[0] = "Al"
    for name, plane in (("{100}", [[1, 0, 0], [0, 1, 0]]), ("{111}", [[1, -1, 0], [1, 1, -2]])):
        atoms = with_antiphase(cell, plane, [0.5, -0.5, 0])
        layer = np.count_nonzero(np.abs(atoms.positions[:, 2] - atoms.cell[2, 2] / 2) < 0.5)
        atoms = _run(atoms, "AlNi3", 1000, None)
        yield f"Ni3Al, 1000 K, antiphase {name}", ["L12:Ni,Al", "fcc"], atoms, layer


@cache
def _finding(*refs: str) -> Classifier:
    return Classifier(refs, faults=True, threads=1)


def main() -> None:
    rows = []
    ribbons = (
        "Cu, 880 K, intrinsic between partials",
        METALS,
        microstructures.dislocated_copper(880)[0],
        0,
    )
    for name, refs, atoms, built in (*cases(), ribbons):
        counts = _finding(*refs).classify(atoms).totals()
        right = next(count for kind, count in counts.items() if kind.split("_")[0] in name)
        theirs = max(ptm_faults(atoms, rmsd) for rmsd in (0.1, 0.15)) if "Cu" in name else ""
        rows.append((name, built or "", right, sum(counts.values()) - right, theirs))
    table(("fault", "atoms built in", "found", "of another kind", "OVITO"), *rows)

    rows, classifiers = [], {"labels": Classifier(METALS, threads=1), "faults": _finding(*METALS)}
    for name, atoms in (
        ("one crystal", copper("warm")),
        ("grains of 5 nm", microstructures.low_angle_palladium(0, 1)[0]),
    ):
        times = least_cpu_times(
            {key: partial(x.classify, atoms) for key, x in classifiers.items()}, 5
        )
        rows.append((name, f"{times['faults'] / times['labels'] - 1:.0%}"))
    table(("sample", "time added"), *rows)


if __name__ == "__main__":
    main()
