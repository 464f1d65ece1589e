"""The tables of docs/nuclei.md. Name systems to run only those, or `cost` for the cost alone.

The trajectories take about an hour. Each is cached as it ends, so a run can be resumed.
"""

import sys

import numpy as np

from benchmarks.nuclei import measures, runs, solution
from benchmarks.nuclei.systems import SYSTEMS, System
from benchmarks.speed.timing import copper, least_cpu_times, table
from crgw_lammps import Classifier


def _row(name: str, system: System) -> tuple[str, ...]:
    frames, seen = measures.embryos(system)
    slab, growth = measures.slab_sizes(system), measures.growth_rates(system)
    return (
        name,
        system.rival,
        f"{slab.ours:.2f} ({slab.rival:.2f})",
        f"{growth.ours:.2f} ({growth.rival:.2f})",
        f"{slab.by_volume:.2f}, {growth.by_volume:.2f}",
        f"{measures.flicker(system):.2f}",
        f"{seen} of {frames}",
        "{:.1f} ({:.0f})".format(*measures.largest_in_melt(system)),
        f"{measures.particle_share(system):.2f}",
    )


def _solution() -> None:
    rows = []
    for cells in (2, 3):
        frames = solution.salt_in_water(cells)
        sizes = measures.our_sizes(["rocksalt:Na,Cl"], frames)
        bonded = np.mean([solution.bonded_ions(atoms) for atoms in frames])
        rows.append((8 * cells**3, f"{sizes.mean():.0f}", f"{bonded:.0f}"))
    table(("ions in a cube of salt in brine", "nucleus_size", "bonded ions"), *rows)


def _cost() -> None:
    refs, rows = ["fcc", "hcp", "bcc"], []
    plain, ours = Classifier(refs, threads=1), Classifier(refs, threads=1, nuclei=True)
    cold = SYSTEMS["Cu"]
    frames = {
        "melt": copper("liquid", 3),
        "small melt": copper("liquid", (2, 2, 1)),
        "supercooled melt": runs.melt(cold, cold.seed_temperature).frames[-1].repeat(3),
        "slab": runs.slab(cold, cold.melting_point).frames[-1].repeat((3, 3, 1)),
        "crystal": copper("warm", 3),
    }
    for name, atoms in frames.items():
        tasks = {x: lambda c=c, a=atoms: c.classify(a) for x, c in (("off", plain), ("on", ours))}
        times = least_cpu_times(tasks, rounds=21)
        rows.append((name, len(atoms), f"{times['on'] / times['off'] - 1:+.0%}"))
    table(("copper", "atoms", "time added"), *rows)


def main(names: list[str]) -> None:
    if rows := [_row(name, x) for name, x in SYSTEMS.items() if name in names or not names]:
        headings = "slab", "growth", "by volume", "flicker", "embryos seen", "largest in melt"
        table(("system", "rival", *headings, "particle"), *rows)
    if not names:
        _solution()
    if not names or "cost" in names:
        _cost()


if __name__ == "__main__":
    main(sys.argv[1:])
