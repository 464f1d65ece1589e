"""Finding the checkpoint of the run that a restart file comes from."""

from collections.abc import Mapping
from pathlib import Path

from crgw_lammps.frame import Frame
from crgw_lammps.insitu.binding import Lammps
from crgw_lammps.insitu.options import Options
from crgw_lammps.insitu.restart_0_1 import checkpoint_on_atoms
from crgw_lammps.recording.checkpoint import Checkpoint, checkpoint_from_log
from crgw_lammps.recording.log_growth import place_of
from crgw_lammps.recording.resume_file import ResumeFile


def is_just_read(lammps: Lammps) -> bool:
    """Says whether the system comes from a restart file. All ranks must call it."""
    # Ghosts show that this job has run the system itself, and not just read it.
    return lammps.step != 0 and not lammps.ranks.any(lammps.setting("nghost") > 0)


def checkpoint_of_restart(
    lammps: Lammps,
    options: Options,
    paths: Mapping[str, Path],
    resume: ResumeFile,
    frame: Frame,
    blank: Checkpoint,
    size_column: str,
) -> tuple[Checkpoint | None, list[str]]:
    """Returns the checkpoint, or None to start afresh, and notes. All ranks must call it.

    Args:
        blank: the state of a new run.
        size_column: the column of the log that the trigger follows.
    """
    ranks, step = lammps.ranks, lammps.step
    if found := checkpoint_on_atoms(lammps, options.id):
        return found, []
    if not is_just_read(lammps):
        return None, []
    found, notes = resume.find(frame)
    earlier = [] if found else resume.before_dropped(step)
    if not found and (earlier or not resume.exists()):
        total = int(ranks.sum(len(frame)))
        with ranks.together():
            if ranks.rank == 0 and (not earlier or _has_log_of_any(paths, earlier)):
                atoms = total if options.group == "all" else None
                found = checkpoint_from_log(paths, blank, step, options.every, atoms, size_column)
        found = ranks.broadcast(found)
    # A run that started on this very step is being repeated, and not continued.
    if found and found.first_step >= step:
        found, notes = None, []
    if earlier:
        outcome = (
            "the log is continued as its steps and its number of atoms fit; check that it belongs "
            "to this run"
            if found
            else "the trigger starts over"
        )
        notes.append(f"the resume file no longer has step {step}: {outcome}")
    return found, notes


def _has_log_of_any(paths: Mapping[str, Path], checkpoints: list[Checkpoint]) -> bool:
    """Says whether the log starts with the rows that one of these checkpoints had."""
    ends = {checkpoint.files["log"] for checkpoint in checkpoints if "log" in checkpoint.files}
    log = paths.get("log")
    return bool(log and log.is_file() and any(place_of(log, end) for end in ends))
