"""Which size a report follows: `largest` or `nucleus_size`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from crgw_lammps.errors import CrgwError, unknown
from crgw_lammps.nucleation.first_passage import Floats, Run
from crgw_lammps.nucleation.growth import NUCLEUS_ATOMS, starts_with_crystal


class Watch(NamedTuple):
    """A size that can be followed: its word after --watch, its column, and what it measures."""

    word: str
    column: str
    noun: str


LARGEST = Watch("largest", "largest", "largest cluster")
NUCLEUS = Watch("nucleus", "nucleus_size", "largest nucleus")
WATCHES = {watch.word: watch for watch in (LARGEST, NUCLEUS)}
NUCLEUS_COLUMNS = ("nucleus_size", "nucleus_id", "nuclei")


def has_nuclei(log: dict[str, np.ndarray]) -> bool:
    """Says whether any row of the log was written with `nuclei yes`."""
    return bool(np.isfinite(log.get(NUCLEUS.column, np.nan)).any())


def choose_watch(
    word: str | None,
    paths: Sequence[Path],
    logs: Sequence[dict[str, np.ndarray]],
    triggers: Sequence[Watch | None],
) -> tuple[Watch, list[str]]:
    """Returns the size to follow, and notes.

    Args:
        word: the user's choice. By default it is what the triggers followed, or else `largest`.
        triggers: the size that each run's trigger followed, if that is known.
    """
    if word is not None and word not in WATCHES:
        raise unknown("size to watch", word, list(WATCHES))
    if word == LARGEST.word or (word is None and NUCLEUS not in triggers):
        return LARGEST, []
    for path, log in zip(paths, logs, strict=True):
        if gap := _gap_in_nuclei(path, log):
            cause, cure = gap
            if word:
                raise CrgwError(f"{cause}; {cure}, or use --watch {LARGEST.word}")
            return LARGEST, [
                f"{cause}, so the report follows `largest`; to follow the nucleus, {cure}"
            ]
    if word is None and LARGEST in triggers:
        one, other = (paths[triggers.index(watch)] for watch in (NUCLEUS, LARGEST))
        return LARGEST, [
            f"the trigger of {one} followed the nucleus and that of {other} did not, so the report "
            "follows `largest`; choose with --watch"
        ]
    return NUCLEUS, []


def _gap_in_nuclei(path: Path, log: dict[str, np.ndarray]) -> tuple[str, str] | None:
    """Returns the cause and the cure, if some row lacks the size of the nucleus."""
    is_missing = ~np.isfinite(log.get(NUCLEUS.column, np.full(len(log["step"]), np.nan)))
    if not is_missing.any():
        return None
    cause = f"{path} has no {NUCLEUS.column}"
    if is_missing[-1]:
        return cause + ("" if is_missing.all() else " in its last rows"), "run with `nuclei yes`"
    step = log["step"][np.flatnonzero(is_missing)[-1] + 1]
    return f"{cause} before step {step}", f"give --start {step}"


def following_nucleus(run: Run, log: dict[str, np.ndarray]) -> Run:
    """Takes a run that follows `largest`, and gives it the `nucleus_size` of the same rows."""
    sizes = log[NUCLEUS.column].astype(float)
    # A melt's own embryos reach tens of atoms by this measure, so only the strict labels can tell
    # a small seed from them.
    has_crystal = starts_with_crystal(run) or _starts_with_large_nucleus(sizes)
    return replace(run, largest=sizes, noun=NUCLEUS.noun, has_crystal=has_crystal)


def _starts_with_large_nucleus(sizes: Floats) -> bool:
    """It is a mere embryo if it melts, and a later one has two thirds of its size and melts too."""
    melted = np.flatnonzero(sizes < sizes[0] / 3)
    later = sizes[melted[0] : melted[-1]] if len(melted) else sizes[:0]
    return bool(sizes[0] >= NUCLEUS_ATOMS and later.max(initial=0) < 2 / 3 * sizes[0])
