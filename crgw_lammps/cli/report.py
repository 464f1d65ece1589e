"""`crgw report`: plots and nucleation statistics from the logs of runs."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from crgw_lammps.analyses.added import load_analyses
from crgw_lammps.analyses.built_in import totals_of
from crgw_lammps.cli.campaign import print_campaign
from crgw_lammps.cli.ffs import print_findings
from crgw_lammps.cli.material import method_named
from crgw_lammps.errors import CrgwError
from crgw_lammps.molecules.wording import reworded


def report(
    logs: Annotated[
        list[Path],
        typer.Argument(
            metavar="LOG...",
            help="The crgw.csv of one run or of each replica, or the folder of a `crgw melting`, "
            "`crgw barrier` or `crgw ffs`.",
        ),
    ],
    output: Annotated[
        Path,
        typer.Option("-o", "--output", metavar="FILE", help="The picture: .png, .pdf or .svg."),
    ] = Path("report.png"),
    start: Annotated[
        int | None,
        typer.Option(metavar="STEP", help="Ignore the rows before this step, such as the melting."),
    ] = None,
    size: Annotated[
        int | None,
        typer.Option(
            metavar="ATOMS",
            min=1,
            help="The cluster size that counts as nucleated. By default, the largest size that all "
            "runs with a nucleus reached.",
        ),
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print the findings as JSON.")] = False,
    analyses: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE.py...", help="Also plot the totals of your own analyses."),
    ] = None,
    watch: Annotated[
        str | None,
        typer.Option(
            metavar="largest|nucleus",
            help="The size to follow. By default that of the runs' trigger, or else largest.",
        ),
    ] = None,
    life_lists: Annotated[
        list[Path] | None,
        typer.Option(
            "--nuclei-file",
            metavar="FILE...",
            help="The ID.nuclei.csv of each run, if it is not beside the log.",
        ),
    ] = None,
    size_lists: Annotated[
        list[Path] | None,
        typer.Option("--sizes-file", metavar="FILE...", help="Likewise for ID.sizes.csv."),
    ] = None,
) -> None:
    """Plot phase fractions and the largest cluster against time, and mark the trigger.

    Given several replicas, also estimate the critical size and the nucleation rate. A run that
    starts with a crystal gets its growth or shrinkage instead. With `nuclei yes`, it adds the free
    energy of small clusters, the history of each nucleus, and the velocity of a slab or a seed.
    """
    from crgw_lammps.formats.writers.output_file import check_outputs
    from crgw_lammps.nucleation.nuclei.study import study_nuclei
    from crgw_lammps.nucleation.rate import estimate_nucleation
    from crgw_lammps.nucleation.replicas import read_replicas
    from crgw_lammps.nucleation.report import draw_report, findings, findings_json
    from crgw_lammps.plots.style import check_picture_name

    life_lists, size_lists = life_lists or [], size_lists or []
    check_outputs([output], [*logs, *life_lists, *size_lists])
    check_picture_name(output)
    if len(logs) == 1 and logs[0].is_dir():
        if start is not None or size is not None:
            raise CrgwError("--start and --size are for logs; leave them out for a campaign")
        if watch or life_lists or size_lists:
            raise CrgwError("--watch and the lists are for logs; leave them out for a campaign")
        return _report_campaign(logs[0], output, json)
    added = load_analyses(analyses)
    replicas = read_replicas(logs, start, added, watch)
    for total in totals_of(added).values():
        if total.is_plotted and total not in replicas.plotted:
            print(f"crgw: note: no log has the column '{total.name}'", file=sys.stderr)
    found = estimate_nucleation(replicas.runs, size)
    shown = found if len(replicas.runs) > 1 else None
    study = study_nuclei(replicas, found, life_lists, size_lists)
    draw_report(replicas, shown, output, study)
    if json:
        print(findings_json(replicas, found, study))
    else:
        print(reworded("\n".join(findings(replicas, shown, study)), replicas.counts_molecules))
    notes = shown.notes if shown else replicas.starts.notes
    for note in (*replicas.notes, *notes, *(study.notes if study else ())):
        print(f"crgw: note: {reworded(note, replicas.counts_molecules)}", file=sys.stderr)


def _report_campaign(path: Path, picture: Path, as_json: bool) -> None:
    from crgw_lammps.sampling.folder import command_of
    from crgw_lammps.sampling.material.folder import MaterialFolder

    if (command := command_of(path)) == "ffs":
        return _report_forward_flux(path, picture, as_json)
    method = method_named(command)
    found = method.findings_of(MaterialFolder(path, method).read_campaign())
    if found[method.pictured]:
        method.draw(found, picture)
    else:
        _note_no_picture(picture)
    print_campaign(found, method.describe(found), as_json)


def _report_forward_flux(path: Path, picture: Path, as_json: bool) -> None:
    from crgw_lammps.sampling.ffs.folder import Folder
    from crgw_lammps.sampling.ffs.results.figure import draw_findings
    from crgw_lammps.sampling.ffs.results.findings import read_findings

    found = read_findings(Folder(path))
    if found["rate_per_volume"]:
        draw_findings(found, picture)
    else:
        _note_no_picture(picture)
    print_findings(found, as_json)


def _note_no_picture(picture: Path) -> None:
    print(f"crgw: note: there is no result to draw, so {picture} is not written", file=sys.stderr)
