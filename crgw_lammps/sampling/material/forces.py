"""Which of a script's commands make its forces. We bring our own integrators."""

import re
from collections.abc import Iterator, Sequence

from crgw_lammps.errors import CrgwError
from crgw_lammps.insitu.binding import Lammps
from crgw_lammps.sampling.dynamics.recipe import OBSERVERS
from crgw_lammps.sampling.dynamics.script import words_of
from crgw_lammps.sampling.dynamics.state import fix_styles
from crgw_lammps.sampling.material.bodies import CONSTRAINS, RIGID

_SETS_CHARGES = re.compile(r"qeq.*|acks2.*")
_INTEGRATES = re.compile(r"(nve|nvt|npt|nph)(/limit)?")
_REPLACED = re.compile(
    rf"{_INTEGRATES.pattern}|{RIGID.pattern}|{CONSTRAINS.pattern}"
    r"|langevin|temp/.*|press/.*|box/relax|momentum|recenter|balance"
)
_BY_ATOM = re.compile(r"\b(exclude (group|molecule(?!/intra all\b))|include (?!all\b))")
_OF_FIXES = {"fix", "fix_modify", "unfix"}
_OF_THE_SCRIPTS_BOX = {"compute", "compute_modify", "uncompute", "region", "lattice", "group"}


def charge_fixes(lammps: Lammps) -> set[str]:
    """Returns the fixes that belong to the forces, and refuses any that we cannot replace."""
    styles = fix_styles(lammps)
    for name, style in styles.items():
        if not any(known.fullmatch(style) for known in (_SETS_CHARGES, _REPLACED, OBSERVERS)):
            raise CrgwError(
                f"fix {name} ({style}) cannot be carried over to a larger box or a melt; the "
                f"script must describe a free bulk crystal, so remove it or add `unfix {name}`"
            )
    return {name for name, style in styles.items() if _SETS_CHARGES.fullmatch(style)}


def force_commands(commands: Sequence[str], fixes: set[str]) -> Iterator[str]:
    """Yields the commands, without those about other fixes or about parts of the script's box."""
    for command in commands:
        name, *arguments = words_of(command)
        if name == "neigh_modify" and _BY_ATOM.search(" ".join(arguments)):
            raise CrgwError(
                f"`{command}` gives some atoms other forces than their like, which a larger box or "
                "a melt cannot keep; the script must describe a free bulk crystal, so remove it"
            )
        if name not in _OF_THE_SCRIPTS_BOX and (name not in _OF_FIXES or arguments[0] in fixes):
            yield command


def notes_on_integrators(lammps: Lammps, commands: Sequence[str]) -> Iterator[str]:
    styles = fix_styles(lammps)
    groups = {words[1]: words[2] for words in map(words_of, commands) if words[0] == "fix"}
    for name, style in styles.items():
        if _INTEGRATES.fullmatch(style) and groups.get(name, "all") != "all":
            yield f"fix {name} moves only the group {groups[name]}, but here all atoms move"
