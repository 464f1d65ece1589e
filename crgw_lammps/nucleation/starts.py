"""Sorts runs into those that wait for a nucleus in a melt, and those that start with a crystal."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from crgw_lammps.nucleation.first_passage import Run
from crgw_lammps.nucleation.growth import (
    NUCLEUS_ATOMS,
    Growth,
    growth_of,
    lasting_passage,
    starts_with_crystal,
)

# A crystal with this share of the atoms is the whole system, and so neither a seed nor a slab.
_WHOLE_SYSTEM = 0.7
_HEAD_START = 20  # A cluster of this many atoms may be past the critical size.


class Starts(NamedTuple):
    """Each run has its entry in one of the two lists, and None in the other.

    Attributes:
        melts: the part of a run in which it waited for a nucleus.
        growth: what became of the crystal that a run started with.
    """

    melts: list[Run | None]
    growth: list[Growth | None]
    notes: list[str]


def sort_by_start(runs: Sequence[Run]) -> Starts:
    """Sorts the runs into melts and runs that start with a crystal.

    If any run melts its whole crystal and then nucleates, all that melt theirs count as waiting
    from then on. Those that saw no nucleus must count too, or the rate would be too high. If none
    nucleates, the runs were more likely meant to melt.
    """
    growth = [growth_of(run) if starts_with_crystal(run) else None for run in runs]
    melted = {
        index: fate
        for index, (run, fate) in enumerate(zip(runs, growth, strict=True))
        if fate and fate.dissolved_at is not None and _is_whole(run, fate)
    }
    melts = [None if fate else run for run, fate in zip(runs, growth, strict=True)]
    notes = []
    if any(fate.nucleated_at is not None for fate in melted.values()):
        for index, fate in melted.items():
            melts[index], growth[index] = _part_from_time(runs[index], fate.dissolved_at or 0), None
        notes.append(
            f"{_names([runs[index] for index in melted])}: the starting crystal melted first, so "
            "the wait counts from then; if the melt was still hot, skip that part with --start"
        )
    if spent := [run for run in melts if run and run.is_trigger_spent]:
        notes.append(
            f"{_names(spent)}: the trigger had already fired before the wait began, so first "
            f"passage is when the {spent[0].noun} passed {NUCLEUS_ATOMS} atoms for good"
        )
    pairs = zip(runs, growth, strict=True)
    if early := [run for run, fate in pairs if fate and fate.nucleated_before_start]:
        notes.append(
            f"{_names(early)}: the melt had nucleated before --start, so that wait is in no rate; "
            "give an earlier step to count it"
        )
    if begun := [run for run in melts if run and _has_head_start(run)]:
        notes.append(
            f"{_names(begun)}: a cluster that never melted was there at --start, so the nucleus "
            "may be older and the critical size too large; give an earlier step"
        )
    turned = [
        run for run, fate in zip(runs, growth, strict=True) if fate and _dips_in_mid_run(run, fate)
    ]
    if turned:
        notes.append(
            f"{_names(turned)}: the crystal was far smaller in mid-run than at either end; if the "
            "first part only prepared the system, skip it with --start"
        )
    return Starts([run and _with_fresh_trigger(run) for run in melts], growth, notes)


def _is_whole(run: Run, fate: Growth) -> bool:
    """A log with no count of atoms is taken for a whole crystal only if it nucleates."""
    if run.atoms is None:
        return fate.nucleated_at is not None
    return fate.first_size >= _WHOLE_SYSTEM * run.atoms


def _has_head_start(run: Run) -> bool:
    first = run.largest[0]
    return run.was_melt_before and first >= _HEAD_START and run.largest.min() >= first / 3


def _dips_in_mid_run(run: Run, fate: Growth) -> bool:
    least = min(fate.first_size, fate.last_size)
    return fate.dissolved_at is None and run.largest.min() < least / 2


def _part_from_time(run: Run, time: float) -> Run:
    row = int(np.searchsorted(run.times, time))
    rest = replace(run, times=run.times[row:], largest=run.largest[row:], volumes=run.volumes[row:])
    is_fresh = run.trigger is not None and run.trigger > time
    is_spent = not is_fresh and (run.trigger is not None or run.is_trigger_spent)
    return replace(rest, is_trigger_spent=is_spent)


def _with_fresh_trigger(run: Run) -> Run:
    if not run.is_trigger_spent:
        return run
    return replace(run, trigger=lasting_passage(run.times, run.largest, NUCLEUS_ATOMS))


def _names(runs: Sequence[Run]) -> str:
    return runs[0].name + (f" and {len(runs) - 1} more" if len(runs) > 1 else "")
