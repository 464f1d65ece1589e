"""The entry point. Subcommands import what is slow only when they run."""

import sys

import typer

from crgw_lammps.errors import CrgwError

app = typer.Typer(
    help="Classify the crystal structure around every atom, inside LAMMPS or from files.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def main() -> None:
    try:
        app()
    except CrgwError as error:
        sys.exit(f"crgw: error: {error}")
