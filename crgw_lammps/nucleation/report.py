"""The report on one or several runs: its figure, and the findings that go with it."""

import math
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from crgw_lammps.analyses import Total
from crgw_lammps.classify import OTHER
from crgw_lammps.nucleation.findings import (
    OUTCOME_WORDS,
    findings,
    findings_json,
    has_two_sizes,
    interval_text,
    passage_watches,
    summary,
)
from crgw_lammps.nucleation.nuclei.panels import draw_free_energy, draw_histories, draw_velocities
from crgw_lammps.nucleation.nuclei.study import Study
from crgw_lammps.nucleation.rate import Nucleation
from crgw_lammps.nucleation.replicas import Replicas
from crgw_lammps.nucleation.starts import Starts
from crgw_lammps.plots.style import ACCENT, FAINT, INK, label_colour, legend_above, saved_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["draw_report", "findings", "findings_json", "interval_text"]

_WAITING, _OTHER_LINE = FAINT, "#7d838c"
_OUTCOME_COLOURS = {
    "grew": "#0072b2",
    "neither": "#999933",
    "shrank": "#e69f00",
    "dissolved": "#882255",
}


def draw_report(
    replicas: Replicas, found: Nucleation | None, path: Path, study: Study | None = None
) -> None:
    """Draws what changes with time on the left, and what follows from that on the right."""
    starts, groups = replicas.starts, _by_panel(replicas.plotted)
    found = found if found and found.runs_from_melt else None
    rows = ["phases", "cluster", *(f"totals {title}" for title in groups)]
    has_side = {
        "passage": found,
        "energy": study and study.free_energy,
        "velocity": study and study.velocities,
    }
    sides = [name for name, content in has_side.items() if content]
    height = 5.4 + 2.2 * len(groups)
    if study and study.histories:
        has_room = len(sides) == 1 and not found
        (sides if has_room else rows).append("lives")
        height += 1.4 if has_room else 2.9
    with saved_figure(path, 11.5 if sides else 7, height, replicas.counts_molecules) as figure:
        panels = figure.subplot_mosaic(_layout(rows, sides), gridspec_kw={"wspace": 0.06})  # type: ignore[arg-type]
        panels["phases"].sharex(panels["cluster"])
        _draw_fractions(panels["phases"], replicas, starts)
        _draw_largest(panels["cluster"], replicas, starts, found)
        for title, totals in groups.items():
            _draw_totals(panels[f"totals {title}"], replicas, title, totals)
        for above, row in pairwise(rows[1:]):
            panels[row].sharex(panels["cluster"])
            panels[row].set_xlabel(_clock_label(replicas))
            panels[above].set_xlabel("")
        if found:
            _draw_passage(panels["passage"], replicas, found)
        if study and study.histories:
            draw_histories(panels["lives"], study)
            panels["lives"].set(xlabel=_clock_label(replicas), xlim=panels["cluster"].get_xlim())
        if study and study.free_energy:
            draw_free_energy(panels["energy"], study.free_energy)
        if study and study.velocities:
            draw_velocities(panels["velocity"], study, replicas.clock)
            panels["velocity"].set_xlabel(_clock_label(replicas))


def _layout(rows: list[str], sides: list[str]) -> list[list[str]]:
    """Shares the rows out among the panels at the side. The first gets any that are left over."""
    if not sides:
        return [[row] for row in rows]
    shares = np.array_split(np.arange(len(rows)), len(sides))
    return [[rows[row], side] for side, share in zip(sides, shares, strict=True) for row in share]


def _draw_fractions(axes: "Axes", replicas: Replicas, starts: Starts) -> None:
    names = list(dict.fromkeys(name for run in replicas.fractions for name in run if name != OTHER))
    colours = {name: label_colour(label) for label, name in enumerate(names, start=1)}
    # A nucleus is a few percent of a melt, and would be lost under a line for the melt itself.
    if any(run[name].max() > 0.5 for run in replicas.fractions for name in run if name != OTHER):
        colours[OTHER] = _OTHER_LINE
    alone = len(replicas.runs) == 1
    times = np.unique(np.concatenate([run.times for run in replicas.runs]))
    for name, colour in colours.items():
        pairs = zip(replicas.runs, replicas.fractions, strict=True)
        curves = [(run.times, 100 * shares[name]) for run, shares in pairs if name in shares]
        for curve in [] if alone else curves:
            axes.plot(*curve, color=colour, lw=0.6, alpha=0.22)
        mean = sum(np.interp(times, *curve) for curve in curves) / len(curves)
        axes.plot(times, mean, color=colour, lw=1.6 if alone else 2, label=name, zorder=3)
    if alone and (melt := starts.melts[0]) and melt.trigger is not None:
        axes.axvline(melt.trigger, color=ACCENT, ls="--", lw=1)
    axes.set(
        title="Phases" if alone else "Phases, with their means", ylabel="% of atoms", ylim=(0, None)
    )
    axes.tick_params(labelbottom=False)
    legend_above(axes)


