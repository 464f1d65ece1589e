"""python -m benchmarks.defects [PART ...]

The parts are dose, crowded, extended, cascades, boundaries and cost. The rival is OVITO's
Wigner-Seitz analysis, which is given the perfect crystal.
"""

import sys
from functools import cache, partial

import ase
import numpy as np

from benchmarks import microstructures
from benchmarks.defects import damage
from benchmarks.rivals import METALS, wigner_seitz_against
from benchmarks.snapshots import perfect_crystal
from benchmarks.speed.timing import copper, least_cpu_times, table
from crgw_lammps import Classifier


@cache
def _counting(*refs: str) -> Classifier:
    return Classifier(refs, defects=True, threads=1)


def _both(perfect: ase.Atoms, atoms: ase.Atoms, refs: tuple[str, ...] = METALS) -> tuple[int, ...]:
    """Our vacancies, interstitials and unresolved atoms, and then OVITO's two counts."""
    result = _counting(*refs).classify(atoms)
    ours = result.vacancies.count, result.interstitials, result.unresolved
    return *ours, *wigner_seitz_against(perfect, atoms)


def dose() -> None:
    random, rows, shares = np.random.default_rng(0), [], (0.01, 0.03, 0.05)
    for name, kelvin, refs in (
        *(
            (name, kelvin, METALS)
            for name, kelvin in (("Fe", 600), ("Cu", 300), ("W", 2000), ("Mg", 100))
        ),
        ("Si", 600, ("diamond",)),
        ("SiC", 1000, ("zincblende:Si,C",)),
        ("Ni3Al", 300, ("L12:Ni,Al", "fcc")),
    ):
        perfect = perfect_crystal(name, 4000) if refs == METALS else damage.compound(name)
        starts = [damage.with_frenkel_pairs(perfect, share, random) for share in shares]
        found = [_both(perfect, damage.annealed(x, perfect, kelvin, 200), refs) for x in starts]
        rows.append(
            (f"{name}, {kelvin} K", *(f"{x[0]} ({x[3]})" for x in found), sum(x[2] for x in found))
        )
    table(("pairs put in", *(f"{share:.0%}" for share in shares), "unresolved"), *rows)


def crowded() -> None:
    random, rows, shares = np.random.default_rng(7), [], (0.02, 0.035, 0.05)
    for element in ("Cu", "Ni", "Al", "Fe", "Mg"):
        perfect = perfect_crystal(element, 4000)
        starts = [damage.with_interstitials(perfect, share, random) for share in shares]
        found = [_both(perfect, damage.annealed(x, perfect, 300, 200)) for x in starts]
        rows.append((element, *(f"{x[1]} ({x[4]})" for x in found), sum(x[2] for x in found)))
    table(("interstitials put in", *(f"{share:.1%}" for share in shares), "unresolved"), *rows)


def extended() -> None:
    iron, metal = perfect_crystal("Fe", 8000), perfect_crystal("Cu", 8000)
    cases = [(f"loop of {n} in Fe", iron, damage.with_loop(iron, n)) for n in (19, 61, 127)]
    cases += [(f"void of {n} in Fe", iron, damage.with_void(iron, n)) for n in (59, 537)]
    for edge in (6, 10):
        name = f"tetrahedron of {edge * (edge + 1) // 2} in Cu"
        cases.append((name, metal, damage.with_platelet(metal, edge)))
    rows = []
    for name, perfect, start in cases:
        atoms = damage.annealed(start, perfect, 300)
        found, largest = (
            _both(perfect, atoms),
            _counting(*METALS).classify(atoms).defect_clusters[0],
        )
        rows.append((name, "{}, {}".format(*found), "{3}, {4}".format(*found), largest.size))
    table(("300 K", "vacancies, interstitials", "OVITO's", "size of the cluster"), *rows)


def cascades() -> None:
    rows = []
    for element in ("Fe", "Cu"):
        perfect, frames = damage.cascades(element, 40)
        for name, some in (("0.3 ps", frames[::2]), ("3 ps", frames[1::2])):
            ours, _, unresolved, theirs, _ = np.array([_both(perfect, x) for x in some]).T
            gaps = np.abs(ours - theirs)
            within = f"{(gaps == 0).sum()}", f"{(gaps <= 0.05 * theirs).sum()}", gaps.max()
            rows.append(
                (f"{element}, {name}", f"{ours.sum()} ({theirs.sum()})", *within, unresolved.sum())
            )
    table(("40 cascades", "pairs in all", "equal", "within 5%", "largest gap", "unresolved"), *rows)


def boundaries() -> None:
    random, rows = np.random.default_rng(0), []
    for name, atoms in (
        ("Cu, grains of 4 nm", microstructures.polycrystal("Cu", 300)[0]),
        ("Pd, grains of 5 nm", microstructures.low_angle_palladium(0, 1)[0]),
        ("Cu, two dislocations, 880 K", microstructures.dislocated_copper(880)[0]),
    ):
        before = _counting(*METALS).classify(atoms)
        is_removed = (random.random(len(atoms)) < 0.02) & (before.is_unresolved == 0)
        after = _counting(*METALS).classify(atoms[~is_removed])
        gained = after.vacancies.count - before.vacancies.count
        rows.append((name, f"{before.unresolved / len(atoms):.0%}", is_removed.sum(), gained))
    table(("sample", "unresolved", "removed from the rest", "counted"), *rows)


def cost() -> None:
    random, rows, plain = np.random.default_rng(0), [], Classifier(METALS, threads=1)
    for repeats, share in ((4, 0), (4, 0.01), (4, 0.02), (4, 0.05), ((2, 2, 1), 0.01), (7, 0.01)):
        crystal = copper("warm", repeats)
        atoms = crystal[random.random(len(crystal)) >= share]
        classifiers = {"labels": plain, "defects": _counting(*METALS)}
        times = least_cpu_times(
            {name: partial(x.classify, atoms) for name, x in classifiers.items()}
        )
        rows.append((len(crystal), f"{share:.0%}", f"{times['defects'] / times['labels'] - 1:.0%}"))
    table(("sites of Cu at 880 K", "vacant", "time added"), *rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (dose, crowded, extended, cascades, boundaries, cost)}
    for name in sys.argv[1:] or parts:
        parts[name]()
