"""Tungsten, aluminium and magnesium crystals from cold to beyond their melting points."""

from functools import cache

import ase
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.spatial import KDTree

from benchmarks.rivals import acna, ptm
from benchmarks.snapshots import MATERIALS, perfect_crystal, snapshot, trajectory
from crgw_lammps import Classifier, Environment, ThermalModel
from crgw_lammps.metric.thermal import measure_sigma

ELEMENTS = ("W", "Al", "Mg")
PHASES = ("fcc", "hcp", "bcc", "sc")
FRAMES = 3
# Of the experimental melting point.
SHARES = (0.05, 0.1, 0.2, 1 / 3, 0.4, 0.5, 0.6, 2 / 3, 0.8, 0.9, 1.0, 1.1, 1.2, 1.3)
QUOTED_SHARES = (0.1, 1 / 3, 0.5, 2 / 3, 1.0)


@cache
def classifier(rule: str) -> Classifier:
    return Classifier(PHASES, rule=rule)


@cache
def series(element: str) -> dict[float, list[ase.Atoms]]:
    """The frames at each share of the melting point, for as long as atoms stay on their sites."""
    solid = {}
    for share in SHARES:
        frames = trajectory(element, round(share * MATERIALS[element].melting_point), FRAMES)
        sites = _sites(frames[-1])
        spacing = KDTree(sites).query(sites[0], 2)[0][1]
        if np.mean(np.linalg.norm(frames[-1].positions - sites, axis=1) > spacing / 2) > 0.02:
            break
        solid[share] = frames
    return solid


def sigma_from_sites(atoms: ase.Atoms) -> float:
    """With no matching: each environment is fitted to the sites that its atoms started on."""
    edges = atoms.cell.lengths()
    sites = _sites(atoms)
    phase = MATERIALS[atoms.symbols[0]].structure
    size = classifier("pvalue").sites[PHASES.index(phase)].size
    lengths, members = KDTree(sites % edges % edges, boxsize=edges).query(sites, size)
    ideal = sites[members] - sites[:, None]
    ideal -= edges * (ideal / edges).round()
    copies = ideal + (atoms.positions - sites)[members]
    sigmas = np.array([measure_sigma(*pair) for pair in zip(ideal, copies, strict=True)])
    return float(np.sqrt(np.mean(sigmas**2)) / lengths[:, 1:9].mean())


def draw_sigma() -> Figure:
    figure, panels = _panels(r"$\sigma$ / nearest-neighbour distance")
    for element, panel in panels.items():
        shares, frames = np.array(list(series(element))), series(element).values()
        kelvins = shares * MATERIALS[element].melting_point
        paper_rule = classifier("pvalue")
        found = np.array([np.mean([paper_rule.classify(f).sigma for f in run]) for run in frames])
        known = np.array([np.mean([sigma_from_sites(f) for f in run]) for run in frames])
        slope = np.mean((known / np.sqrt(kelvins))[shares <= 1 / 3])
        smooth = np.linspace(0, kelvins[-1], 200)
        panel.plot(kelvins, found, "C0o", label="Result.sigma")
        panel.plot(kelvins, known, "k+", label="from the known sites")
        panel.plot(smooth, slope * np.sqrt(smooth), "C3-", label=r"$\propto\sqrt{T}$")
        for share, kelvin, ours, true in zip(shares, kelvins, found, known, strict=True):
            if share in (*QUOTED_SHARES, shares[-1]):
                print(
                    f"{element} {kelvin:.0f} K ({share:.2f}): Result.sigma {ours:.3f}, from the "
                    f"sites {true:.3f}, {true / slope / np.sqrt(kelvin) - 1:+.0%} off the root law"
                )
    panels["W"].legend(loc="upper left")
    return figure


