"""The findings in words and in a picture."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from crgw_lammps.plots.style import ACCENT, FAINT, INK, saved_figure, series_colour
from crgw_lammps.sampling.material.campaign import Findings
from crgw_lammps.sampling.material.wording import closing_line, columns_of, estimate_line, unit_of
from crgw_lammps.sampling.melting.coexistence import COEXISTENCE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = "temperature", "value", "low", "high"


def describe(found: Findings) -> list[str]:
    if found["verdict"]:
        return [f"no melting point: {found['reason']}"]
    if not found["melting_point"]:
        return [f"no melting point yet, after {len(found['legs'])} runs of the slab"]
    kelvin, energy = unit_of(found, "temperature"), unit_of(found, "energy")
    density, velocity = unit_of(found, "density"), unit_of(found, "velocity")
    lines = [
        estimate_line(found, f"melting point of {found['phase']}", "melting_point", kelvin, ".5g"),
        estimate_line(found, "latent heat", "latent_heat", f"{energy} an atom", ".4g"),
        estimate_line(found, "density of the crystal", "solid_density", density, ".4g"),
        estimate_line(found, "density of the melt", "liquid_density", density, ".4g"),
        estimate_line(
            found, "growth coefficient", "growth_coefficient", f"{velocity} a degree", ".2g"
        ),
    ]
    rows = found["driving_force"][5::5]
    lines += [
        estimate_line(found, f"driving force at {x['temperature']:.4g}", x, f"{energy} an atom")
        for x in rows
    ]
    return [*lines, closing_line(found)]


def draw(found: Findings, path: Path) -> None:
    with saved_figure(path, 11, 6.4, found["counts_molecules"]) as figure:
        panels = figure.subplot_mosaic([["temperature", "velocity"], ["share", "force"]])
        panels["temperature"].sharex(panels["share"])
        _draw_chains(panels["temperature"], panels["share"], found)
        _draw_velocity(panels["velocity"], found)
        _draw_driving_force(panels["force"], found)


def _draw_chains(temperatures: "Axes", shares: "Axes", found: Findings) -> None:
    chains: dict[str, list[dict[str, float]]] = {}
    for leg in found["legs"]:
        if leg["name"].startswith(COEXISTENCE):
            chains.setdefault(leg["name"].rpartition("-")[0], []).append(leg)
    for number, legs in enumerate(chains.values()):
        times, colour = np.cumsum([0, *(leg["time"] for leg in legs)]), series_colour(number)
        temperatures.stairs([x["temperature"] for x in legs], times, baseline=None, color=colour)
        shares.plot(times, [legs[0]["start"], *(leg["end"] for leg in legs)], color=colour)
    point = found["melting_point"]
    temperatures.axhline(point["value"], color=INK)
    if found["converged"]:
        temperatures.axhspan(point["low"], point["high"], color=FAINT, alpha=0.3, lw=0)
    temperatures.set(title=describe(found)[0], ylabel="temperature")
    shares.set(title="The slab's share of the atoms", xlabel="time", ylim=(0.2, 0.8))


def _draw_velocity(axes: "Axes", found: Findings) -> None:
    point, slope = found["melting_point"]["value"], found["growth_coefficient"]["value"]
    legs = [leg for leg in found["legs"] if abs(leg["temperature"] / point - 1) < 0.12]
    velocities = [(leg["end"] - leg["start"]) / leg["time"] * found["depth"] for leg in legs]
    axes.plot(
        [leg["temperature"] for leg in legs], velocities, ".", color=FAINT, label="single runs"
    )
    at, values, low, high = columns_of(found["growth_velocity"], *_COLUMNS)
    bars = [values - low, high - values] if found["converged"] else None
    axes.errorbar(at, values, bars, fmt="D", color=ACCENT, capsize=3, label="means")
    axes.plot(at, slope * (point - at), color=INK)
    axes.axhline(0, color=FAINT, lw=0.8)
    axes.set(title="Velocity of a face", xlabel="temperature", ylabel=unit_of(found, "velocity"))
    axes.legend()


def _draw_driving_force(axes: "Axes", found: Findings) -> None:
    if found["driving_force"]:
        at, values, low, high = columns_of(found["driving_force"], *_COLUMNS)
        axes.plot(at, values, color=INK)
        if found["converged"]:
            axes.fill_between(at, low, high, color=FAINT, alpha=0.3, lw=0)
    axes.set(
        title="Driving force, for an atom", xlabel="temperature", ylabel=unit_of(found, "energy")
    )
