"""The panels that a study of the nuclei adds to the report's figure."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from crgw_lammps.nucleation.nuclei.free_energy import FreeEnergy
from crgw_lammps.nucleation.nuclei.histories import History
from crgw_lammps.nucleation.nuclei.study import Study
from crgw_lammps.nucleation.nuclei.velocity import Velocity
from crgw_lammps.nucleation.rate import CONFIDENCE
from crgw_lammps.plots.style import FAINT, INK, legend_above, series_colour

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKS = {"born": "o", "split": "^", "merged": "v", "dissolved": "x"}
_MOST_MARKS = 40  # Of each kind. More would hide the lines.
_MOST_LABELS = 8


def draw_histories(axes: "Axes", study: Study) -> None:
    """Draws the main nuclei in colour, over all the others in grey."""
    from matplotlib.collections import LineCollection
    from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

    main, rest = study.main_histories, study.histories[len(study.main_histories) :]
    is_crowded = len(rest) > 500  # A vector picture of so many would be slow to open.
    faint = {"color": FAINT, "alpha": 0.35 if len(rest) > 100 else 0.8, "rasterized": is_crowded}
    lines = [_curve(one) for one in rest if len(one.times) > 1]
    axes.add_collection(LineCollection(lines, linewidths=0.7, **faint))  # type: ignore[arg-type]
    if brief := [(one.times[0], one.sizes[0]) for one in rest if len(one.times) == 1]:
        axes.plot(*np.transpose(brief), ".", ms=2, **faint)  # type: ignore[arg-type]
    named = [
        axes.plot(*_curve(one).T, color=series_colour(k), lw=1.3, label=_label(one, study))[0]
        for k, one in enumerate(main)
    ]
    _draw_events(axes, study)
    axes.set(title="Each nucleus", ylabel="atoms", yscale="log")
    is_wide = main[0].peak > 1000
    axes.yaxis.set_major_locator(LogLocator(subs=(1,) if is_wide else (1, 2, 5)))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:.0f}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    marks = [line for line in axes.lines if line.get_label() in _MARKS]
    if marks:
        legend_above(axes, handles=marks)
        axes.add_artist(axes.get_legend()).set_clip_on(False)  # type: ignore[arg-type]
    columns = 6 if len(study.nuclei_files) == 1 else 3
    axes.legend(
        handles=named,
        loc="upper center",
        bbox_to_anchor=(0.5, -0.24),
        ncols=columns,
        fontsize=9,
        handlelength=1.2,
        columnspacing=1.2,
    )


def _curve(one: History) -> np.ndarray:
    """Returns (rows, 2) times and sizes, with a gap wherever the nucleus was part of another."""
    return np.insert(np.column_stack([one.times, one.sizes]), one.returns, np.nan, axis=0)


def _draw_events(axes: "Axes", study: Study) -> None:
    """Marks the events of the main nuclei, and the largest pieces that they took up or shed."""
    main = {(one.name, one.number) for one in study.main_histories}
    points: dict[str, list[tuple[float, float]]] = {event: [] for event in _MARKS}
    for rank, one in enumerate(study.histories):
        is_main = rank < len(study.main_histories)
        for event, row in ((one.origin, 0), (one.fate, -1)):
            if is_main and event in ("born", "dissolved"):
                points[event].append((one.times[row], one.sizes[row]))
        for meeting in one.meetings:
            point = one.times[meeting.row], one.sizes[meeting.row]
            if is_main or (one.name, meeting.partner) in main:
                points[meeting.event].append(point)
            if is_main and (size := _size_at(study, one.name, meeting.partner, meeting.time)):
                link = np.transpose([point, (meeting.time, size)])
                axes.plot(*link, ":", color=series_colour(rank), lw=1.2)
    for kind, places in points.items():
        if places:
            times, sizes = np.transpose(places[:_MOST_MARKS])
            axes.plot(times, sizes, _MARKS[kind], color="black", mfc="none", ms=5, label=kind)


def _size_at(study: Study, name: str, number: int, time: float) -> float | None:
    lives = (one for one in study.histories if (one.name, one.number) == (name, number))
    return next((size for one in lives for size in one.sizes[one.times == time]), None)


def _label(one: History | Velocity, study: Study) -> str:
    if len(study.nuclei_files) == 1:
        return f"no. {one.number}"
    path = Path(one.name)
    return f"{path.with_suffix('') if len(one.name) < 24 else path.stem} no. {one.number}"


def draw_free_energy(axes: "Axes", energy: FreeEnergy) -> None:
    is_high = energy.sizes >= (energy.too_high_from or np.inf)
    for chosen, face, label in (
        (~is_high, INK, f"with {CONFIDENCE:.0%} confidence"),
        (is_high, "white", "too high: some grow away"),
    ):
        if chosen.any():
            sizes, values = energy.sizes[chosen], energy.values[chosen]
            reach = energy.high[chosen] - values
            axes.errorbar(
                sizes, values, reach, fmt="o", color=INK, mfc=face, ms=4, lw=1, label=label
            )
    title = "Free energy of clusters" + (" (doubtful: see the notes)" if energy.is_doubtful else "")
    axes.set(title=title, xlabel="atoms in the cluster", xlim=(0, None))
    axes.set_ylabel("-ln(number / atoms), in kT")
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    axes.legend(loc="lower right")


def draw_velocities(axes: "Axes", study: Study, clock: str) -> None:
    """Draws each radius while it has the fitted shape, and the fit over its stretch."""
    ranks = {(x.name, x.number): k for k, x in enumerate(study.histories) if x.origin == "present"}
    for one in study.velocities:
        rank = ranks[one.name, one.number]
        seed, colour = study.histories[rank], series_colour(rank)
        radii = np.where(seed.shapes == one.shape, seed.radii, np.nan)
        is_fitted = (seed.times >= one.first_time) & (seed.times <= one.last_time)
        times = seed.times[is_fitted]
        value, low, high = one.velocity
        label = f"{_label(one, study)}: {value:.3g} ({low:.3g} to {high:.3g})"
        label += ", see the notes" if one.notes else ""
        axes.plot(seed.times, radii, color=colour, lw=0.8, alpha=0.35)
        axes.plot(times, radii[is_fitted], color=colour, lw=1.3, label=label)
        slope = value / 2 if one.fronts == 1 else value
        line = radii[is_fitted].mean() + slope * (times - times.mean())
        axes.plot(times, line, "--", color="black", lw=1)
    fronts = {one.fronts is None for one in study.velocities}
    names = [name for key, name in ((True, "radius"), (False, "half thickness")) if key in fronts]
    axes.set(title="Growth velocity of a front", ylabel=f"{' or '.join(names)} (distance units)")
    if len(study.velocities) <= _MOST_LABELS:
        title = f"distance / {clock}, with {CONFIDENCE:.0%} confidence"
        axes.legend(title=title, fontsize=9, title_fontsize=9, alignment="left")
