"""`crgw classify`: its options. The work is in `classify_job`, which is slow to import."""

from pathlib import Path
from typing import Annotated, Any

import typer

from crgw_lammps.analyses.built_in import BUILT_IN
from crgw_lammps.analyses.watched import watched_sizes
from crgw_lammps.cli import options as shared
from crgw_lammps.cli.analysis_flags import ANALYSES, with_flags_of
from crgw_lammps.cli.options import OUTPUT, option
from crgw_lammps.insitu.options import Options
from crgw_lammps.settings import Settings


@with_flags_of(BUILT_IN)
def classify(
    context: typer.Context,
    files: shared.Files,
    refs: shared.Refs,
    types: shared.Types = None,
    only: shared.Only = None,
    substrate: shared.Substrate = None,
    frames: shared.Frames = "all",
    dimension: shared.Dimension = None,
    cell: shared.Cell = None,
    structure: shared.Structure = None,
    skip_damaged: shared.SkipDamaged = False,
    output: Annotated[
        Path | None,
        option(
            OUTPUT,
            "FILE",
            "Write the atoms with their label, distance and cluster to a .dump or .extxyz file. "
            "Add .gz to compress it.",
            "-o",
            "--output",
        ),
    ] = None,
    outputs: shared.Outputs = None,
    json: Annotated[
        bool, option(OUTPUT, None, "Print a line of JSON a frame in place of the table.", "--json")
    ] = False,
    details: Annotated[
        bool,
        option(
            OUTPUT,
            None,
            "Add to --json the step, the time, the number of clusters, and the largest one's "
            "centre, radius of gyration and make-up.",
            "--details",
        ),
    ] = False,
    log: Annotated[
        Path | None,
        option(
            OUTPUT,
            "FILE",
            "Write the CSV log that a run would, for 'crgw report'. The lists of the analyses go "
            "beside it.",
        ),
    ] = None,
    trigger: Annotated[
        int | None,
        option(
            OUTPUT,
            "SIZE",
            "The size that fires the trigger of --log, once exceeded. By default 50, or 100 with "
            "--watch nucleus.",
        ),
    ] = None,
    hold: Annotated[
        int, option(OUTPUT, "K", "In how many frames in a row it must be exceeded.")
    ] = Options.hold,
    watch: Annotated[
        str,
        option(OUTPUT, "NAME", f"The size that it follows: {', '.join(watched_sizes(BUILT_IN))}."),
    ] = Settings.watch,
    picture: Annotated[
        Path | None,
        option(OUTPUT, "FILE", "Draw a labelled slice of the last frame to a .png, .pdf or .svg."),
    ] = None,
    plane: Annotated[
        str | None,
        option(
            OUTPUT,
            "PLANE",
            "Where --picture slices, as z or z=12.5. By default, through the largest cluster.",
            "--slice",
        ),
    ] = None,
    colour: Annotated[
        str | None,
        option(
            OUTPUT,
            "COLUMN",
            "What --picture colours by: label, distance or any other column of -o.",
            "--colour",
            "--color",
        ),
    ] = None,
    progress: shared.ShowProgress = None,
    radius: shared.Radius = None,
    neighbours: shared.Neighbours = None,
    spacing: shared.Spacing = None,
    weight: shared.Weight = None,
    tolerance: shared.Tolerance = Settings.tolerance,
    threshold: shared.Threshold = None,
    rule: shared.Rule = Settings.rule,
    sigma: shared.Sigma = None,
    significance: shared.Significance = Settings.significance,
    threads: shared.Threads = None,
    molecule_points: shared.MoleculePoints = None,
    chain_length: shared.ChainLength = Settings.chain_length,
    analyses: Annotated[
        list[str] | None,
        option(ANALYSES, "FILE.py...", "Run your own analyses. With it, --help lists their flags."),
    ] = None,
    **keywords: Any,
) -> None:
    """Label the atoms of a structure or trajectory, and find the crystalline clusters.

    For example: crgw classify melt.dump --ref fcc hcp bcc -o labelled.dump

    Frames are streamed, so a file may be of any length. Under mpiexec the ranks share them.
    """
    from crgw_lammps.cli.classify_job import ClassifyJob

    ClassifyJob(context.params).run()
