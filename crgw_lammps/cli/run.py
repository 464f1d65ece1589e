"""`crgw run`: starts LAMMPS with the classifier at hand."""

from typing import Annotated

import typer

# Any option that this command does not know is passed on to LAMMPS.
PASS_THROUGH = {"allow_extra_args": True, "ignore_unknown_options": True}


def run(
    context: typer.Context,
    lmp: Annotated[
        str | None,
        typer.Option(
            metavar="PATH",
            help="A LAMMPS with the PYTHON package, to run in place of the bundled one.",
        ),
    ] = None,
) -> None:
    """Run LAMMPS with ${crgw} defined, as in: mpiexec -n 2 crgw run -in in.melt

    Every flag of lmp is passed on: -in, -var, -log, -partition, -h and the rest.
    """
    from crgw_lammps.launch.run import launch

    launch(context.args, lmp)
