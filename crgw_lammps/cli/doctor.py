"""`crgw doctor`: checks the installation."""

from typing import Annotated

import typer


def doctor(
    lmp: Annotated[
        str | None,
        typer.Option(metavar="PATH", help="Check this LAMMPS in place of the bundled one."),
    ] = None,
) -> None:
    """Check LAMMPS, MPI, Python and the compile cache, and give the cure for each fault.

    It ends with a trial run, which compiles the kernels if they are not yet cached.
    """
    from crgw_lammps.launch.doctor import FAILED, OK, plain_command, run_checks

    healthy = True
    for subject, status, detail, cure in run_checks(lmp):
        colour = {OK: "green", FAILED: "red"}.get(status, "yellow")
        typer.echo(f"{typer.style(f'{status:8}', fg=colour)} {subject:16} {detail}")
        if cure:
            typer.echo(f"{'':8} {'cure':16} {cure}")
        healthy &= status != FAILED
    if not healthy:
        raise typer.Exit(1)
    if lmp:
        typer.echo(f"\nTo run it without `crgw run`:\n{plain_command(lmp)}")
