"""How often the trigger fires on a cluster that then dissolves, for each size that it can watch.

`python -m benchmarks.false_alarms` simulates for about four minutes on two cores, and keeps the
frames in benchmarks/out/. Its arguments are the values of `trigger` to try with `watch nucleus`.
"""

import hashlib
import itertools
import os
import sys
from collections import Counter
from collections.abc import Iterator
from functools import partial
from multiprocessing import get_context
from typing import NamedTuple

import ase
import numpy as np
from numpy.typing import NDArray

from benchmarks.nuclei.systems import WATER_TABLE, prepare_potentials
from benchmarks.snapshots import MATERIALS, OUT
from crgw_lammps import Classifier
from crgw_lammps.analyses.watched import trigger_size
from crgw_lammps.insitu.options import Options
from crgw_lammps.launch.module import open_lammps
from crgw_lammps.recording.trigger import Trigger

WATCHED = ("largest", "nucleus")
_CRYSTAL = 300  # A run has nucleated, and ends, once its largest cluster has this many atoms.
_FIRST_SEED = 101  # The default size for `watch nucleus` was chosen on lower seeds.
_DISSOLVED = 25  # A cluster has dissolved once both of its sizes are below this.


class Melt(NamedTuple):
    """A supercooled melt.

    Attributes:
        script: prepares it, with the random seed in `${seed}`.
        analyses: how many all of its runs have together. A new run starts after each crystal.
    """

    name: str
    script: str
    refs: tuple[str, ...]
    analyses: int


def _box(lattice: str, cells: int) -> str:
    return f"""
        lattice {lattice}
        region box block 0 {cells} 0 {cells} 0 {cells}
        create_box 1 box
        create_atoms 1 box
        suffix opt
        neigh_modify delay 0
    """


def spheres(pressure: float, analyses: int) -> Melt:
    script = f"""
        {_box("fcc 0.5", 7)}
        mass 1 1
        pair_style lj/cut 1.122462
        pair_coeff * * 40 1
        timestep 0.004
        velocity all create 1 ${{seed}}
        fix move all npt temp 1 1 0.5 iso 1 1 2
        run 500
        fix move all npt temp 1 1 0.5 iso 1 {pressure} 2
        run 1500
        fix move all npt temp 1 1 0.5 iso {pressure} {pressure} 2
        run 500
    """
    return Melt(f"1372 soft spheres, P = {pressure}", script, ("fcc", "hcp", "bcc"), analyses)


def nickel(temperature: float, analyses: int) -> Melt:
    script = f"""
        units metal
        {_box("fcc 3.7", 7)}
        {MATERIALS["Ni"].forces}
        neighbor 1.0 bin
        timestep 0.003
        velocity all create 6000 ${{seed}}
        fix move all npt temp 2600 2600 0.2 iso 0 0 2
        run 600
        timestep 0.006
        fix move all npt temp 1700 {temperature} 0.2 iso 0 0 2
        run 600
        fix move all npt temp {temperature} {temperature} 0.5 iso 0 0 5
    """
    return Melt(f"1372 Ni, {temperature} K", script, ("fcc", "hcp", "bcc"), analyses)


def water(temperature: float, analyses: int) -> Melt:
    script = f"""
        units real
        {_box("sc 3.12", 10)}
        pair_style adp
        pair_coeff * * "{WATER_TABLE}" mW
        neighbor 1.0 bin
        timestep 5
        velocity all create 300 ${{seed}}
        fix move all npt temp 300 300 500 iso 0 0 5000
        run 1000
        timestep 10
        fix move all npt temp {temperature} {temperature} 1000 iso 0 0 5000
        run 2000
    """
    return Melt(f"1000 mW, {temperature} K", script, ("diamond", "hex_diamond"), analyses)


MELTS = (
    spheres(13, 800),
    spheres(14.5, 1600),
    nickel(1200, 200),
    nickel(1120, 400),
    water(215, 300),
    water(203, 700),
)


