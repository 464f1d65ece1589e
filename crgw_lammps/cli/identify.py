"""`crgw identify`: which crystals a snapshot holds."""

import json as json_text
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from crgw_lammps.cli import options as shared
from crgw_lammps.cli.options import INPUT, OUTPUT, option

if TYPE_CHECKING:
    from crgw_lammps.frame import Frame
    from crgw_lammps.identify.phase import Phase

_BY_ATOM = (
    "no crystal of whole molecules was found, so this is one of single atoms; labels and sizes by "
    "atom can be far off for molecules. A larger snapshot or --average may find it"
)


def identify(
    context: typer.Context,
    files: shared.Files,
    output: Annotated[
        Path | None, option(OUTPUT, "FOLDER", "Write a CIF of each phase here.", "-o", "--output")
    ] = None,
    json: Annotated[bool, option(OUTPUT, None, "Print a line of JSON a frame.", "--json")] = False,
    frames: Annotated[
        str, option(INPUT, "WHICH", "The frames to use, counted from 0: last, 5, 10:20 or all.")
    ] = "last",
    average: Annotated[
        bool, option(INPUT, None, "Average the positions over those frames first.", "--average")
    ] = False,
    types: shared.Types = None,
    only: shared.Only = None,
    molecules: Annotated[
        bool | None,
        option(
            INPUT,
            None,
            "Look at whole molecules. By default, first if the file has molecule ids.",
            "--molecules/--no-molecules",
        ),
    ] = None,
    cell: shared.Cell = None,
    structure: shared.Structure = None,
    skip_damaged: shared.SkipDamaged = False,
    progress: shared.ShowProgress = None,
) -> None:
    """Find and name the crystals in a snapshot, with no list of candidates.

    For example: crgw identify product.dump -o phases
    """
    from crgw_lammps.cli.frame_loop import progress_bar, trajectory_in
    from crgw_lammps.formats.frame_selection import parse_selection, selected_frames
    from crgw_lammps.identify.finder import identify as find_phases
    from crgw_lammps.identify.frames import averaged, with_only

    selected = selected_frames(trajectory_in(context.params), parse_selection(frames))
    # By molecule, `only` leaves whole molecules, so `find_phases` has to apply it.
    hiding, choosing = ((), only or ()) if molecules else (only or (), ())
    molecules = False if hiding else molecules
    numbered = ((number, with_only(frame, hiding, types or ())) for number, frame, _ in selected)
    for number, frame in [averaged(numbered)] if average else numbered:
        with progress_bar(f"frame {number}", progress) as show:
            phases = find_phases(
                frame, types=types or (), only=choosing, molecules=molecules, progress=show
            )
        names = _names(phases)
        paths = [
            _free_path(output, name, phase.file_suffix) if output else None
            for phase, name in zip(phases, names, strict=True)
        ]
        sources = [p.write(path) if path else None for p, path in zip(phases, paths, strict=True)]
        for phase in phases:
            if phase.other_group:
                doubt = f"space group {phase.other_group} fits {phase.formula} nearly as well"
                cure = "a colder snapshot or --average would tell"
                print(
                    f"crgw: note: unsure: {doubt} as {phase.space_group}; {cure}", file=sys.stderr
                )
        if phases and phases[0].molecules is None and molecules is None and _has_molecules(frame):
            print(f"crgw: note: {_BY_ATOM}", file=sys.stderr)
        if json:
            records = list(map(_record, phases, paths))
            print(
                json_text.dumps({"frame": number, "atoms": len(frame), "phases": records}),
                flush=True,
            )
        else:
            print(f"frame {number}, {len(frame)} atoms" + ("" if phases else ": no crystal"))
            _describe(phases, names, sources)


def _has_molecules(frame: "Frame") -> bool:
    import numpy as np

    from crgw_lammps.molecules.gathering import MOST_ATOMS

    ids = np.zeros(0) if frame.molecules is None else frame.molecules[frame.molecules != 0]
    sizes = np.unique(ids, return_counts=True)[1]
    return bool(((sizes > 1) & (sizes <= MOST_ATOMS)).any())


def _names(phases: list["Phase"]) -> list[str]:
    """Returns a distinct name for each phase, which is valid for a file and in LAMMPS variables."""
    names = [p.name or re.sub(r"\W", "", f"{p.formula}_{p.space_group}") for p in phases]
    return [name + f"_{k + 1}" * (name in names[:k]) for k, name in enumerate(names)]


def _free_path(folder: Path, name: str, suffix: str) -> Path:
    """Returns a path that no file has yet, so that none is overwritten."""
    folder.mkdir(parents=True, exist_ok=True)
    path, number = folder / f"{name}{suffix}", 1
    while path.exists():
        path, number = folder / f"{name}.{number}{suffix}", number + 1
    return path


def _record(phase: "Phase", path: Path | None) -> dict[str, object]:
    return {
        "name": phase.name,
        "formula": phase.formula,
        "space_group": phase.space_group,
        "fraction": round(phase.fraction, 4),
        "file": str(path) if path else None,
    } | (
        {}
        if phase.molecules is None
        else {"molecules": int(phase.molecules.max()), "plastic": phase.is_plastic}
    )


def _describe(phases: list["Phase"], names: list[str], sources: list[str | None]) -> None:
    """Prints each phase, and then the LAMMPS line that looks for them all."""
    refs = []
    for phase, name, source in zip(phases, names, sources, strict=True):
        contents = f"{len(phase.fractions)}"
        if phase.molecules is not None:
            contents = f"{phase.molecules.max()} {'turning ' * phase.is_plastic}molecule(s)"
        print(
            f"{phase.fraction:6.1%}  {phase.name or 'not built in'}: {phase.formula}, space group "
            f"{phase.space_group} ({phase.symbol}), {contents} in the primitive cell"
        )
        if source:
            refs.append(f"ref '{name}={source}'" if " " in source else f"ref {name}={source}")
        elif phase.spec:
            refs.append(f"ref {phase.spec}" if name == phase.name else f"ref {name}={phase.spec}")
    if refs:
        by_molecule = ["molecules yes"] * any(phase.molecules is not None for phase in phases)
        print(f'variable crgw_args string "{" ".join([*by_molecule, *refs])}"')
    if len(refs) < len(phases):
        print("Add -o FOLDER to get a reference for each phase.")
