"""Everything that the lists of `nuclei yes` tell about a set of runs."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from crgw_lammps.errors import CrgwError
from crgw_lammps.nucleation.first_passage import Run
from crgw_lammps.nucleation.growth import NUCLEUS_ATOMS, starts_with_crystal
from crgw_lammps.nucleation.nuclei.free_energy import Census, FreeEnergy, estimate_free_energy
from crgw_lammps.nucleation.nuclei.histories import History, histories_of
from crgw_lammps.nucleation.nuclei.history_notes import history_notes
from crgw_lammps.nucleation.nuclei.lists import Listed, find_lists
from crgw_lammps.nucleation.nuclei.tables import NUCLEI, SIZES
from crgw_lammps.nucleation.nuclei.velocity import (
    FEWEST_ROWS,
    Velocity,
    front_velocity,
    shape_notes,
)
from crgw_lammps.nucleation.nuclei.watch import NUCLEUS, following_nucleus, has_nuclei
from crgw_lammps.nucleation.rate import Nucleation
from crgw_lammps.nucleation.replicas import Log, Replicas, run_of
from crgw_lammps.nucleation.starts import sort_by_start

_MAIN_NUCLEI = 6
_LEAST_SEED = 0.1  # Beside a crystal ten times its size, a cluster of the first row is no seed.


@dataclass(frozen=True)
class Study:
    """What the lists of a set of runs tell.

    Attributes:
        free_energy: of small clusters, or None if no melt lasted long enough.
        histories: those of all runs, the largest first.
        velocities: one for each slab or seed that has a stretch to fit.
        nuclei_files, sizes_files: for each run, the list that was used, or None.
        pooled_files: those of `sizes_files` whose runs have a melt, and so give the free energy.
        notes: reasons to doubt the results, and why some are missing.
    """

    free_energy: FreeEnergy | None
    histories: list[History]
    velocities: list[Velocity]
    nuclei_files: list[Path | None]
    sizes_files: list[Path | None]
    pooled_files: list[Path]
    notes: tuple[str, ...]

    @property
    def main_histories(self) -> list[History]:
        """The few largest, which the table and the picture name."""
        return self.histories[:_MAIN_NUCLEI]


def study_nuclei(
    replicas: Replicas,
    found: Nucleation | None = None,
    nuclei_files: Sequence[str | Path] = (),
    sizes_files: Sequence[str | Path] = (),
) -> Study | None:
    """Returns the free energy, the histories and the velocities. None without `nuclei yes`.

    Args:
        found: its critical size tells from where the free energy is not that of equilibrium.
        nuclei_files, sizes_files: lists that are not beside their logs, in any order.
    """
    logs = replicas.logs
    if not any(has_nuclei(log.columns) for log in logs):
        if nuclei_files or sizes_files:
            raise CrgwError(
                f"no log has {NUCLEUS.column}, so no list belongs to one; run with `nuclei yes`"
            )
        return None
    of_nuclei, notes = find_lists(logs, NUCLEI, [*map(Path, nuclei_files)], replicas.lists)
    of_sizes, more = find_lists(logs, SIZES, [*map(Path, sizes_files)], replicas.lists)
    notes += more
    histories, velocities = [], []
    for log, listed in zip(logs, of_nuclei, strict=True):
        if part := _part(log, listed, replicas.clock):
            lives = histories_of(part.run.name, part.listed, part.run.times)
            histories += lives
            notes += history_notes(part.run, lives)
            velocities += _velocities(part, lives, notes)
    parts = [x for pair in zip(logs, of_sizes, strict=True) if (x := _part(*pair, replicas.clock))]
    melts = sort_by_start([part.run for part in parts]).melts
    critical = found.critical_size if found and replicas.watch == NUCLEUS else None
    free_energy = _free_energy(parts, melts, critical and critical.value, notes)
    if free_energy and any((history.contacts > 0).any() for history in histories):
        notes.append(
            "the free energy counts the clusters on the substrate with those in the melt, and "
            "divides by all atoms, so it depends on the size of the box"
        )
    return Study(
        free_energy=free_energy,
        histories=sorted(histories, key=lambda history: -history.peak),
        velocities=velocities,
        nuclei_files=[listed.path if listed else None for listed in of_nuclei],
        sizes_files=[listed.path if listed else None for listed in of_sizes],
        pooled_files=[part.path for part, melt in zip(parts, melts, strict=True) if melt],
        notes=tuple(notes),
    )


@dataclass(frozen=True)
class _Part:
    """The rows from --start on that a list covers, in the log and in that list."""

    path: Path
    run: Run
    log: dict[str, np.ndarray]
    listed: dict[str, np.ndarray]


def _part(log: Log, listed: Listed | None, clock: str) -> _Part | None:
    if listed is None or (start := max(listed.rows.start, log.first_row)) >= listed.rows.stop:
        return None
    if "atoms" not in log.columns:
        raise CrgwError(f"{log.path} has no column 'atoms'; give the log as crgw wrote it")
    rows = {name: column[start : listed.rows.stop] for name, column in log.columns.items()}
    kept = listed.columns["row"] >= start
    columns = {name: column[kept] for name, column in listed.columns.items()}
    columns["row"] = columns["row"] - start
    return _Part(listed.path, following_nucleus(run_of(log.path, rows, clock), rows), rows, columns)


def _free_energy(
    parts: Sequence[_Part],
    melts: Sequence[Run | None],
    critical_size: float | None,
    notes: list[str],
) -> FreeEnergy | None:
    censuses = []
    for part, melt in zip(parts, melts, strict=True):
        if melt:
            skipped = len(part.run.times) - len(melt.times)
            kept = part.listed["row"] >= skipped
            rows, sizes, counts = (part.listed[name][kept] for name in ("row", "size", "count"))
            atoms = part.log["atoms"][skipped:].astype(float)
            censuses.append(Census(melt, atoms, rows - skipped, sizes.astype(np.int64), counts))
    if not censuses:
        return None
    if len(censuses) < len(parts):
        notes.append(
            f"the free energy is from only the {len(censuses)} of {len(parts)} runs that start "
            "without a crystal"
        )
    free_energy, doubts = estimate_free_energy(censuses, critical_size)
    notes += doubts
    return free_energy


def _velocities(part: _Part, histories: Sequence[History], notes: list[str]) -> list[Velocity]:
    run = part.run
    if not starts_with_crystal(run) or sort_by_start([run]).melts[0]:
        return []
    least = min(max(NUCLEUS_ATOMS, _LEAST_SEED * run.largest[0]), 0.99 * run.largest[0])
    atoms = float(np.median(part.log["atoms"]))
    dimensions = 3 if np.nan_to_num(part.listed["z"]).any() else 2
    spacing = float(np.median(run.volumes) / atoms) ** (1 / dimensions)
    velocities, numbers_by_note = [], defaultdict(list)
    for seed in (x for x in histories if x.origin == "present" and x.sizes[0] >= least):
        velocity = front_velocity(seed, histories, atoms, spacing, dimensions)
        velocities += [velocity] if velocity else []
        for note in velocity.notes if velocity else _why_no_velocity(seed):
            numbers_by_note[note].append(seed.number)
    for note, (number, *others) in numbers_by_note.items():
        more = f" and {len(others)} more" if others else ""
        notes.append(f"{run.name}, nucleus {number}{more}: {note}")
    return velocities


def _why_no_velocity(seed: History) -> list[str]:
    if (seed.shapes == "bulk").all():
        return []
    needs = (
        f"a velocity needs {FEWEST_ROWS} rows in a row with one shape, {NUCLEUS_ATOMS} atoms or "
        "more, a melt or solution to grow into and no merge or split; analyse more often, or use "
        "a larger crystal and more liquid"
    )
    return [f"it has no velocity: {reason}" for reason in shape_notes(seed)] or [needs]
