"""One thread: against OVITO, against the paper's solver, and against bare arithmetic."""

import re
from functools import partial

import ase
import numba
import numpy as np
from numpy.typing import NDArray

from benchmarks import systems
from benchmarks.environments import around
from benchmarks.rivals import METALS, acna, prepared, ptm
from benchmarks.speed.timing import copper, least_cpu_times, table
from crgw_lammps import Classifier, Environment, distance
from crgw_lammps.classify.kernel.objective import Matching, _match_gains, empty_matching
from crgw_lammps.compile.simd import WIDTH, absolute, load, spread, sqrt, total
from crgw_lammps.references.tables import Tables


def _read(classifier: Classifier, atoms: ase.Atoms, name: str) -> object:
    return getattr(classifier.classify(atoms), name)


def against_rivals() -> None:
    metals = Classifier(METALS, threads=1)
    oxides = Classifier(systems.zirconia_references(), threads=1)
    zirconia = systems.zirconia(900, 5, is_cubic=False)[0].repeat(4)
    rows = []
    for name, classifier, atoms, metal in (
        ("Cu, 300 K", metals, copper("cold"), "cold"),
        ("Cu, 880 K", metals, copper("warm"), "warm"),
        ("Cu at melting", metals, copper("melting"), "melting"),
        ("liquid Cu", metals, copper("liquid"), "liquid"),
        ("liquid Cu, with its distances read", metals, copper("liquid"), "liquid"),
        ("ZrO2, 900 K, against PTM on Cu at 880 K", oxides, zirconia, "warm"),
    ):
        theirs = prepared(copper(metal))
        wanted = "distances" if "distances" in name else "labels"
        tasks = (
            partial(_read, classifier, atoms, wanted),
            partial(ptm, theirs),
            partial(acna, theirs),
        )
        counts = len(atoms), theirs.particles.count, theirs.particles.count
        least = least_cpu_times(dict(zip("abc", tasks, strict=True)))
        ours, by_ptm, by_cna = np.divide(list(least.values()), counts)
        times = (f"{1e6 * seconds:.1f}" for seconds in (ours, by_ptm, by_cna))
        rows.append((name, *times, f"{ours / by_ptm:.2f}", f"{ours / by_cna:.2f}"))
    table(("system", "crgw, µs an atom", "PTM", "a-CNA", "over PTM", "over a-CNA"), *rows)
    print(f"registers in the pair loop: {_registers(metals)}\n")


@numba.njit
def _bare_pairs(squares: NDArray[np.float32], atoms: int) -> float:
    """The square root and the difference that each pair of each atom needs, and nothing else."""
    sums = spread(0.0)
    for atom in range(atoms):
        for start in range(0, len(squares), WIDTH):
            sums += absolute(sqrt(load(squares, start) + atom) - 1.5)
    return total(sums)


@numba.njit
def _pair_loop(tables: Tables, matching: Matching) -> float:
    return _match_gains(tables, 0, 1.0, matching)


def _registers(classifier: Classifier) -> str:
    """Those in which the square roots are taken: zmm is AVX-512, ymm is AVX and xmm is SSE."""
    tables = classifier.library.matcher.tables
    _pair_loop(tables, empty_matching(tables.depths.shape[1]))
    (assembly,) = _pair_loop.inspect_asm().values()
    return ", ".join(sorted(set(re.findall(r"sqrtps\s+%([xyz]mm)", assembly)))) or "not x86"


def against_limits() -> None:
    classifier, atoms = Classifier(METALS, threads=1), copper("melting")
    references, weights = classifier.sites, classifier.library.matcher.weights
    small, radius = copper("melting", 1), references[0].environment.radius
    spacing = (2**0.5 * small.get_volume() / len(small)) ** (1 / 3)
    cut = [around(small, point, radius * spacing) for point in small.positions[:5]]
    sample = [Environment(environment.positions / spacing, radius) for environment in cut]

    def by_sinkhorn() -> None:
        for environment in sample:
            for site, weight in zip(references, weights, strict=True):
                distance(
                    environment,
                    site.environment,
                    "sinkhorn",
                    pin_centres=True,
                    boundary_weight=weight,
                )

    pairs = references[0].size * (references[0].size - 1) // 2
    bare = partial(_bare_pairs, np.ones(pairs // WIDTH * WIDTH, np.float32), len(atoms))
    tasks = {"ours": partial(classifier.classify, atoms), "bare": bare, "sinkhorn": by_sinkhorn}
    times = least_cpu_times(tasks, 5)
    ours, sinkhorn = times["ours"] / len(atoms), times["sinkhorn"] / len(sample)
    table(
        ("measure", "value"),
        ("`sinkhorn` on the same three references, an atom", f"{sinkhorn:.2f} s"),
        ("speed-up over it", f"{sinkhorn / ours:,.0f}"),
        (
            f"time over that of the {pairs} square roots of one reference",
            f"{times['ours'] / times['bare']:.0f}",
        ),
    )