def _draw_largest(
    axes: "Axes", replicas: Replicas, starts: Starts, found: Nucleation | None
) -> None:
    alone = len(replicas.runs) == 1
    size = found.size if found else None
    _draw_growth(axes, replicas, starts)
    for run, melt in zip(replicas.runs, starts.melts, strict=True):
        if melt is None:
            continue
        waiting = not alone and melt.largest.max() < (size or math.inf)
        style = {"color": _WAITING, "zorder": 1} if waiting else {"color": INK, "zorder": 2}
        axes.plot(run.times, run.largest, lw=1.6 if alone else 0.8, **style)  # type: ignore[arg-type]
    if found and found.nucleated < found.runs_from_melt:
        axes.plot([], [], color=_WAITING, label="no nucleus")
    fired = [
        (r.trigger, np.interp(r.trigger, r.times, r.largest))
        for r in starts.melts
        if r and r.trigger is not None
    ]
    if fired:
        label = _trigger_label(replicas)
        label += f": first passage at {fired[0][0]:.10g}" if alone else ""
        axes.plot(*np.transpose(fired), "o", color=ACCENT, mec="white", zorder=3, label=label)
        if alone:
            axes.axvline(fired[0][0], color=ACCENT, ls="--", lw=1)
    title = replicas.watch.noun.capitalize()
    axes.set(title=title, xlabel=_clock_label(replicas), ylabel="atoms", ylim=(0, None))
    axes.margins(x=0.01)
    legend_above(axes, columns=3)  # A fourth would run into the title.


def _trigger_label(replicas: Replicas) -> str:
    """The trigger may have followed another size than the curve that its mark is on."""
    watches = {watch for watch in passage_watches(replicas) if watch}
    if not has_two_sizes(replicas) or watches == {replicas.watch}:
        return "trigger"
    return f"trigger on {watches.pop().word}" if len(watches) == 1 else "run's trigger"


def _draw_growth(axes: "Axes", replicas: Replicas, starts: Starts) -> None:
    """Each run that starts with a crystal has the colour of its outcome."""
    alone, shown = len(replicas.runs) == 1, set()
    for run, fate in zip(replicas.runs, starts.growth, strict=True):
        if fate:
            label: str = fate.outcome
            if alone:
                label = (
                    f"{OUTCOME_WORDS[fate.outcome]}: {fate.first_size} to {fate.last_size} atoms"
                )
                axes.axhline(fate.first_size, color=_WAITING, ls=":", lw=1)
            colour, new = _OUTCOME_COLOURS[fate.outcome], None if label in shown else label
            axes.plot(run.times, run.largest, color=colour, lw=1.6 if alone else 1.2, label=new)
            shown.add(label)


def _by_panel(totals: Sequence[Total]) -> dict[str, list[Total]]:
    """Groups the totals by title. Counts share a panel, and a real number has its own scale."""
    groups: dict[str, list[Total]] = {}
    for total in totals:
        is_count = total.kind is int and not total.unit
        groups.setdefault(total.panel or ("Counts" if is_count else total.name), []).append(total)
    return groups


def _draw_totals(axes: "Axes", replicas: Replicas, title: str, totals: list[Total]) -> None:
    for number, total in enumerate(totals, start=1):
        pairs = zip(replicas.runs, replicas.counts, strict=True)
        curves = [(run.times, counts[total.name]) for run, counts in pairs if total.name in counts]
        if total.panel and number > 1 and not any(np.nansum(values) for _, values in curves):
            continue
        # A part of a density is named without the word for what it is the density of.
        word = total.name.rpartition("_")[0] if total.is_drawn_per_volume else total.name
        word = "all" if total.panel and number == 1 else word
        for index, curve in enumerate(curves):
            label = None if index or title == total.name else word
            width = 1.6 if len(curves) == 1 else 0.8
            dashes = "-" if number % 2 else "--"  # Two counts are often equal, and both must show.
            axes.plot(*curve, color=label_colour(number), lw=width, ls=dashes, label=label)
    axes.set(title=title, xlabel=_clock_label(replicas), ylabel=totals[0].unit)
    if totals[0].kind is int:
        if axes.dataLim.y0 >= 0:
            axes.set_ylim(bottom=0)
        axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    legend_above(axes, columns=3 if totals[0].panel else 4)


def _draw_passage(axes: "Axes", replicas: Replicas, found: Nucleation) -> None:
    axes.set(title="Mean first-passage time", xlabel=f"atoms in the {replicas.watch.noun}")
    axes.set_ylabel(_clock_label(replicas))
    if found.curve and found.critical_size:
        sizes, times, errors = found.curve.sizes, found.curve.times, found.curve.errors
        axes.fill_between(sizes, times - errors, times + errors, color=INK, alpha=0.15, lw=0)
        axes.plot(sizes, times, ".", color=INK, ms=4, label="runs, with standard error")
        axes.plot(sizes, found.curve.fit.times(sizes), color=ACCENT, label="fit")
        critical = found.critical_size
        at = found.curve.fit.tau / 2
        reach = [[critical.value - critical.low], [critical.high - critical.value]]
        axes.errorbar(critical.value, at, xerr=reach, fmt="D", color="black", capsize=3, ms=5)
        axes.plot([], [], "D", color="black", ms=5, label="critical size")
        axes.set(xlim=(0, sizes[-1]), ylim=(0, 1.45 * (times + errors).max()))
        axes.legend(loc="lower right")
    else:
        axes.set(xticks=[], yticks=[])
        text = "the curve has no plateau" if found.curve else "too few runs nucleated for a curve"
        axes.text(0.5, 0.4, text, transform=axes.transAxes, ha="center", color=_OTHER_LINE)
    text = "\n".join(line.replace("crystal: ", "crystal:\n  ") for line in summary(replicas, found))
    axes.text(0.03, 0.98, text, transform=axes.transAxes, va="top", fontsize=9.5, linespacing=1.5)


def _clock_label(replicas: Replicas) -> str:
    return "time (simulation units)" if replicas.clock == "time" else "step"
