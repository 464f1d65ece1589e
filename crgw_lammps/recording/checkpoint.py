"""The state of the log, the trigger and the analyses, from which a later job can go on."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from crgw_lammps.analyses.watched import LARGEST
from crgw_lammps.recording.file_position import FilePosition, whole_lines
from crgw_lammps.recording.log_header import our_spelling
from crgw_lammps.recording.trigger import NEVER, Trigger


class Checkpoint(NamedTuple):
    """The state after the last logged analysis.

    Attributes:
        files: where the log and the lists ended, by keyword.
        first_step: the step of the first analysis.
        memory: what the analyses remember after this step.
        memory_before: what they remembered before it, for when it is analysed again.
        group: names the LAMMPS groups of the atoms that they saw and of the substrate, if known.
    """

    trigger: Trigger
    step: int = NEVER
    time: float = 0.0
    files: Mapping[str, FilePosition] = {}
    first_step: int = NEVER
    memory: Mapping[str, str] = {}
    memory_before: Mapping[str, str] = {}
    group: str | None = None


def checkpoint_from_log(
    paths: Mapping[str, Path],
    blank: Checkpoint,
    step: int,
    every: int,
    atoms: int | None,
    size_column: str = LARGEST,
) -> Checkpoint | None:
    """Returns the state at `step` according to the log alone, or None if that is not this run's.

    Args:
        size_column: the one that the trigger follows. A row that lacks it ends a streak.
        atoms: how many the log must count, if that is known.
    """
    found, counted = blank, None
    names: list[str] = []
    try:
        for line, position in whole_lines(paths["log"]):
            fields = line.decode().strip().split(",")
            if not names:
                names = our_spelling(fields)
                continue
            row = {name: float(x) for name, x in zip(names, fields, strict=True) if x}
            if not found.step < row["step"] <= step:
                break
            trigger = found.trigger.after(int(row["step"]), row.get(size_column, 0))
            first_step = int(row["step"]) if found.step == NEVER else found.first_step
            found = Checkpoint(trigger, int(row["step"]), row["time"], {"log": position})
            found, counted = found._replace(first_step=first_step), row["atoms"]
        for keyword in paths.keys() - {"log", "history_file"}:
            for number, (line, position) in enumerate(whole_lines(paths[keyword])):
                if number and int(line.split(b",")[0]) > step:
                    break
                found = found._replace(files={**found.files, keyword: position})
    except (KeyError, ValueError):
        return None
    is_recent = found.step != NEVER and found.step >= step - step % every
    return found if is_recent and atoms in (None, counted) else None
