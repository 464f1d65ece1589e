"""Logs, as the runs that a report compares."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from crgw_lammps.analyses import Analysis, Total
from crgw_lammps.analyses.built_in import BUILT_IN, totals_of
from crgw_lammps.classify import OTHER
from crgw_lammps.errors import CrgwError
from crgw_lammps.nucleation.first_passage import Floats, Run
from crgw_lammps.nucleation.growth import growth_of, starts_with_crystal
from crgw_lammps.nucleation.nuclei.past_trigger import watched_by_trigger
from crgw_lammps.nucleation.nuclei.tables import kind_of
from crgw_lammps.nucleation.nuclei.watch import (
    LARGEST,
    NUCLEUS,
    NUCLEUS_COLUMNS,
    Watch,
    choose_watch,
    following_nucleus,
)
from crgw_lammps.nucleation.starts import Starts, sort_by_start
from crgw_lammps.recording.log import read_log


class Log(NamedTuple):
    """All the rows of a log, the first that `--start` keeps, and what its trigger followed."""

    path: Path
    columns: dict[str, np.ndarray]
    first_row: int
    trigger_watch: Watch | None


@dataclass(frozen=True)
class Replicas:
    """Runs, the phase fractions of each by name, and what they are measured in: time or step.

    Attributes:
        counts: for each run, those totals of the analyses that its log has and that are plotted.
        plotted: the declarations of those totals.
        watch: which size the runs follow.
        lists: the files that were given as logs, but are lists of nuclei or of sizes.
        notes: on logs whose steps go back, and on why the runs do not follow their triggers' size.
    """

    runs: list[Run]
    fractions: list[dict[str, Floats]]
    clock: str
    counts: list[dict[str, Floats]] = field(default_factory=list)
    plotted: Sequence[Total] = ()
    watch: Watch = LARGEST
    logs: Sequence[Log] = ()
    lists: Sequence[Path] = ()
    notes: Sequence[str] = ()

    @property
    def counts_molecules(self) -> bool:
        return any(_is_in_molecules(log.columns)[-1] for log in self.logs)

    @cached_property
    def starts(self) -> Starts:
        """The runs, sorted by whether they start as a melt or with a crystal."""
        return sort_by_start(self.runs)


def read_replicas(
    paths: Sequence[str | Path],
    start: int | None = None,
    added: Sequence[Analysis] = (),
    watch: str | None = None,
) -> Replicas:
    """Reads the logs from a step on. Steps stand in for time if that stands still, as in a `rerun`.

    Args:
        added: the user's own analyses, whose totals are then plotted too.
        watch: "largest" or "nucleus". By default it is what the runs' triggers followed.
    """
    lists = [path for path in map(Path, paths) if kind_of(path)]
    files = [path for path in map(Path, paths) if path not in lists]
    if lists and not files:
        raise CrgwError(f"{lists[0]} is a list and not a log; give the log too, such as crgw.csv")
    for path, count in Counter(path.resolve() for path in files).items():
        if count > 1:
            raise CrgwError(f"{path} is given {count} times, but replicas must be independent")
    wholes = [_whole_log(path, added) for path in files]
    logs = [_rows_from(path, log, start) for path, log in zip(files, wholes, strict=True)]
    _require_one_unit(files, logs)
    timed = all("time" in log and (np.diff(log["time"]) > 0).all() for log in logs)
    clock = "time" if timed else "step"
    prefix = "fraction_"
    totals = totals_of([*BUILT_IN, *added]).values()
    plotted = [x for x in totals if x.is_plotted and any(x.name in log for log in logs)]
    plotted = [total for total in plotted if total.name not in NUCLEUS_COLUMNS]
    triggers = list(map(watched_by_trigger, files, wholes))
    watched, notes = choose_watch(watch, files, logs, triggers)
    runs = [
        replace(
            run_of(path, log, clock), was_melt_before=_was_melt_before(path, whole, log, watched)
        )
        for path, whole, log in zip(files, wholes, logs, strict=True)
    ]
    return Replicas(
        runs=list(map(following_nucleus, runs, logs)) if watched == NUCLEUS else runs,
        fractions=[
            {name.removeprefix(prefix): log[name] for name in log if name.startswith(prefix)}
            for log in logs
        ],
        clock=clock,
        counts=[{x.name: _as_drawn(x, log) for x in plotted if x.name in log} for log in logs],
        plotted=plotted,
        watch=watched,
        logs=[
            Log(path, whole, len(whole["step"]) - len(log["step"]), trigger)
            for path, whole, log, trigger in zip(files, wholes, logs, triggers, strict=True)
        ],
        lists=lists,
        notes=[
            *(x for pair in zip(files, logs, strict=True) for x in _replay_notes(*pair)),
            *notes,
        ],
    )


def _as_drawn(total: Total, log: Mapping[str, Floats]) -> Floats:
    if not total.is_drawn_per_volume:
        return log[total.name]
    volumes = log.get("volume", np.nan)
    return log[total.name] / np.where(volumes > 0, volumes, np.nan)


def _whole_log(path: Path, added: Sequence[Analysis]) -> dict[str, np.ndarray]:
    """Reads a log, and adds "elapsed": the steps, counted on through any `reset_timestep`."""
    log = read_log(path, added)
    if "largest" not in log:
        raise CrgwError(f"{path} has no column 'largest'; give a log that crgw wrote")
    if not len(log["step"]):
        raise CrgwError(f"{path} has no rows yet")
    if "molecules" in log and "atoms" in log:
        # Every size and share in such a row is of molecules.
        log["atoms"] = np.where(_is_in_molecules(log), log["molecules"], log["atoms"])
    steps = log["step"]
    if not (np.isfinite(steps).all() and np.isfinite(log["largest"]).all()):
        raise CrgwError(f"{path}: the columns 'step' and 'largest' must hold finite numbers")
    if _is_resorted(log):
        raise CrgwError(
            f"{path}: the rows are not in the order of the run; sort them by ascending step, or "
            "give the original log"
        )
    log["elapsed"] = steps[0] + np.cumsum(np.maximum(np.diff(steps, prepend=steps[0]), 0))
    return log


def _is_in_molecules(log: dict[str, np.ndarray]) -> np.ndarray:
    """Says which rows were written with `molecules yes`."""
    return np.isfinite(log.get("molecules", np.full(len(log["step"]), np.nan)))


def _require_one_unit(paths: Sequence[Path], logs: Sequence[dict[str, np.ndarray]]) -> None:
    by_unit: dict[bool, Path] = {}
    for path, log in zip(paths, logs, strict=True):
        is_in_molecules = _is_in_molecules(log)
        by_unit[bool(is_in_molecules[0])] = path
        if len(changes := np.flatnonzero(np.diff(is_in_molecules))):
            raise CrgwError(
                f"{path} changes between counting atoms and molecules; skip the earlier rows with "
                f"--start {log['step'][changes[-1] + 1]:.0f}"
            )
    if len(by_unit) > 1:
        raise CrgwError(
            f"the rows of {by_unit[True]} count molecules, and those of {by_unit[False]} count "
            "atoms; give logs that agree"
        )


def _replay_notes(path: Path, log: dict[str, np.ndarray]) -> list[str]:
    """Returns a note if the step falls and no time shows that the run went on.

    A dump that a resumed job appends to holds the steps since its restart file twice.
    """
    steps = log["step"]
    has_gone_on = np.diff(log["time"]) > 0 if "time" in log else np.False_
    falls = np.flatnonzero((np.diff(steps) < 0) & ~has_gone_on)
    return [
        f"{path} goes back from step {steps[row]} to {steps[row + 1]}, and is counted on as after "
        "`reset_timestep`; if a job was resumed there, the steps between count twice and all "
        "times, rates and velocities are wrong, so classify again without the frames that it "
        "gave up, using --frames"
        for row in falls[:1]
    ]


def _is_resorted(log: dict[str, np.ndarray]) -> bool:
    """The step also falls at a `reset_timestep`, but seldom, and the time then goes on."""
    changes = np.diff(log["step"])
    falls, rises = np.count_nonzero(changes < 0), np.count_nonzero(changes > 0)
    if "time" in log and (np.diff(log["time"]) > 0).all():
        return False
    measured = ("largest", "count_", "fraction_", "clusters", "volume", "gyration")
    trends = (np.diff(column) for name, column in log.items() if name.startswith(measured))
    is_sorted_by_another = any((trend > 0).any() != (trend < 0).any() for trend in trends)
    return bool(falls > rises or (falls > 2 and is_sorted_by_another))


def _was_melt_before(
    path: Path, whole: dict[str, np.ndarray], kept: dict[str, np.ndarray], watch: Watch
) -> bool:
    """Whether the rows that `--start` skips show a melt."""
    if len(kept["step"]) == len(whole["step"]):
        return False
    run = run_of(path, whole, "step")
    if watch == NUCLEUS and np.isfinite(whole[watch.column]).all():
        run = following_nucleus(run, whole)
    melted = growth_of(run).dissolved_at if starts_with_crystal(run) else -np.inf
    return melted is not None and bool(melted < kept["elapsed"][0])


def _rows_from(path: Path, log: dict[str, np.ndarray], start: int | None) -> dict[str, np.ndarray]:
    steps = log["step"]
    kept = np.maximum.accumulate(steps >= start) if start is not None else np.ones(len(steps), bool)
    if not kept.any():
        raise CrgwError(f"{path} ends at step {steps[-1]}, before --start {start}")
    return {name: column[kept] for name, column in log.items()}


def run_of(path: Path, log: dict[str, np.ndarray], clock: str) -> Run:
    """Returns these rows of a log as a run that follows `largest`."""
    times = log["time" if clock == "time" else "elapsed"].astype(float)
    trigger, is_spent = None, False
    if "nucleated" in log and log["nucleated"][-1]:
        fired = len(times) - int(np.argmin(np.append(log["nucleated"][::-1], 0)))
        passage = np.flatnonzero(log["step"][: fired + 1] == log.get("first_passage", [-1])[-1])
        trigger = float(times[passage[-1] if len(passage) else fired])
        is_spent = fired == 0 and not len(passage)
    volumes = log.get("volume", np.zeros(len(times)))
    first = {name: float(column[0]) for name, column in log.items()}
    return Run(
        name=str(path),
        times=times,
        largest=log["largest"].astype(float),
        volumes=volumes,
        trigger=trigger,
        is_trigger_spent=is_spent,
        atoms=first.get("atoms"),
        solid=_solid_atoms(first),
        clusters=first.get("clusters"),
    )


def _solid_atoms(row: dict[str, float]) -> float | None:
    """Only the phases of the largest cluster count, since another may be a wall or a matrix."""
    phases = {name.removeprefix("fraction_") for name in row if name.startswith("fraction_")}
    shares = [row[f"fraction_{x}"] for x in phases - {OTHER} if row.get(f"largest_{x}", 1)]
    return row["atoms"] * sum(shares) if shares and "atoms" in row else None
