"""Options that subcommands share. Those of the classifier are named as in `Settings`."""

import os
from collections.abc import Mapping
from dataclasses import fields
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from crgw_lammps.analyses.added import is_analysis_file, load_analyses
from crgw_lammps.classify.settings import RULES
from crgw_lammps.parallel.mpiexec import exit_unless_first_rank
from crgw_lammps.settings import OUTPUTS, Settings, keywords_of

INPUT, OUTPUT, METHOD = "Input", "Output", "Method"


def option(panel: str, metavar: str | None, text: str, *names: str) -> Any:
    """An option that `--help` lists under a heading."""
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel)


Files = Annotated[
    list[str],
    typer.Argument(
        metavar="FILE...",
        help="A LAMMPS dump or data file, XYZ, POSCAR, CIF, PDB, gro, DCD, XTC, GSD and more. "
        "Several files, or a pattern with * for the step and % for the rank, are one trajectory.",
    ),
]
Cell = Annotated[
    list[float] | None,
    option(INPUT, "A B C [ALPHA BETA GAMMA]", "A periodic cell, for a file that has none."),
]
Structure = Annotated[
    Path | None,
    option(INPUT, "FILE", "A file of the same atoms that has their species, for DCD and XTC."),
]
SkipDamaged = Annotated[
    bool, option(INPUT, None, "Go on after a frame that is cut short.", "--skip-damaged")
]
Refs = Annotated[
    list[str],
    option(
        INPUT,
        "SPEC...",
        "The phases to look for, such as fcc, rocksalt:Na,Cl or NAME=FILE. They get the labels "
        "1, 2, ... in this order. 'crgw refs' lists the built-in ones.",
        "--ref",
    ),
]
Types = Annotated[
    list[str] | None,
    option(INPUT, "ELEMENT...", "The element of each atom type, if the file does not tell."),
]
Only = Annotated[
    list[str] | None,
    option(
        INPUT,
        "SPECIES...",
        "See only these elements or type numbers, among the atoms and in the references.",
        "--only",
        "--group",
    ),
]
Substrate = Annotated[
    list[str] | None,
    option(
        INPUT,
        "SPECIES...",
        "The elements or type numbers of a wall. Its atoms are seen, but join no cluster.",
    ),
]
MoleculePoints = Annotated[
    list[str] | None,
    option(
        METHOD,
        "ELEMENT...",
        "With --molecules, the atoms that give a molecule its centre and its orientation. By "
        "default, all but hydrogens and massless sites.",
    ),
]
ChainLength = Annotated[
    int,
    option(METHOD, "N", "With --molecules, a chain of this many heavy atoms stays by atom."),
]
Molecules = Annotated[
    bool, option(INPUT, None, "Compare whole molecules in place of atoms.", "--molecules")
]
Frames = Annotated[
    str,
    option(
        INPUT,
        "WHICH",
        "The frames to use, counted from 0: 5, last, 10:20, ::100, -5: or several, as 0,-1.",
    ),
]
Dimension = Annotated[
    int | None,
    option(INPUT, "2|3", "With 2, z is ignored. By default, 2 for a flat frame and 2D references."),
]
Radius = Annotated[
    float | None,
    option(METHOD, "LENGTH", "The radius of an environment. By default the references set it."),
]
Neighbours = Annotated[
    int | None, option(METHOD, "N", "About how many atoms an environment holds; or give --radius.")
]
Spacing = Annotated[
    float | None,
    option(
        METHOD,
        "LENGTH",
        "Fix the nearest-neighbour distance of the references. By default it is fitted locally.",
    ),
]
Weight = Annotated[float | None, option(METHOD, "X", "The factor on the cost of unmatched atoms.")]
Tolerance = Annotated[
    str,
    option(
        METHOD,
        "NAME",
        "'auto' allows for the thermal noise that is measured around each atom, and 'melting' "
        "for that at the melting point everywhere.",
    ),
]
Threshold = Annotated[
    float | None,
    option(METHOD, "X", "The distance up to which an atom is labelled without its neighbours."),
]
Rule = Annotated[
    str,
    option(
        METHOD,
        "NAME",
        f"How distances become labels: {', '.join(RULES)}. 'nearest' takes the closest phase, "
        "however far; 'pvalue' is the test of Kawano and Mason.",
    ),
]
Sigma = Annotated[
    float | None,
    option(
        METHOD,
        "X",
        "The thermal displacement behind p-values, in nearest-neighbour distances. By default it "
        "is measured.",
    ),
]
Significance = Annotated[
    float, option(METHOD, "P", "The p-value that an atom must exceed under --rule pvalue.")
]
Threads = Annotated[int | None, option(METHOD, "N", "How many threads classify.")]
Outputs = Annotated[
    list[str] | None, option(OUTPUT, "NAME...", f"Further columns for -o: {', '.join(OUTPUTS)}.")
]
ShowProgress = Annotated[
    bool | None,
    option(
        OUTPUT,
        None,
        "Show a progress bar. By default, if standard error is a terminal.",
        "--progress/--no-progress",
    ),
]


def settings_in(options: Mapping[str, Any]) -> dict[str, Any]:
    """Returns those of a command's options that are settings of the classifier, and were given."""
    names = [field.name for field in fields(Settings)]
    names += keywords_of(load_analyses(options.get("analyses")))
    return {name: options[name] for name in names if options.get(name) is not None}


def _names_a_file(word: str) -> bool:
    return os.path.exists(word) or ("=" not in word and bool(set(word) & set("*?%")))  # noqa: PTH110


def _list_takes(flag: str, word: str) -> bool:
    """Says whether a word goes on with the list of this flag."""
    return is_analysis_file(word) if flag == "--analyses" else not word.startswith("-")


class ManyWordsCommand(TyperCommand):
    """Lets a list option take all the words up to the next option: `--types Zr O`."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        options = {name: option for option in self.params for name in option.opts if name[0] == "-"}
        parsed: list[str] = []
        listed: list[int] = []  # Where each word of a list after its first is in `parsed`.
        has_argument, rest = False, list(args)
        while rest and rest[0] != "--":
            word = rest.pop(0)
            name, joined, _ = word.partition("=")
            parsed.append(word)
            has_argument |= not word.startswith("-")
            if name not in options or getattr(options[name], "is_flag", False):
                continue
            if rest and not joined:
                parsed.append(rest.pop(0))
            if options[name].multiple:
                for more in list(takewhile(partial(_list_takes, name), rest)):
                    listed.append(len(parsed))
                    parsed += [name, more]
                    del rest[0]
        # In `--types Zr O a.dump b.dump`, the last words of a list are the files.
        files = [at for at in listed if _names_a_file(parsed[at + 1])]
        while files and not (has_argument or rest):
            del parsed[(last := files.pop())]
            has_argument = last - 2 not in files
        try:
            return super().parse_args(ctx, parsed + rest)
        except typer.Exit:
            raise
        except Exception:
            exit_unless_first_rank()
            raise
