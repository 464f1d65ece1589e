"""`crgw identify`: its options. The work is in `identify_job`, which is slow to import."""

from pathlib import Path
from typing import Annotated

import typer

from crgw_lammps.cli import options as shared
from crgw_lammps.cli.options import INPUT, OUTPUT, option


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

    Under mpiexec the ranks share the frames.
    """
    from crgw_lammps.cli.identify_job import run_identify

    run_identify(context.params)
