"""`crgw probe`: distances at points that need not be atoms."""

from collections.abc import Mapping
from contextlib import closing
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from crgw_lammps.cli import options as shared
from crgw_lammps.cli.options import INPUT, METHOD, OUTPUT, option
from crgw_lammps.errors import CrgwError

if TYPE_CHECKING:
    from crgw_lammps.classifier import Classifier
    from crgw_lammps.frame import Frame


def probe(
    context: typer.Context,
    files: shared.Files,
    refs: shared.Refs,
    output: Annotated[
        Path,
        option(
            OUTPUT,
            "FILE",
            "The CSV file to write: frame, x, y, z and the distance to each reference site.",
            "-o",
            "--output",
        ),
    ],
    grid: Annotated[
        float | None, option(INPUT, "STEP", "Probe on a grid of this spacing that fills the cell.")
    ] = None,
    points: Annotated[
        Path | None, option(INPUT, "FILE", "Probe at these points: x y z on each line, or a CSV.")
    ] = None,
    vacant: Annotated[
        bool,
        option(METHOD, None, "Compare with the references less their centre atom.", "--vacant"),
    ] = False,
    types: shared.Types = None,
    only: shared.Only = None,
    molecules: shared.Molecules = False,
    frames: shared.Frames = "all",
    dimension: shared.Dimension = None,
    cell: shared.Cell = None,
    structure: shared.Structure = None,
    skip_damaged: shared.SkipDamaged = False,
    progress: shared.ShowProgress = None,
    radius: shared.Radius = None,
    neighbours: shared.Neighbours = None,
    spacing: shared.Spacing = None,
    weight: shared.Weight = None,
    threads: shared.Threads = None,
) -> None:
    """Measure the distance to each reference at any points, or on a grid.

    For example: crgw probe crystal.dump --ref fcc --grid 0.5 --vacant -o map.csv
    """
    _write_distances(context.params, output, points)


def _write_distances(options: Mapping[str, Any], output: Path, points_file: Path | None) -> None:
    from crgw_lammps.cli.frame_loop import run_on_frames
    from crgw_lammps.domain.box import grid_points
    from crgw_lammps.formats.readers.points import read_points
    from crgw_lammps.formats.writers.csv_rows import csv_text, probe_text
    from crgw_lammps.formats.writers.output_file import Output, check_outputs

    listed_points = cache(read_points)

    def check() -> None:
        if (options["grid"] is None) == (points_file is None):
            raise CrgwError("say where to probe with one of --grid STEP and --points FILE")
        if points_file:
            check_outputs([output], [points_file])
            listed_points(points_file)

    def analyse(classifier: "Classifier", number: int, frame: "Frame") -> tuple[bytes, list[bytes]]:
        points = listed_points(points_file) if points_file else grid_points(frame, options["grid"])
        distances = classifier.probe(frame, points, vacant=options["vacant"])
        header = csv_text([["frame", *"xyz", *_site_columns(classifier)]])
        return header, list(probe_text(number, points, distances))

    with closing(Output(output)) as table:
        run_on_frames(options, [output], check, analyse, lambda text: table.append(*text))


def _site_columns(classifier: "Classifier") -> list[str]:
    """distance_PHASE, with the site's number from `crgw refs` if the phase has several."""
    phases = [site.phase for site in classifier.sites]
    return [
        f"distance_{phase}" + (f"_{number}" if phases.count(phase) > 1 else "")
        for number, phase in enumerate(phases, start=1)
    ]