def runs_of(melt: Melt) -> Iterator[NDArray[np.float64]]:
    """Yields (analyses, 2) the sizes of each run, in the order of `WATCHED`."""
    left = melt.analyses
    for random_seed in itertools.count(_FIRST_SEED):
        classifier = Classifier(melt.refs, nuclei=True, threads=1)
        results = map(classifier.classify, _frames(melt, random_seed, left))
        sizes = np.array([(result.largest.size, result.nucleus_size) for result in results])
        yield sizes
        left -= len(sizes)
        if not left:
            return


def alarms(sizes: NDArray[np.float64], watch: str, size: int) -> Counter[str]:
    """Counts the firings by their outcome. The trigger is set again after each false one."""
    counts: Counter[str] = Counter()
    trigger = armed = Trigger(size, Options.hold)
    for step, row in enumerate(sizes):
        if trigger.fired and row.max() < _DISSOLVED:
            counts["false"] += 1
            trigger = armed
        trigger = trigger.after(step, row[WATCHED.index(watch)])
    if trigger.fired:
        counts["true" if sizes[-1, 0] >= _CRYSTAL else "undecided"] += 1
    return counts


def _frames(melt: Melt, random_seed: int, most: int) -> list[ase.Atoms]:
    recipe = f"{melt.script} {random_seed} {most}".encode()
    path = OUT / "false_alarms" / f"{hashlib.sha256(recipe).hexdigest()[:12]}.npz"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        positions, edges = zip(*_simulate(melt, random_seed, most), strict=True)
        unfinished = path.with_suffix(f".{os.getpid()}.npz")
        np.savez(unfinished, positions=positions, edges=edges)
        unfinished.rename(path)
    with np.load(path) as saved:
        return list(map(_atoms, saved["positions"], saved["edges"]))


def _atoms(positions: NDArray[np.float32], edge: float) -> ase.Atoms:
    return ase.Atoms(positions=positions, cell=[edge] * 3, pbc=True)


def _simulate(
    melt: Melt, random_seed: int, most: int
) -> Iterator[tuple[NDArray[np.float32], float]]:
    """Yields the positions and the edge of the box at each analysis."""
    classifier = Classifier(melt.refs, threads=1)
    flags = ["-screen", "none", "-log", "none", "-nocite", "-var", "seed", str(random_seed)]
    with open_lammps(flags) as lammps:
        # Unsorted atoms keep their places in the array, so nuclei can be followed.
        for line in ["atom_modify sort 0 0", *melt.script.splitlines(), "run 0"]:
            lammps.command(line)
        for _ in range(most):
            lammps.command(f"run {Options.every} pre no post no")
            frame = lammps.positions().astype(np.float32), lammps.thermo("lx")
            yield frame
            if classifier.classify(_atoms(*frame)).largest.size >= _CRYSTAL:
                return


def row_of(melt: Melt, triggers: list[tuple[str, int]]) -> str:
    runs = list(runs_of(melt))
    cells = [melt.name, melt.analyses, sum(run[-1, 0] >= _CRYSTAL for run in runs)]
    for watch, size in triggers:
        counts = sum((alarms(run, watch, size) for run in runs), Counter())
        cells.append(", ".join(str(counts[kind]) for kind in ("false", "true", "undecided")))
    return f"| {' | '.join(map(str, cells))} |"


def main(sizes: list[int]) -> None:
    triggers = [("largest", trigger_size(None, "largest")), *(("nucleus", size) for size in sizes)]
    print("Each cell counts the firings that are false, true, and undecided when their run ends.\n")
    print("| melt | analyses | crystals |", *(f"`{watch}`, {size} |" for watch, size in triggers))
    print("|---" * (3 + len(triggers)) + "|")
    prepare_potentials()
    with get_context("spawn").Pool(min(2, len(os.sched_getaffinity(0)))) as pool:
        for row in pool.imap(partial(row_of, triggers=triggers), MELTS):
            print(row, flush=True)


if __name__ == "__main__":
    main([int(word) for word in sys.argv[1:]] or [50, 100])
