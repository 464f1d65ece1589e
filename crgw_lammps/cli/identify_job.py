"""The work of `crgw identify`: it finds the phases of each frame, and writes their references."""

import json
import re
import sys
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from crgw_lammps.cli.frame_loop import consume_on_first_rank, progress_bar, trajectory_in
from crgw_lammps.cli.identify_report import Listed, description, lammps_lines, record
from crgw_lammps.errors import CrgwError
from crgw_lammps.formats.frame_selection import parse_selection, selected_frames
from crgw_lammps.frame import Frame
from crgw_lammps.identify import Phase, Phases, identify
from crgw_lammps.identify.frames import averaged, with_only
from crgw_lammps.molecules.gathering import MOST_ATOMS
from crgw_lammps.parallel.ranks import Ranks
from crgw_lammps.parallel.world import start_world

_LONGEST_NAME = 40  # An alloy of many species has a formula that is too long for a file.
_BY_ATOM = (
    "no crystal of whole molecules was found, so this is one of single atoms; labels and sizes by "
    "atom can be far off for molecules. A larger snapshot or --average may find it"
)


class _Outcome(NamedTuple):
    number: int
    atoms: int
    phases: Phases


def run_identify(options: Mapping[str, Any]) -> None:
    """Each frame is searched on some rank. The first rank alone prints and writes."""
    ranks = start_world()
    consume_on_first_rank(_outcomes(options, ranks), lambda one: _report(one, options), ranks)


def _outcomes(options: Mapping[str, Any], ranks: Ranks) -> Iterator[_Outcome]:
    types, only, molecules = options["types"] or (), options["only"] or (), options["molecules"]
    if options["average"] and ranks.rank:
        return
    share = (0, 1) if options["average"] else (ranks.rank, ranks.size)
    selected = selected_frames(trajectory_in(options), parse_selection(options["frames"]), *share)
    # By molecule, `only` leaves whole molecules, so `identify` has to apply it.
    hiding, choosing = ((), only) if molecules else (only, ())
    molecules = False if hiding else molecules
    numbered = ((number, with_only(frame, hiding, types)) for number, frame, _ in selected)
    for number, frame in [averaged(numbered)] if options["average"] else numbered:
        with progress_bar(f"frame {number}", not ranks.rank and options["progress"]) as show:
            phases = identify(frame, types=types, only=choosing, molecules=molecules, progress=show)
        if phases and phases[0].molecules is None and molecules is None and _has_molecules(frame):
            phases.notes += (_BY_ATOM,)
        yield _Outcome(number, len(frame), phases)


def _report(outcome: _Outcome, options: Mapping[str, Any]) -> None:
    number, atoms, phases = outcome
    folder = options["output"] and Path(options["output"])
    listed = [
        _listed(replace(phase, only=phase.only or tuple(options["only"] or ())), name, folder)
        for phase, name in zip(phases, _names(phases), strict=True)
    ]
    notes = [
        *(f"unsure: {doubt}" for phase in phases for doubt in phase.doubts),
        *(note for phase in phases for note in phase.notes),
        *phases.notes,
    ]
    for note in notes:
        print(f"crgw: note: {note}", file=sys.stderr)
    types = options["types"] or ()
    if options["json"]:
        records = [record(one, types) for one in listed]
        frame = {"frame": number, "atoms": atoms, "phases": records, "notes": phases.notes}
        print(json.dumps(frame), flush=True)
        return
    is_unsure = any(note.startswith("unsure") for note in phases.notes)
    nothing = ": no crystal" + " was found (unsure)" * is_unsure
    print(f"frame {number}, {atoms} atoms" + ("" if phases else nothing))
    for line in [*map(description, listed), *lammps_lines(listed, types)]:
        print(line)
    if any(one.phase.is_usable and not one.reference for one in listed):
        print("Add -o FOLDER to get a reference for each phase.")


def _listed(phase: Phase, name: str, folder: Path | None) -> Listed:
    """Writes the cell of a phase if there is a folder. Its reference is that file, or its spec."""
    if not folder:
        return Listed(phase, name, None, phase.spec)
    path = _free_path(folder, name, phase.file_suffix)
    source = phase.write(path)
    return Listed(phase, name, path, source if phase.is_usable else None)


def _has_molecules(frame: Frame) -> bool:
    ids = np.zeros(0) if frame.molecules is None else frame.molecules[frame.molecules != 0]
    sizes = np.unique(ids, return_counts=True)[1]
    return bool(((sizes > 1) & (sizes <= MOST_ATOMS)).any())


def _names(phases: list[Phase]) -> list[str]:
    """Returns a distinct name for each phase, which is valid for a file and in LAMMPS variables."""
    formulas = (f"{phase.formula.replace('.', 'p')}_{phase.space_group}" for phase in phases)
    names = [
        phase.name or re.sub(r"\W", "", formula, flags=re.ASCII)[-_LONGEST_NAME:]
        for phase, formula in zip(phases, formulas, strict=True)
    ]
    return [name + f"_{k + 1}" * (name in names[:k]) for k, name in enumerate(names)]


def _free_path(folder: Path, name: str, suffix: str) -> Path:
    """Returns a path that no file has yet, so that none is overwritten."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise CrgwError(
            f"cannot make the folder {folder}: {error.strerror}; give -o another"
        ) from None
    path, number = folder / f"{name}{suffix}", 1
    while path.exists():
        path, number = folder / f"{name}.{number}{suffix}", number + 1
    return path
