"""What `crgw ffs`, `crgw melting` and `crgw barrier` share: options, and printing the findings."""

import json
import re
import sys
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from typing import Annotated, Any

import typer

from crgw_lammps.cli.options import ManyWordsCommand
from crgw_lammps.errors import CrgwError
from crgw_lammps.molecules.wording import reworded

_LAMMPS_FLAGS = {"-var", "-v", "-suffix", "-sf", "-package", "-pk", "-kokkos", "-k"}
# LAMMPS reads these characters in the name of a restart file as patterns or as quotes.
_SPECIAL_CHARACTERS = re.compile(r'[*%"]')

Minutes = Annotated[float | None, typer.Option(metavar="M", help="Stop after so long.", min=0)]
Output = Annotated[
    Path, typer.Option("-o", "--output", metavar="FOLDER", help="Holds the campaign.")
]
RanksPerWorker = Annotated[
    int, typer.Option(metavar="N", min=1, help="The ranks that share one LAMMPS.")
]
Library = Annotated[
    Path | None,
    typer.Option(metavar="PATH", help="A site's liblammps, in place of the bundled one."),
]
RandomSeed = Annotated[int, typer.Option("--seed", min=0, help="For an independent campaign.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the findings as JSON.")]


class CampaignCommand(ManyWordsCommand):
    """A command that sets the flags for LAMMPS aside, each with the words that follow it."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ours, theirs, rest = [], [], list(args)
        while rest:
            if (word := rest.pop(0)) not in _LAMMPS_FLAGS:
                ours.append(word)
                continue
            values = list(takewhile(lambda value: not re.match(r"-+[a-zA-Z]", value), rest))
            theirs += [word, *values]
            del rest[: len(values)]
        ctx.meta["lammps"] = theirs
        return super().parse_args(ctx, ours)


def checked_folder(output: Path) -> Path:
    """Returns the absolute path of a campaign's folder."""
    if _SPECIAL_CHARACTERS.search(str(path := output.absolute())):
        raise CrgwError(f'LAMMPS cannot write to {path}; choose a path with no * % or "')
    return path


def script_commands(script: Path) -> tuple[str, ...]:
    """Returns the commands of a script in a form that its comments and spacing do not change."""
    from crgw_lammps.sampling.dynamics.script import read_commands

    return tuple(" ".join(command.split()) for command in read_commands(script))


def print_campaign(found: dict[str, Any], lines: Sequence[str], as_json: bool) -> None:
    text = reworded("\n".join(lines), found["counts_molecules"])
    print(json.dumps(found) if as_json else text, flush=True)
    for note in found["notes"]:
        print(f"crgw: note: {note}", file=sys.stderr)
