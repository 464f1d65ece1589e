"""Prints the tables of docs/accuracy.md, and draws its pictures: python -m benchmarks.accuracy"""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import ase
import numpy as np
from numpy.typing import NDArray

from benchmarks import microstructures, uneven
from benchmarks.cases import GROUPS, POLYCRYSTALS, Case
from benchmarks.rivals import METALS, acna, ptm, ptm_with_vote, ten_wolde_cluster
from benchmarks.snapshots import OUT
from benchmarks.speed.timing import table
from crgw_lammps import Classifier
from crgw_lammps.plots.style import label_colour, saved_figure

IMAGES = Path(__file__).parents[1] / "docs" / "images"
HEADINGS = "crgw", "no vote", "`melting`", "PTM 0.1", "PTM 0.15", "PTM with a vote", "a-CNA"

Labeller = Callable[[ase.Atoms], NDArray[np.int32]]


def without_vote(classifier: Classifier, atoms: ase.Atoms) -> NDArray[np.int32]:
    """Each atom alone: its nearest site, if that is within the site's threshold."""
    sites = classifier.sites
    scores = classifier.distances(atoms) / classifier.library.thresholds[: len(sites)]
    labels = np.array([classifier.phases.index(site.phase) + 1 for site in sites])
    return labels[scores.argmin(axis=1)] * (scores.min(axis=1) < 1)


def labellers(case: Case) -> list[Labeller | None]:
    """In the order of HEADINGS; None where a method cannot tell the phases apart."""
    ours, melting = Classifier(case.refs), Classifier(case.refs, tolerance="melting")
    rivals = [partial(ptm, rmsd=0.1), partial(ptm, rmsd=0.15), ptm_with_vote]
    return [
        lambda atoms: ours.classify(atoms).labels,
        None if ours.library.refines.any() else partial(without_vote, ours),
        lambda atoms: melting.classify(atoms).labels,
        *(partial(one, phases=case.rival_phases) if case.rival_phases else None for one in rivals),
        acna if case.rival_phases == METALS else None,
    ]


def row(case: Case) -> tuple[str, ...]:
    scores = [case.score(list(map(one, case.frames))) if one else None for one in labellers(case)]
    name = case.name if case.is_for_tuning else f"{case.name} †"
    return name, *("" if score is None else f"{score:.1f}" for score in scores)


def polycrystal_shares(classifier: Classifier) -> None:
    atoms = microstructures.polycrystal("Pd", 0)[-1]
    found = {"crgw": classifier.classify(atoms).labels, "PTM 0.1": ptm(atoms), "a-CNA": acna(atoms)}
    shares = {name: np.bincount(x, minlength=4) / len(atoms) for name, x in found.items()}
    rows = [(name, *(f"{100 * x:.1f}" for x in values)) for name, values in shares.items()]
    table(("Pd grains, 0 K", "other", *METALS), *rows)


def held_seeds() -> None:
    rows = []
    for element, kelvin in (("O", 245), ("Cu", 1150), ("Fe", 1550)):
        classifier = Classifier(["hex_diamond", "diamond"] if element == "O" else METALS)
        sizes = [
            np.mean([classifier.classify(atoms).largest.size for atoms in frames])
            for spring in (None, 5 if element == "O" else 20)
            for frames in uneven.held_seed(element, kelvin, spring)
        ]
        name = f"{'mW ice' if element == 'O' else element}, {kelvin} K"
        rows.append((name, *(f"{size:.0f}" for size in sizes)))
    table(("`largest` of a held seed", "frozen", "released", "tethered", "released"), *rows)


def draw_polycrystals(classifier: Classifier, chosen: list[tuple[str, int]], path: Path) -> None:
    with saved_figure(path, 2.9 * len(chosen), 6) as figure:
        for column, (element, kelvin) in zip(
            figure.subplots(2, len(chosen)).T, chosen, strict=True
        ):
            atoms = microstructures.polycrystal(element, kelvin)[-1]
            atoms.wrap()
            depths = atoms.positions[:, 2] - atoms.cell[2, 2] / 2
            shown = np.argsort(depths)[np.abs(np.sort(depths)) < 2.2]
            found = {"crgw": classifier.classify(atoms).labels, "PTM 0.1": ptm(atoms)}
            for axes, (name, labels) in zip(column, found.items(), strict=True):
                colours = [label_colour(label) for label in labels[shown]]
                axes.scatter(
                    *atoms.positions[shown, :2].T, 62, colours, edgecolors="#33363b", lw=0.3
                )
                axes.set(title=f"{element}, {kelvin} K: {name}", aspect="equal")
                axes.set_axis_off()


def follow_nucleus(classifier: Classifier) -> None:
    """The largest cluster along one trajectory, by this rule, by that of 0.1 and by q6."""
    frames, melting = microstructures.nucleating_nickel(), Classifier(METALS, tolerance="melting")
    sizes = {
        "crgw": np.array([classifier.classify(atoms).largest.size for atoms in frames]),
        "`melting`": np.array([melting.classify(atoms).largest.size for atoms in frames]),
        "q6": np.array(list(map(ten_wolde_cluster, frames))),
    }
    rows, q6 = [], sizes["q6"]
    for name, size in sizes.items():
        lasting, is_grown = (
            np.flatnonzero(size <= 50).max() + 1,
            np.flatnonzero(q6 <= 600).max() + 1,
        )
        steps = np.abs(np.diff(np.log(size[is_grown:])))
        ratio = np.median((size / q6)[is_grown:])
        rows.append((name, f"{0.6 * lasting:.1f}", f"{ratio:.2f}", f"{np.expm1(steps.max()):.0%}"))
    headings = (
        "above 50 atoms for good, ps",
        "size over q6's, once that is 600",
        "largest step, from then on",
    )
    table(("cluster", *headings), *rows)
    with saved_figure(IMAGES / "nucleus-size.png", 7, 3.4) as figure:
        axes = figure.add_subplot(xlabel="ps", ylabel="atoms in the largest cluster", yscale="log")
        for name, size in sizes.items():
            axes.plot(0.6 * np.arange(len(size)), np.maximum(size, 1), label=name.strip("`"))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.legend()


def main() -> None:
    for title, cases in GROUPS.items():
        table((title, *HEADINGS), *map(row, cases()))
    classifier = Classifier(METALS)
    polycrystal_shares(classifier)
    held_seeds()
    draw_polycrystals(classifier, POLYCRYSTALS[:3], IMAGES / "polycrystals.png")
    draw_polycrystals(classifier, POLYCRYSTALS[3:], OUT / "other-polycrystals.png")
    follow_nucleus(classifier)


if __name__ == "__main__":
    main()