def draw_tungsten() -> Figure:
    frames, paper_rule = trajectory("W", 1000, 2 * FRAMES), classifier("pvalue")
    results = [paper_rule.classify(frame) for frame in frames]
    sigma = float(np.mean([result.sigma for result in results]))
    distances = np.concatenate([paper_rule.distances(frame) for frame in frames])
    print(f"{len(distances)} atoms, sigma {sigma:.4f}")
    figure, panels = plt.subplots(1, len(paper_rule.sites), figsize=(11, 3), sharex=True)
    bins = np.linspace(0, 1.05 * distances.max(), 90)
    for panel, site, measured in zip(panels, paper_rule.sites, distances.T, strict=True):
        radius = site.environment.radius
        within_reach = site.offsets[site.lengths < (radius + 4 * sigma) * site.bond] / site.bond
        predicted = ThermalModel(Environment(within_reach, radius), sigma, pin_centres=True).samples
        style = {"bins": bins, "density": True, "histtype": "step"}
        panel.hist(measured, color="C0", label="measured", **style)
        panel.hist(predicted, color="C3", linestyle="--", label="predicted", **style)
        share = np.mean([result.fractions[site.phase] for result in results])
        panel.set(title=f"{site.phase}: {share:.1%} of atoms", xlabel="distance")
        print(
            f"{site.phase}: {share:.1%} of atoms; measured {measured.mean():.2f} +- "
            f"{measured.std():.2f}, predicted {predicted.mean():.2f} +- {predicted.std():.2f}"
        )
    panels[0].set_ylabel("probability density")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure


def draw_percent() -> Figure:
    methods = {
        "the paper's rule": (lambda atoms: classifier("pvalue").classify(atoms).labels, "C0o-"),
        "default rule": (lambda atoms: classifier("default").classify(atoms).labels, "kD-"),
        "a-CNA": (acna, "C2s-"),
        "PTM, RMSD 0.1": (lambda atoms: ptm(atoms, PHASES), "C3^-"),
        "PTM, RMSD 0.15": (lambda atoms: ptm(atoms, PHASES, rmsd=0.15), "C1v-"),
    }
    figure, panels = _panels("percent correct")
    print("| metal | K | of melting |", " | ".join(methods), "|")
    print("|---" * (3 + len(methods)) + "|")
    for element, panel in panels.items():
        material, runs = MATERIALS[element], series(element)
        true = PHASES.index(material.structure) + 1
        kelvins = np.array(list(runs)) * material.melting_point
        columns = []
        for name, (labels, style) in methods.items():
            hits = [np.mean([labels(frame) == true for frame in run]) for run in runs.values()]
            columns.append(100 * np.array(hits))
            panel.plot(kelvins, columns[-1], style, label=name, markersize=4, linewidth=1)
        for share, kelvin, row in zip(runs, kelvins, np.transpose(columns), strict=True):
            if share in QUOTED_SHARES[2:]:
                cells = " | ".join(f"{percent:.1f}" for percent in row)
                print(f"| {element} | {kelvin:.0f} | {share:.2f} | {cells} |")
    melt = snapshot("Al", MATERIALS["Al"].melting_point, liquid=True)
    refused = (f"{100 * np.mean(labels(melt) == 0):.1f}" for labels, _ in methods.values())
    print(f"| liquid Al | {MATERIALS['Al'].melting_point} | 1.00 |", " | ".join(refused), "|")
    panels["W"].set_ylim(0, 103)
    panels["W"].legend(loc="lower left")
    return figure


def _panels(quantity: str) -> tuple[Figure, dict[str, Axes]]:
    figure, panels = plt.subplots(1, len(ELEMENTS), figsize=(11, 3.6), sharey=True)
    for element, panel in zip(ELEMENTS, panels, strict=True):
        panel.axvline(MATERIALS[element].melting_point, color="0.6", linestyle="--")
        panel.set(title=f"{element}, {MATERIALS[element].structure}", xlabel="temperature (K)")
    panels[0].set_ylabel(quantity)
    return figure, dict(zip(ELEMENTS, panels, strict=True))


def _sites(atoms: ase.Atoms) -> NDArray[np.float64]:
    """Where the atoms of a frame started, in its cell and less any drift."""
    crystal = perfect_crystal(atoms.symbols[0])
    sites = crystal.get_scaled_positions(wrap=False) @ atoms.cell
    return sites + (atoms.positions - sites).mean(axis=0)
