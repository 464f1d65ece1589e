"""Finds the lists that belong to a log, and gives each of their rows its row of that log."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from crgw_lammps.errors import CrgwError
from crgw_lammps.nucleation.nuclei.tables import SIZES, Kind, Table, kind_of, read_table
from crgw_lammps.nucleation.replicas import Log

# A list has fewer digits than the log, and a spreadsheet may have rounded both.
_ROUNDING, _RELATIVE_ROUNDING = 0.011, 1e-4


class Listed(NamedTuple):
    """A list that agrees with its log.

    Attributes:
        columns: the list's own, in the order of the run, and "row": the row of the log.
        rows: the rows of the log that the list covers.
    """

    path: Path
    columns: dict[str, np.ndarray]
    rows: range


def find_lists(
    logs: Sequence[Log], kind: Kind, named: Sequence[Path], offered: Sequence[Path]
) -> tuple[list[Listed | None], list[str]]:
    """Returns the list of each log, or None, and notes on those that are missing or short.

    Args:
        named: the user's choice. Each must belong to one of the logs.
        offered: further files to try, besides those beside each log.
    """
    tables = {path: read_table(path, kind) for path in named}
    found, notes, missing = [], [], []
    for log in logs:
        listed, reason = None, None
        if (measured := np.isfinite(log.columns.get("nucleus_size", np.nan))).any():
            listed, reason = _list_of(log, kind, named, offered, tables)
        found.append(listed)
        if reason:
            missing.append(reason)
        elif listed and measured[log.first_row :].sum() > 1 + len(_from_start(log, listed.rows)):
            first, last = log.columns["step"][[listed.rows[0], listed.rows[-1]]]
            notes.append(f"{listed.path} covers only steps {first} to {last} of {log.path}")
    for path in named:
        if not any(listed and listed.path == path for listed in found):
            raise CrgwError(
                f"{path} belongs to none of the logs, as its steps or sizes differ from theirs; "
                f"give {kind.flag} the list that the same run wrote"
            )
    if missing:
        more = f" (likewise for {len(missing) - 1} more)" if len(missing) > 1 else ""
        lost = "free energy" if kind is SIZES else "histories or velocities"
        notes.append(f"{missing[0]}{more}, so it gives no {lost}; name its list with {kind.flag}")
    return found, notes


def _from_start(log: Log, rows: range) -> range:
    return range(max(rows.start, log.first_row), rows.stop)


def _list_of(
    log: Log, kind: Kind, named: Sequence[Path], offered: Sequence[Path], tables: dict[Path, Table]
) -> tuple[Listed | None, str | None]:
    """Returns the first list that agrees with the log, or else the reason that there is none."""
    usual = _usual_names(log.path, kind)
    beside = sorted(log.path.parent.glob(f"*.{kind.word}.*"))
    reason = f"{log.path} has no ID.{kind.word}.csv beside it that agrees with it"
    measured = np.isfinite(log.columns["nucleus_size"]).sum()
    for path in dict.fromkeys([*named, *usual, *offered, *beside]):
        try:
            if path not in tables:
                if not path.is_file() or (path not in usual and kind_of(path) is not kind):
                    continue
                tables[path] = read_table(path, kind)
        except CrgwError as error:
            if path in usual:
                reason = f"the list of {log.path} cannot be read ({error})"
            continue
        listed = _matched(path, tables[path], kind, log.columns)
        # Replicas may share their first rows, so a list of another name must agree on most.
        is_expected = path in usual or (path in named and len(named) == 1)
        if listed and (is_expected or 2 * len(listed.rows) > measured):
            return listed, None
        if path in usual:
            reason = f"{path} is not from the run of {log.path}, whose steps or sizes differ"
    return None, reason


def _usual_names(log: Path, kind: Kind) -> list[Path]:
    """The word comes before the suffix, before a partition's number, or before that of a copy."""
    parts = log.name.split(".")
    cuts = range(len(parts) - 1, max(len(parts) - 4, 0), -1)
    return [log.with_name(".".join([*parts[:cut], kind.word, *parts[cut:]])) for cut in cuts]


