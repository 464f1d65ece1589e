"""Distances on a grid over a two-species sheet: square and honeycomb phases, and two vacancies."""

from itertools import product

import ase
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.ndimage import minimum_filter

from benchmarks.environments import around
from crgw_lammps import Environment, distance

RADIUS = 1.75
GRID_STEP = 0.15
# Below this, a local minimum of the distance counts as a site.
THRESHOLD = 1.5
SPECIES = {1: "o", 2: "s"}  # With the marker of each.
SHEET = (True, True, False)
ROOT3 = np.sqrt(3)
SQUARE = ase.Atoms(
    [1, 2, 2, 1], [(0, 0, 0), (1, 0, 0), (0, 1, 0), (1, 1, 0)], cell=[2, 2, 1], pbc=SHEET
)
HONEYCOMB = ase.Atoms(
    [2, 1, 2, 1],
    [(0, 0, 0), (0.5, ROOT3 / 2, 0), (1.5, ROOT3 / 2, 0), (2, 0, 0)],
    cell=[3, ROOT3, 1],
    pbc=SHEET,
)


def sheet() -> tuple[ase.Atoms, NDArray[np.bool_], ase.Atoms]:
    """The atoms, which of them are honeycomb, and the two that were removed."""
    square, honeycomb = SQUARE.repeat((4, 6, 1)), HONEYCOMB.repeat((4, 7, 1))
    honeycomb.set_cell([12, 12, 1], scale_atoms=True)  # 1% of strain makes both periodic in y.
    honeycomb.translate([8, 0, 0])
    vacant = [4 * (7 * 1 + 2) + 1, 4 * (7 * 2 + 4) + 2]
    removed = honeycomb[vacant]
    del honeycomb[vacant]
    atoms = square + honeycomb
    atoms.set_cell([20, 12, 1])
    atoms.translate([0.5, 0.3, 0])
    removed.translate([0.5, 0.3, 0])
    return atoms, np.arange(len(atoms)) >= len(square), removed


def references(crystal: ase.Atoms, vacant: bool) -> list[Environment]:
    """One for each of SPECIES."""
    sites = [crystal.positions[list(crystal.numbers).index(species)] for species in SPECIES]
    whole = [around(crystal, site, RADIUS) for site in sites]
    return [Environment(e.positions[vacant:], RADIUS, e.species[vacant:]) for e in whole]


def draw() -> Figure:
    atoms, in_honeycomb, removed = sheet()
    width, height, _ = atoms.cell.lengths()
    xs, ys = (np.arange(GRID_STEP / 2, edge, GRID_STEP) for edge in (width, height))
    points = np.array([(x, y, 0) for y, x in product(ys, xs)])
    probes = [around(atoms, point, RADIUS) for point in points]
    groups = {
        "sites of the square phase": (references(SQUARE, False), atoms[~in_honeycomb]),
        "sites of the honeycomb phase": (references(HONEYCOMB, False), atoms[in_honeycomb]),
        "vacancies in the honeycomb phase": (references(HONEYCOMB, True), removed),
    }
    figure, panels = plt.subplots(2, 2, figsize=(11, 6.4), sharex=True, sharey=True)
    _draw_atoms(panels[0, 0], atoms, in_honeycomb)
    for panel, (name, (group, truth)) in zip(panels.flat[1:], groups.items(), strict=True):
        values = np.array([[distance(x, y, pin_centres=True).value for x in group] for y in probes])
        least = values.min(axis=1).reshape(len(ys), len(xs))
        extent = (0, len(xs) * GRID_STEP, 0, len(ys) * GRID_STEP)
        image = panel.imshow(least, origin="lower", extent=extent, vmin=0, vmax=6, cmap="magma_r")
        panel.set_title(name)
        lowest = least == minimum_filter(least, size=5, mode="wrap")
        minima = np.flatnonzero(lowest & (least < THRESHOLD))
        gaps = np.linalg.norm(points[minima, None] - truth.positions, axis=2)
        species = np.array(list(SPECIES))[values[minima].argmin(axis=1)]
        right = (gaps.min(axis=1) < 0.5) & (truth.numbers[gaps.argmin(axis=1)] == species)
        print(
            f"{name}: {len(truth)} exist; {len(minima)} minima below {THRESHOLD}, {right.sum()} "
            f"at a true site of the right species, {gaps.min(axis=1).max():.2f} away at most; "
            f"highest {least.flat[minima].max():.2f}, "
            f"next minimum {least[lowest & (least >= THRESHOLD)].min():.2f}"
        )
    figure.colorbar(image, ax=panels, label="distance to the nearer reference", shrink=0.6)
    return figure


def _draw_atoms(panel: Axes, atoms: ase.Atoms, in_honeycomb: NDArray[np.bool_]) -> None:
    for species, marker in SPECIES.items():
        chosen = atoms.numbers == species
        colours = np.where(in_honeycomb[chosen], "C0", "C3")
        panel.scatter(*atoms.positions[chosen, :2].T, marker=marker, c=colours, s=30)
    panel.set(title="atoms", aspect="equal")
