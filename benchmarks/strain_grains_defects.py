"""The tables of docs/microstructure.md: python -m benchmarks.strain_grains_defects [PART ...]

The parts are strain, grains, cascade and limits.
"""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from benchmarks import systems
from benchmarks.microstructures import voronoi_grains
from benchmarks.rivals import METALS, prepared, ptm_grains, ptm_strains, wigner_seitz
from benchmarks.snapshots import MATERIALS, simulated, snapshot
from benchmarks.speed.timing import copper, median_times, table
from crgw_lammps import Classifier
from crgw_lammps.recording.log import read_log

_STRETCH = np.array([[1.03, 0.02, 0.0], [0.02, 0.98, -0.015], [0.0, -0.015, 1.0]])


def _noise(strains: NDArray[np.floating]) -> float:
    """From the principal strains, which do not depend on the axes."""
    return float(np.sqrt((strains**2).sum(axis=(1, 2)).mean() / 9))


def strain() -> None:
    stretch = _STRETCH / np.cbrt(np.linalg.det(_STRETCH))
    known, turn = (stretch @ stretch.T - np.eye(3)) / 2, Rotation.random(random_state=1).as_matrix()
    rows = []
    for name, refs, atoms in (
        ("Cu, 880 K", METALS, snapshot("Cu", 880)),
        ("Cu at melting", METALS, snapshot("Cu", 1325)),
        ("Fe at melting", METALS, snapshot("Fe", 1770)),
        ("NaCl, 1050 K", ["rocksalt:Na,Cl"], systems.salt(1050, 1)[0]),
        ("Si at melting", ["diamond"], systems.silicon(1680, 1)[0]),
    ):
        classifier = Classifier(refs, outputs=["strain"])
        atoms.set_cell(np.eye(3) * atoms.cell.lengths().mean(), scale_atoms=True)
        plain = classifier.classify(atoms)
        theirs = f"{_noise(ptm_strains(atoms)):.4f}" if refs == METALS else ""
        atoms.set_cell(atoms.cell @ turn.T @ stretch.T, scale_atoms=True)
        result = classifier.classify(atoms)
        error = np.abs(result.strains[result.labels > 0].mean(axis=0) - known).max()
        rows.append(
            (name, f"{error:.4f}", f"{_noise(plain.strains[plain.labels > 0]):.4f}", theirs)
        )
    table(("system", "largest error of the mean", "noise an atom", "PTM's"), *rows)


def _agreement(grains: NDArray[np.integer], built_in: NDArray[np.intp]) -> float:
    """The share of the atoms in grains whose grain is mostly of the one that they were built in."""
    counts = np.zeros((grains.max() + 1, built_in.max() + 1))
    np.add.at(counts, (grains, built_in), 1)
    return float(counts[1:].max(axis=1).sum() / counts[1:].sum())


def grains() -> None:
    start, built_in = voronoi_grains("Cu", 54, 70_000)
    atoms = simulated(start, MATERIALS["Cu"].forces, [600], steps=150)[0]
    data, rows = prepared(atoms), []
    settings = {
        "labels": {},
        "strain": {"outputs": ["strain"]},
        "grains": {"grains": True},
        "defects": {"defects": True},
        "strain and grains": {"outputs": ["strain"], "grains": True},
    }
    classifiers = {name: Classifier(METALS, threads=1, **given) for name, given in settings.items()}
    for name, found in (
        ("crgw", classifiers["grains"].classify(atoms).grains),
        ("OVITO", ptm_grains(data)),
    ):
        rows.append(
            (name, found.max(), f"{(found > 0).mean():.1%}", f"{_agreement(found, built_in):.1%}")
        )
    table(("54 grains", "found", "atoms in a grain", "of those, in the right one"), *rows)

    rows = []
    for system, sample in (
        ("54 grains", atoms),
        ("one crystal, 880 K", snapshot("Cu", 880).repeat(4)),
    ):
        tasks = {name: partial(one.classify, sample) for name, one in classifiers.items()}
        times = median_times(tasks | {"OVITO": partial(ptm_grains, prepared(sample))}, 3)
        added = (
            f"{times[name] / times['labels'] - 1:.0%}" for name in ("strain", "grains", "defects")
        )
        rows.append((system, *added, f"{times['strain and grains'] / times['OVITO']:.2f}"))
    table(
        ("time added by", "strain", "grains", "defects", "labels, strain and grains over OVITO"),
        *rows,
    )


def cascade() -> None:
    script, rows = Path(__file__).parents[1] / "input_scripts" / "in.cascade", []
    for seed, energy, cells in ((1, 1500, 16), (2, 1000, 14), (3, 1000, 14), (4, 2000, 18)):
        with tempfile.TemporaryDirectory() as folder:
            given = {"seed": seed, "energy": energy, "cells": cells}
            flags = [word for name, value in given.items() for word in ("-var", name, str(value))]
            command = [Path(sys.executable).with_name("crgw"), "run", "-in", script, *flags]
            if subprocess.run(command, cwd=folder, check=False, capture_output=True).returncode:
                rows.append((energy, 2 * cells**3, "", "LAMMPS failed", ""))
                continue
            log, theirs = (
                read_log(Path(folder, "crgw.csv")),
                wigner_seitz(Path(folder, "cascade.dump")),
            )
        ours = f"{log['vacancies'][-1]}, {log['interstitials'][-1]}"
        rows.append(
            (energy, 2 * cells**3, f"{log['time'][-1]:.1f}", ours, "{}, {}".format(*theirs))
        )
    table(("eV", "atoms", "ps", "vacancies, interstitials", "Wigner-Seitz"), *rows)


def limits() -> None:
    """Prints where `defects yes` starts to miss vacancies, and what one of them costs."""
    counting, crystal = Classifier(METALS, defects=True), copper("cold", 2)
    order = np.random.default_rng(0).permutation(len(crystal))
    by_distance = crystal.get_distances(0, range(len(crystal)), mic=True).argsort(kind="stable")
    counts = [round(percent * len(crystal) / 100) for percent in (0.1, 0.25, 0.5, 1, 2)]
    cases = [(f"{100 * count / len(crystal):.2f}%, at random", order[:count]) for count in counts]
    cases += [("a void", by_distance[:count]) for count in (4, 8, 12, 13, 19)]
    rows = []
    for name, removed in cases:
        atoms = crystal[np.delete(np.arange(len(crystal)), removed)]
        rows.append((name, len(removed), counting.classify(atoms).vacancies.count))
    table(("vacancies in Cu at 300 K", "removed", "counted"), *rows)
    damaged = crystal[order[counts[0] :]]
    samples = {"perfect": crystal, "damaged": damaged}
    times = median_times({name: partial(counting.classify, x) for name, x in samples.items()})
    print(f"{1000 * (times['damaged'] - times['perfect']) / counts[0]:.1f} ms a vacancy")


if __name__ == "__main__":
    parts = {"strain": strain, "grains": grains, "cascade": cascade, "limits": limits}
    for part in sys.argv[1:] or parts:
        parts[part]()
