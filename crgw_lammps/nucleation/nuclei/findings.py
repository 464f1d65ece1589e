"""A study of the nuclei, in words or for JSON."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from crgw_lammps.nucleation.nuclei.free_energy import FreeEnergy
from crgw_lammps.nucleation.nuclei.histories import History
from crgw_lammps.nucleation.nuclei.study import Study
from crgw_lammps.nucleation.nuclei.velocity import Velocity
from crgw_lammps.nucleation.rate import CONFIDENCE

_SIZES_IN_TEXT = 8


def study_lines(study: Study, clock: str) -> list[str]:
    """Returns the velocities, the main nuclei and the free energy as lines of text."""
    is_alone = len(study.nuclei_files) == 1
    lines = []
    for one in study.velocities:
        lead = "" if is_alone else f"{one.name}, "
        lines.append(f"{lead}nucleus {one.number}: {_velocity_text(one, clock)}")
    if lines:
        lines.append(f"{CONFIDENCE:.0%} confidence, in the units of the simulation")
    if study.histories:
        lines += ["", *_history_lines(study, clock, is_alone)]
    if study.free_energy:
        lines += ["", *_free_energy_lines(study.free_energy, _files(study.pooled_files))]
    return lines


def study_record(study: Study) -> dict[str, Any]:
    """This is a stored format: keys may be added, and never changed."""
    energy = study.free_energy
    return {
        "free_energy": energy
        and {key: np.asarray(value).tolist() for key, value in asdict(energy).items()},
        "velocities": [asdict(x) | {"velocity": x.velocity._asdict()} for x in study.velocities],
        "history_count": len(study.histories),
        "histories": [_history_record(history) for history in study.main_histories],
        "nuclei_files": [path and str(path) for path in study.nuclei_files],
        "sizes_files": [path and str(path) for path in study.sizes_files],
    }


def _velocity_text(one: Velocity, clock: str) -> str:
    value, low, high = one.velocity
    what = {
        2: "the slab's two fronts, on average",
        1: "the slab's one front",
        None: f"the radius ({one.shape}, {one.first_radius:.3g} to {one.last_radius:.3g})",
    }[one.fronts]
    return (
        f"growth velocity {value:.3g} ({low:.3g} to {high:.3g}) distance / {clock}\n"
        f"  of {what}, from {clock} {one.first_time:.10g} to {one.last_time:.10g}"
    )


def _files(paths: Sequence[object]) -> str:
    used = [str(path) for path in paths if path]
    return used[0] + (f" and {len(used) - 1} more" if len(used) > 1 else "")


def _history_lines(study: Study, clock: str, is_alone: bool) -> list[str]:
    histories, main = study.histories, study.main_histories
    fates = Counter(history.fate for history in histories)
    title = f"nuclei in {_files(study.nuclei_files)}: {len(histories)}, of which "
    title += ", ".join(f"{count} {fate}" for fate, count in fates.most_common())
    title += f"; the {len(main)} largest:" if len(main) < len(histories) else ""
    rows = [["run", "nucleus", f"began ({clock})", "ended", "peak", "shape", "phases at the peak"]]
    for one in main:
        began = f"split from {one.parent}" if one.parent else one.origin
        ended = f"merged into {one.merged_into}" if one.merged_into else one.fate
        if one.returns:
            ended = f"merged and split {len(one.returns)}x, then {ended}"
        labelled = sum(one.phases.values())
        shares = [f"{name} {n / labelled:.0%}" for name, n in one.phases.items() if n]
        rows.append(
            [
                one.name,
                str(one.number),
                f"{began} at {one.times[0]:.6g}",
                f"{ended} to {one.times[-1]:.6g}"
                if one.fate == "lasted"
                else f"{ended} at {one.times[-1] if one.ended_at is None else one.ended_at:.6g}",
                f"{one.peak:.0f}",
                str(one.shapes[one.sizes.argmax()]),
                f"{', '.join(shares)} of {labelled}" if shares else "none labelled",
            ]
        )
    return [title, *_aligned([row[is_alone:] for row in rows])]


def _free_energy_lines(energy: FreeEnergy, files: str) -> list[str]:
    count = len(energy.sizes)
    shown = np.unique(np.linspace(0, count - 1, min(count, _SIZES_IN_TEXT)).round().astype(int))
    rows = [["size", "kT", f"{CONFIDENCE:.0%} confidence", ""]]
    for index in shown:
        size, low, high = energy.sizes[index], energy.low[index], energy.high[index]
        doubt = "too high" if size >= (energy.too_high_from or np.inf) else ""
        rows.append([str(size), f"{energy.values[index]:.2f}", f"{low:.2f} to {high:.2f}", doubt])
    title = f"free energy of clusters, -ln(number / all atoms), from {energy.rows} rows of {files}"
    rest = [f"  --json has all {count} sizes"] if len(shown) < count else []
    return [title, *_aligned(rows), *rest]


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _history_record(one: History) -> dict[str, Any]:
    kept = ("name", "number", "origin", "parent", "fate", "merged_into", "ended_at", "phases")
    return {key: getattr(one, key) for key in kept} | {
        "first_time": float(one.times[0]),
        "last_time": float(one.times[-1]),
        "returns": len(one.returns),
        "peak": one.peak,
        "last_size": float(one.sizes[-1]),
        "shape": str(one.shapes[one.sizes.argmax()]),
    }
