"""The findings in words and in a picture."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from crgw_lammps.plots.style import ACCENT, FAINT, INK, label_colour, saved_figure
from crgw_lammps.sampling.material.campaign import Findings
from crgw_lammps.sampling.material.wording import closing_line, columns_of, estimate_line, unit_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def describe(found: Findings) -> list[str]:
    return [*_window_table(found), *_summary(found)]


def _summary(found: Findings) -> list[str]:
    if found["verdict"]:
        return [f"no barrier: {found['reason']}"]
    if not found["barrier"]:
        sizes = [window["size"] for window in found["windows"] if window["number"]]
        return [f"no barrier yet: the windows reach {max(sizes, default=0):.0f} atoms"]
    time, volume = unit_of(found, "time") or "time", unit_of(found, "volume") or "volume"
    lines = [
        estimate_line(found, title, name, unit, style)
        for title, name, unit, style in (
            ("barrier", "barrier", "kT", ".1f"),
            ("critical size", "critical_size", "atoms", ".0f"),
            ("attachment rate", "attachment_rate", f"/ {time}", ".3g"),
            ("rate per volume", "rate_per_volume", f"/ ({time} {volume})", ".2g"),
            ("rate in SI units", "rate_per_m3_s", "/ (m^3 s)", ".2g"),
        )
        if found[name]
    ]
    return [*lines, closing_line(found)]


def _window_table(found: Findings) -> list[str]:
    if not found["barrier"]:
        return []
    lines = [f"{'size':>8}{'box':>8}{'moves':>8}{'accepted':>10}  polymorphs"]
    for one in found["windows"]:
        atoms = sum(one["polymorphs"].values())
        shares = (f"{name} {n / atoms:.0%}" for name, n in one["polymorphs"].items() if atoms >= 1)
        numbers = f"{one['size']:8.1f}{one['atoms']:8}{one['moves']:8}{one['accepted']:10.0%}"
        lines.append(f"{numbers}  {', '.join(shares)}".rstrip())
    return lines


def draw(found: Findings, path: Path) -> None:
    with saved_figure(path, 11, 6.4, found["counts_molecules"]) as figure:
        curve, polymorphs = figure.subplots(2, sharex=True, height_ratios=[2.2, 1])
        _draw_curve(curve, found)
        _draw_polymorphs(polymorphs, found)


def _draw_curve(axes: "Axes", found: Findings) -> None:
    sizes, values, low, high = columns_of(found["free_energy"], "size", "value", "low", "high")
    axes.plot(sizes, values, color=INK, label=f"windows, by {found['method']}")
    if found["converged"]:
        axes.fill_between(sizes, low, high, color=FAINT, alpha=0.3, lw=0)
    if found["melt_clusters"]:
        of_melt = columns_of(found["melt_clusters"], "size", "value")
        axes.plot(*of_melt, "o", color=FAINT, ms=4, label="clusters of the plain melt")
    if found["barrier"]:
        top = found["critical_size"]["value"], found["barrier"]["value"]
        axes.plot(*top, "D", color=ACCENT, label="the fitted top")
    axes.set(
        title="Free energy of a nucleus", ylabel="-ln(clusters / atoms), in kT", xlim=(0, None)
    )
    summary = "\n".join(_summary(found))
    axes.text(1.03, 0, summary, transform=axes.transAxes, fontsize=9, linespacing=1.5)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _draw_polymorphs(axes: "Axes", found: Findings) -> None:
    windows = [one for one in found["windows"] if one["size"] >= 1]
    sizes = np.array([one["size"] for one in windows])
    for label, name in enumerate(found["windows"][0]["polymorphs"], start=1):
        shares = 100 * np.array([one["polymorphs"][name] for one in windows]) / sizes
        axes.plot(sizes, shares, "o-", color=label_colour(label), mec="white", label=name)
    axes.set(
        title="Polymorphs", xlabel="size of the nucleus", ylabel="labelled atoms, % of the size"
    )
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
