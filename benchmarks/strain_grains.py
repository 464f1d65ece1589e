"""The tables of docs/microstructure.md: python -m benchmarks.strain_grains [PART ...]

The parts are strain, grains and low_angles.
"""

import sys
from functools import partial
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from benchmarks import systems
from benchmarks.microstructures import low_angle_palladium, voronoi_grains
from benchmarks.rivals import METALS, prepared, ptm_grains, ptm_strains
from benchmarks.snapshots import MATERIALS, simulated, snapshot
from benchmarks.speed.timing import median_times, table
from crgw_lammps import Classifier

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
        "strain and grains": {"outputs": ["strain"], "grains": True},
    }
    classifiers = {name: Classifier(METALS, threads=1, **given) for name, given in settings.items()}
    for name, found in (
        ("crgw", classifiers["grains"].classify(atoms).grains),
        ("crgw, filled", Classifier(METALS, grains=True, fill_grains=True).classify(atoms).grains),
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
        added = (f"{times[name] / times['labels'] - 1:.0%}" for name in ("strain", "grains"))
        rows.append((system, *added, f"{times['strain and grains'] / times['OVITO']:.2f}"))
    table(
        ("time added by", "strain", "grains", "labels, strain and grains over OVITO"),
        *rows,
    )


def low_angles() -> None:
    classifier, rows = Classifier(METALS, grains=True, fill_grains=True), []
    settings: list[tuple[str, float]] = [("GraphClusteringAuto", 0)]
    settings += [("GraphClusteringManual", x) for x in (6, 7, 8, 9, 10, 11, 12, 14, 16)]
    settings += [("MinimumSpanningTree", x) for x in (0.1, 0.2, 0.35, 0.5, 1, 1.5, 2)]
    for seed, kelvin in product(range(4), (1, 1100)):
        atoms, built_in = low_angle_palladium(seed, kelvin)
        tried = [ptm_grains(prepared(atoms), *setting) for setting in settings]
        best = min(
            (x for x in tried if x.max() > 0),
            key=lambda x: (abs(x.max() - 8), -_agreement(x, built_in)),
        )
        found = classifier.classify(atoms).grains, tried[0], best
        rows.append((seed, kelvin, *(f"{x.max()}, {_agreement(x, built_in):.1%}" for x in found)))
    headings = "found, atoms in the right one", "OVITO's", "with its best setting"
    table(("seed of 8 grains", "K", *headings), *rows)


if __name__ == "__main__":
    parts = {"strain": strain, "grains": grains, "low_angles": low_angles}
    for part in sys.argv[1:] or parts:
        parts[part]()