def _matched(path: Path, table: Table, kind: Kind, log: dict[str, np.ndarray]) -> Listed | None:
    """Returns None unless list and log agree on every step between the ends of the list."""
    rows = _rows_in_log(table.columns, kind, log)
    is_measured = np.isfinite(log["nucleus_size"])
    kept = np.flatnonzero((rows >= 0) & is_measured[rows])
    if len(rows) and not len(kept):
        return None
    kept = kept[np.argsort(rows[kept], kind="stable")]
    columns = {name: column[kept] for name, column in table.columns.items()} | {"row": rows[kept]}
    wrong = np.flatnonzero(~_agrees(columns, kind, log))
    if len(kept):
        first, last = columns["row"][[0, -1]]
        # A killed job may have written only a part of the list's last step.
        is_last_partial = table.is_cut and rows[-1] == last
        stop = last if is_last_partial else wrong[wrong >= last].min(initial=len(is_measured))
        start = wrong[wrong < first].max(initial=-1) + 1
        if stop <= first or ((wrong >= first) & (wrong < last)).any():
            return None
    elif is_measured[wrong].any():
        return None
    else:
        start, stop = (
            int(is_measured.argmax()),
            wrong[wrong > is_measured.argmax()].min(initial=len(is_measured)),
        )
    covered = columns["row"] < stop
    return Listed(path, {name: x[covered] for name, x in columns.items()}, range(start, stop))


def _agrees(columns: dict[str, np.ndarray], kind: Kind, log: dict[str, np.ndarray]) -> np.ndarray:
    """Says for each row of the log whether the list has the same largest nucleus."""
    sizes, rows = log["nucleus_size"], columns["row"]
    largest = np.zeros(len(sizes))
    np.maximum.at(largest, rows, columns["size"])
    slack = _ROUNDING + _RELATIVE_ROUNDING * sizes
    is_unique = np.ones(len(sizes), bool)
    keys = np.column_stack([rows, columns[kind.columns[1]]])
    pairs, counts = np.unique(keys[columns["size"] > 0], axis=0, return_counts=True)
    is_unique[pairs[counts > 1, 0].astype(int)] = False
    if kind is SIZES:
        is_tiny = (largest == 1) & (sizes < 1)  # No size is rounded to 0.
        return is_unique & (is_tiny | (np.abs(largest - sizes) <= 0.5 + slack))
    # The largest cluster has a number in the log even while it is too small to be listed.
    is_alive, is_listed = columns["size"] > 0, np.zeros(len(sizes), bool)
    if "nucleus_id" in log:
        is_listed[rows[is_alive & (columns["nucleus"] == log["nucleus_id"][rows])]] = True
    count = np.bincount(rows[is_alive], minlength=len(sizes))
    is_complete = (count == log.get("nuclei", count)) & (~is_listed | (largest >= sizes - slack))
    return is_unique & is_complete & (largest <= sizes + slack)


def _rows_in_log(
    columns: dict[str, np.ndarray], kind: Kind, log: dict[str, np.ndarray]
) -> np.ndarray:
    """Returns the log's row for each row of the list, or -1 if the log lacks its step."""
    steps, logged = columns["step"], log["step"]
    if (np.diff(logged) > 0).all():
        rows = np.minimum(np.searchsorted(logged, steps), len(logged) - 1)
        return np.where(logged[rows] == steps, rows, -1)
    # Steps repeat after `reset_timestep` with `append yes`, so both files are followed in order.
    choices = defaultdict(list)
    for row, step in enumerate(logged):
        choices[step].append(row)
    rows, previous = np.full(len(steps), -1), -1
    for block in _blocks(steps, columns[kind.columns[1]]):
        later = [row for row in choices[steps[block.start]] if row > previous]
        misfits = np.abs(np.maximum(log["nucleus_size"][later], 1) - columns["size"][block].max())
        if later:
            rows[block] = previous = later[int(np.argmax(misfits <= 0.5 + _ROUNDING))]
    return rows


def _blocks(steps: np.ndarray, keys: np.ndarray) -> list[slice]:
    """Cuts a list into analyses. A new one starts where the step changes or a key comes again."""
    starts: list[int] = []
    seen: set[float] = set()
    for index, (step, key) in enumerate(zip(steps, keys, strict=True)):
        if not starts or step != steps[starts[-1]] or key in seen:
            starts.append(index)
            seen = set()
        seen.add(key)
    return [slice(*ends) for ends in zip(starts, [*starts[1:], len(steps)], strict=False)]
