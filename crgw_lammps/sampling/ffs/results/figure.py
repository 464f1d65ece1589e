"""The picture of a campaign."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from crgw_lammps.plots.style import ACCENT, INK, label_colour, saved_figure
from crgw_lammps.sampling.ffs.order_names import is_of_labels
from crgw_lammps.sampling.ffs.results.findings import Findings, findings_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_findings(found: Findings, path: Path) -> None:
    """Draws the crossing probability, committor and polymorphs. The findings must have a rate."""
    with saved_figure(path, 11, 6.4, found["counts_molecules"]) as figure:
        panels = figure.subplot_mosaic([["crossing", "committor"], ["crossing", "polymorphs"]])
        panels["committor"].sharex(panels["polymorphs"])
        _draw_crossing(panels["crossing"], found)
        _draw_committor(panels["committor"], found)
        _draw_polymorphs(panels["polymorphs"], found)


def _column(found: Findings, name: str) -> np.ndarray:
    return np.array([interface[name] for interface in found["interfaces"]])


def _draw_crossing(axes: "Axes", found: Findings) -> None:
    curve, committors = found["committor"], _column(found, "committor")
    axes.plot(curve["level"], committors[0] / np.array(curve["value"]), color=INK)
    axes.plot(_column(found, "level"), committors[0] / committors, "o", color=INK, mec="white")
    axes.set(yscale="log", ylim=(committors[0] / 3, 3), xlim=(0, None))
    axes.yaxis.set_major_formatter("{x:g}")  # The default labels need math text, which is off.
    axes.yaxis.set_minor_formatter("")
    axes.set(title="Chance to get this far from the first interface", xlabel=found["order"])
    text = "\n".join(findings_text(found))
    style = {"ha": "right", "va": "top", "fontsize": 9, "linespacing": 1.5}
    axes.text(1, 0.9, text, transform=axes.transAxes, **style)  # type: ignore[arg-type]


def _draw_committor(axes: "Axes", found: Findings) -> None:
    curve, critical = found["committor"], found["critical_size"]
    axes.plot(curve["size"], curve["value"], color=INK)
    axes.plot(_column(found, "size"), _column(found, "committor"), "o", color=INK, mec="white")
    error_bars = [[critical["value"] - critical["low"]], [critical["high"] - critical["value"]]]
    axes.errorbar(
        critical["value"],
        0.5,
        xerr=error_bars if found.get("converged") else None,
        fmt="D",
        color=ACCENT,
        capsize=3,
        label="critical size",
    )
    axes.set(title="Committor: the chance to reach the target", ylim=(-0.03, 1.03))
    axes.legend(loc="lower right")
    axes.tick_params(labelbottom=False)


def _draw_polymorphs(axes: "Axes", found: Findings) -> None:
    names = list(found["interfaces"][0]["polymorphs"])
    atoms = np.array([[one[name] for name in names] for one in _column(found, "polymorphs")])
    is_shown = atoms.sum(axis=1) > 0
    shares = 100 * atoms[is_shown] / atoms[is_shown].sum(axis=1, keepdims=True)
    for label, (name, share) in enumerate(zip(names, shares.T, strict=True), start=1):
        sizes = _column(found, "size")[is_shown]
        axes.plot(sizes, share, "o-", color=label_colour(label), mec="white", label=name)
    body, share_of = (
        ("cluster", "cluster")
        if is_of_labels(found["order"])
        else (found["order"], "labelled atoms")
    )
    axes.set(title="Polymorphs on the paths to the target", xlim=(0, None))
    axes.set(xlabel=f"atoms in the largest {body}")
    axes.set(ylabel=f"% of the {share_of}", ylim=(0, 115), yticks=range(0, 101, 25))
    axes.legend(loc="upper right", ncols=4, borderaxespad=0)
