"""A picture of a slice through a frame, with the atoms coloured by label or by another column."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses import Analysis, Column
from crgw_lammps.analyses.outputs import Curves, Palette
from crgw_lammps.classify.library import Library
from crgw_lammps.domain.box import Box
from crgw_lammps.errors import CrgwError
from crgw_lammps.frame import Frame
from crgw_lammps.plots.colour_keys import draw_keys
from crgw_lammps.plots.style import label_colour, legend_above, saved_figure
from crgw_lammps.result import Result

_THICKNESS = 2.0  # In mean spacings: enough to leave no holes in a close-packed layer.
_OUTLINED_ATOMS = 20_000
_OF_LABELLING = (Column("label", int), Column("distance", float))
_MARKERS = "x+1234"
_MOST_KEYS = 11
_BEHIND_CURVES = 0.25  # The atoms are this opaque if lines are drawn over them.
_LEAST_ZEROS = 0.1  # If this share of the values is exactly 0, then 0 stands for none.
_OUTLINE, _SUBSTRATE_COLOUR = "#33363b", "#5f646c"


@dataclass(frozen=True)
class Plane:
    """Where to slice. None means that the choice is made for you."""

    axis: int | None = None
    height: float | None = None

    @classmethod
    def parse(cls, text: str | None) -> "Plane":
        """From "z" or "z=12.5"."""
        if text is None:
            return cls()
        match = re.fullmatch(r"([xyz])(?:=([-+]?(?:\d+\.?\d*|\.\d+)))?", text.strip().lower())
        if not match:
            raise CrgwError(f"--slice takes an axis and perhaps a place, as z or z=12.5: {text!r}")
        return cls("xyz".index(match[1]), float(match[2]) if match[2] else None)


@dataclass(frozen=True)
class Slice:
    """The atoms near a plane, from back to front, and what the picture says about them.

    Attributes:
        labels: each atom's value in the column `colour`, which `column` declares.
        markers: (m, 3) further places to mark, by their word in the legend.
        is_substrate: which atoms are drawn as substrate, whatever their value; None if none is.
        palette: colours that an analysis has given in place of the usual ones.
        curves: the lines of the whole box, with a row of NaN where one crosses a periodic face.
    """

    positions: NDArray[np.float64]
    labels: NDArray[Any]
    markers: dict[str, NDArray[np.float64]]
    axis: int
    title: str
    fractions: dict[str, float]
    colour: str = "label"
    column: Column = _OF_LABELLING[0]
    is_substrate: NDArray[np.bool_] | None = None
    palette: Palette | None = None
    curves: Sequence[Curves] = ()


def cut_slice(
    frame: Frame,
    result: Result,
    seen: NDArray[np.bool_],
    plane: Plane,
    title: str,
    colour: str = "label",
    analyses: Sequence[Analysis] = (),
    library: Library | None = None,
) -> Slice:
    """By default it cuts across the shortest side, and through the largest cluster if small.

    Such a cluster is shown whole, in the middle of a periodic box. A flat substrate is shown from
    the side.

    Args:
        analyses: those that ran, which may want places marked.
        library: the references. With them, an analysis may give colours of its own.
    """
    box = Box.of(frame)
    column = next(
        x for x in (*_OF_LABELLING, *result.possible_columns) if colour in (*x.names, x.name)
    )
    values = result.columns()[colour if colour in column.names else column.names[0]]
    shown = np.flatnonzero(seen)
    positions, labels = box.wrapped(frame.positions[seen]), values[seen]
    if column.is_crystal_only and column.kind is float:
        labels = np.where(result.labels[seen] > 0, labels, np.nan)
    markers = {word: places for one in analyses for word, places in one.markers(result).items()}
    is_substrate = np.zeros(len(labels), bool)
    if result.is_substrate is not None:
        is_substrate = result.is_substrate[seen]
    is_counted = result.once_each(seen)[seen] & ~is_substrate
    is_nucleus = 0 < result.largest.size < is_counted.sum() / 2
    middle = result.largest.centre if is_nucleus and plane.height is None else None
    curves = [
        some._replace(points=[_wrapped_curve(points, box, middle) for points in some.points])
        for one in analyses
        for some in one.curves(result)
    ]
    if middle is not None:
        positions = _around(middle, positions, box)
        markers = {word: _around(middle, places, box) for word, places in markers.items()}
    axis = 2
    if frame.dimension == 3 and len(positions):
        extent = np.ptp(positions, axis=0)
        axis = _best_axis(extent, positions[is_substrate]) if plane.axis is None else plane.axis
        height = plane.height
        if height is None:
            height = result.largest.centre[axis] if is_nucleus else np.median(positions[:, axis])
        spacing = (np.maximum(extent, 1e-3 * extent.max()).prod() / len(positions)) ** (1 / 3)
        depths = _depths(positions, axis, height, box)
        # The plane is the front of the slice, give or take half a layer.
        near = np.flatnonzero((depths <= spacing / 2) & (depths >= (0.5 - _THICKNESS) * spacing))
        near = near[np.argsort(depths[near], kind="stable")]
        positions, labels, is_substrate = positions[near], labels[near], is_substrate[near]
        shown = shown[near]
        for word, places in markers.items():
            markers[word] = places[np.abs(_depths(places, axis, height, box)) <= spacing]
        title += f", {'xyz'[axis]} = {height:.4g}"
    # Labels and distances mean as much in a substrate as elsewhere, so those pictures keep them.
    plain = is_substrate if is_substrate.any() and column not in _OF_LABELLING else None
    palette, owner = None, next((one for one in analyses if one.columns[:1] == (column,)), None)
    if owner and library and colour == column.name:
        palette = owner.palette(result, library, axis if frame.dimension == 3 else None)
        palette = palette and palette._replace(colours=palette.colours[shown])
    colouring = result.fractions, colour, column, plain, palette
    return Slice(positions, labels, markers, axis, title, *colouring, curves)


def _wrapped_curve(
    points: NDArray[np.float64], box: Box, middle: Sequence[float] | None
) -> NDArray[np.float64]:
    wrapped = box.wrapped(points) if middle is None else _around(middle, box.wrapped(points), box)
    jumps = np.abs(np.diff(wrapped - points, axis=0)).max(axis=1) > 1e-6
    return np.insert(wrapped, np.flatnonzero(jumps) + 1, np.nan, axis=0)


def _best_axis(extent: NDArray[np.float64], substrate: NDArray[np.float64]) -> int:
    lengths = extent * (1, 1, 0.9)
    if len(substrate):
        shares = np.ptp(substrate, axis=0) / np.maximum(extent, 1e-9)
        lengths[shares < shares.max() / 2] = np.inf
    return int(np.argmin(lengths))


def _around(middle: Sequence[float], points: NDArray[np.float64], box: Box) -> NDArray[np.float64]:
    """Returns the periodic images of the points that are nearest to the middle."""
    moved = points.copy()
    for axis, place in enumerate(middle[: points.shape[1]]):
        moved[:, axis] = place + _depths(points, axis, place, box)
    return moved


def _depths(points: NDArray[np.float64], axis: int, height: float, box: Box) -> NDArray[np.float64]:
    depths = points[:, axis] - height
    period = box.edges[axis, axis]
    is_aligned = np.count_nonzero(box.edges[:, axis]) == 1 and period != 0
    return (
        depths - period * np.round(depths / period) if box.periodic[axis] and is_aligned else depths
    )


def draw_slice(cut: Slice, path: Path) -> None:
    from matplotlib.collections import EllipseCollection
    from matplotlib.colors import to_rgb, to_rgba_array

    across = [axis for axis in range(3) if axis != cut.axis]
    centres, diameter = cut.positions[:, across], _nearest_distance(cut.positions)
    corners = [centres.min(axis=0), centres.max(axis=0)] if len(centres) else [np.zeros(2)] * 2
    low, high = corners[0] - diameter, corners[1] + diameter
    width, height = np.maximum(5.5 * (high - low) / (high - low).max(), 2)
    with saved_figure(path, width + 2.3, height + 0.8) as figure:
        axes = figure.add_subplot(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
        axes.set(xlabel="xyz"[across[0]], ylabel="xyz"[across[1]], title=cut.title)
        atoms = EllipseCollection(
            diameter,
            diameter,
            0,
            units="xy",
            offsets=centres,
            offset_transform=axes.transData,
            edgecolors=_OUTLINE,
            linewidths=min(0.6, 12 / math.sqrt(len(centres) + 1))
            * (len(centres) < _OUTLINED_ATOMS),
        )
        axes.add_collection(atoms, autolim=False)
        is_numbered = cut.column.kind is int and cut.labels.min(initial=0) >= 0
        if cut.palette:
            is_numbered, keys, given = False, [], cut.palette.colours
            colours = to_rgba_array(np.where(np.isnan(given), to_rgb(label_colour(0)), given))
            draw_keys(axes, cut.palette.keys)
        elif is_numbered:
            colours = to_rgba_array([label_colour(number) for number in cut.labels])
            keys = [_key(label_colour(number), text) for number, text in _legend(cut).items()]
        else:
            scale, extend = _scale_of(cut.labels)
            colours, keys = scale.to_rgba(cut.labels), []
            figure.colorbar(scale, ax=axes, label=cut.colour, shrink=0.8, extend=extend)
        if cut.is_substrate is not None:
            colours[cut.is_substrate] = to_rgba_array(_SUBSTRATE_COLOUR)
            keys.append(_key(_SUBSTRATE_COLOUR, "substrate"))
        atoms.set_facecolor(colours.tolist())
        for marker, (word, places) in zip(cycle(_MARKERS), cut.markers.items()):
            if len(places):
                keys += axes.plot(*places[:, across].T, f"k{marker}", mew=2, label=word)
        if cut.curves:
            atoms.set_alpha(_BEHIND_CURVES)
            keys += [_draw_curves(axes, curves, across, diameter) for curves in cut.curves]
        if is_numbered:
            title = "whole frame" if cut.colour == "label" else cut.colour
            axes.legend(handles=keys, title=title, loc="upper left", bbox_to_anchor=(1, 1))
        else:
            legend_above(axes, handles=keys)


def _draw_curves(axes: Any, curves: Curves, across: list[int], diameter: float) -> Any:
    """Draws the lines in projection, with a dot for one that is seen end on. Returns their key."""
    for points in curves.points:
        seen = points[:, across]
        if (np.nanmax(seen, axis=0) - np.nanmin(seen, axis=0)).max() < diameter:
            axes.plot(*np.nanmean(seen, axis=0), "o", color=curves.colour, mec="white", ms=9)
        else:
            axes.plot(*seen.T, color=curves.colour, lw=2, solid_capstyle="round")
    return axes.plot([], [], color=curves.colour, lw=2, label=curves.word)[0]


def _key(colour: str, text: str) -> Any:
    from matplotlib.lines import Line2D

    return Line2D([], [], ls="", marker="o", ms=10, mec=_OUTLINE, mew=0.6, mfc=colour, label=text)


def _scale_of(values: NDArray[np.floating]) -> tuple[Any, str]:
    """Returns the colour scale, and the ends beyond which there are values.

    The scale leaves out the extremes, and is centred on 0 if both signs occur. If many values are
    0, as in a melt, it rises from the grey of the atoms labelled other.
    """
    from matplotlib import colormaps
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LinearSegmentedColormap, Normalize

    known = values[np.isfinite(values)]
    low, high = np.percentile(known, [1, 99]) if len(known) else (0, 1)
    colours, extend = colormaps["viridis"], "both"
    if low < 0 < high:
        colours, low, high = colormaps["RdBu_r"], min(low, -high), max(-low, high)
    elif len(known) and known.min() == 0 and np.mean(known == 0) > _LEAST_ZEROS:
        rising = [label_colour(0), *colormaps["viridis"](np.linspace(0.95, 0.3, 8))]
        colours, extend = LinearSegmentedColormap.from_list("rising", rising), "neither"
        high = known.max() or 1
    return ScalarMappable(Normalize(low, high), colours.with_extremes(bad=label_colour(0))), extend


def _legend(cut: Slice) -> dict[int, str]:
    if cut.colour == "label":
        return {k: f"{name}  {x:.1%}" for k, (name, x) in enumerate(cut.fractions.items())}
    if cut.column.legend:
        return dict(enumerate(cut.column.legend))
    return {int(k): str(k or "none") for k in np.unique(cut.labels)[:_MOST_KEYS]}


def _nearest_distance(positions: NDArray[np.float64]) -> float:
    from scipy.spatial import KDTree

    if len(positions) < 2:
        return 1.0
    return float(np.median(KDTree(positions).query(positions[:2000], k=2)[0][:, 1])) or 1.0
