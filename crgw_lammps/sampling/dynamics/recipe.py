"""The commands that turn a restart file back into the simulation that a script left behind."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from crgw_lammps.errors import CrgwError
from crgw_lammps.sampling.dynamics.data_coefficients import coefficient_commands
from crgw_lammps.sampling.dynamics.ramps import refuse_clock, refuse_ramp
from crgw_lammps.sampling.dynamics.script import words_of

_BEFORE_THE_BOX = {"package", "processors", "newton"}
_FORCES = re.compile(r"(pair|bond|angle|dihedral|improper|kspace)_(style|coeff|modify)")
_SETTINGS = {"special_bonds", "dielectric", "neighbor", "neigh_modify", "comm_style", "comm_modify"}
_SETTINGS |= {"timestep", "run_style", "suffix", "lattice", "region", "molecule"}
_FORMULA_STYLES = {"equal", "atom", "vector", "format", "python"}
# These fixes only look on, and hundreds of trials must not write to their files.
OBSERVERS = re.compile(r"halt|print|vector|ave/.*|store/.*|reax.*/bonds|saed/vtk|phonon")
_REFERENCE = re.compile(r"\b([cfv])_(\w+)", re.IGNORECASE)
_KINDS = {"c": "compute", "f": "fix", "v": "variable"}
_FEWEST_ANALYSES, _FEWEST_STEPS = 40, 2000


@dataclass(frozen=True)
class Recipe:
    """What a worker needs besides a restart file.

    Attributes:
        variables: the commands that define variables and Python functions. A worker gives them
            only once, because `clear` leaves these defined.
        before, after: the commands to give before and after each `read_restart`.
        crgw_args: the value that the script gave to the variable of this name.
        every: the number of steps between analyses.
        energy: the potential energy of the prepared melt, by which the commands are checked.
        inputs: a digest of each file that the script read.
        has_restore_script: whether the folder has the user's own commands. They take the place of
            all in `after` but the masses.
        timed: each fix or region that follows the step or the time, in words.
        is_checked: whether shots were compared with the script. Format 1 did not do that.
        settling_steps: how long the prepared melt went on drifting in that check.
        molecules: how many are seen, if sizes are in molecules.
    """

    variables: tuple[str, ...]
    before: tuple[str, ...]
    after: tuple[str, ...]
    crgw_args: str
    every: int
    units: str
    atoms: int
    energy: float
    dimension: int = 3
    inputs: dict[str, str] = field(default_factory=dict)
    has_restore_script: bool = False
    timed: tuple[str, ...] = ()
    is_checked: bool = False
    settling_steps: int = 0
    molecules: int = 0

    @property
    def segment_length(self) -> int:
        """The number of analyses in a segment, which lets the melt forget its clusters."""
        return max(_FEWEST_ANALYSES, max(_FEWEST_STEPS, self.settling_steps) // self.every)


def lasting_commands(
    commands: Sequence[str], values: Mapping[str, str], prefix: str, keeps_variables: bool = False
) -> tuple[tuple[str, ...], tuple[str, ...], tuple[str, ...]]:
    """Returns `Recipe.variables`, `before` and `after`: the commands that a shot has to repeat.

    Args:
        commands: all the commands that the script gave to LAMMPS.
        values: the final text of each variable that is not a formula.
        prefix: the start of the names of our own variables, such as "crgw" in v_crgw_label.
        keeps_variables: whether to keep even the variables that no kept command uses.
    """
    kept: list[list[str]] = []
    texts = {name: ["variable", name, "string", _quoted(x)] for name, x in values.items()}
    formulas: dict[str, list[str]] = {}
    for words in map(words_of, commands):
        if words[0] == "variable" and words[2] in _FORMULA_STYLES:
            formulas[words[1]] = words
        elif words[0] == "variable" and words[2] == "delete":
            formulas.pop(words[1], None)
        elif words[0] == "read_data":
            kept += coefficient_commands(words)
        elif words[0] == "clear":
            kept = [one for one in kept if one[0] in ("suffix", "python")]
        else:
            kept = _with_command(kept, words)
    variables = texts | formulas
    needed = _dependencies(kept, variables, prefix)
    kept = [words for words in kept if not _is_optional(words, kept) or _subject(words) in needed]
    for words in kept:
        if not _is_superseded(words, kept):
            refuse_ramp(words)
            refuse_clock(words, formulas)
    once = [x for name, x in variables.items() if keeps_variables or ("variable", name) in needed]
    once += [words for words in kept if words[0] == "python"]
    return (
        _lines(once),
        _lines(words for words in kept if words[0] in _BEFORE_THE_BOX),
        _lines(words for words in kept if words[0] not in {*_BEFORE_THE_BOX, "python"}),
    )


def commands_about(commands: Sequence[str], chosen: Iterable[str]) -> list[str]:
    """Returns the commands that set up the same fixes or pair style as the chosen ones."""
    every = list(map(words_of, commands))
    owners = {_owner(words, every) for words in map(words_of, chosen)}
    has_pair = any(kind == "pair_style" for kind, _ in owners)
    # A pair style may set the masses, which the script may then have changed.
    return [
        command
        for command, words in zip(commands, every, strict=True)
        if _owner(words, every) in owners or (has_pair and words[0].startswith(("pair_", "mass")))
    ]


def _quoted(text: str) -> str:
    return f'""" {text} """' if '"' in text else f'"{text}"'


def _is_superseded(words: list[str], kept: list[list[str]]) -> bool:
    """Returns whether a later `pair_style` has replaced the settings of this one."""
    return words[0] == "pair_style" and words != [x for x in kept if x[0] == words[0]][-1]


def _lines(commands: Iterable[list[str]]) -> tuple[str, ...]:
    return tuple(map(" ".join, commands))


def _subject(words: list[str]) -> tuple[str, str]:
    """Returns what a command is about, such as ("fix", "move") for `fix move` or `unfix move`."""
    return words[0].removeprefix("un").removesuffix("_modify"), "".join(words[1:2])


def _owner(words: list[str], kept: list[list[str]]) -> tuple[str, str]:
    """Returns the subject of a command, or the fix that made it, as `fix a` makes `a_temp`."""
    kind, name = _subject(words)
    if words[0] == "compute_modify":
        defined, fix = [one[:2] for one in kept], name.rpartition("_")[0]
        if [kind, name] not in defined and ["fix", fix] in defined:
            return "fix", fix
    return kind, name


def _with_command(kept: list[list[str]], words: list[str]) -> list[list[str]]:
    """Returns the commands that are in force once the command `words` has followed `kept`."""
    command = words[0]
    if command in ("fix", "compute", "unfix", "uncompute"):
        others = [one for one in kept if _owner(one, kept) != _subject(words)]
        if command.startswith("un"):
            return others
        # A fix that is defined again keeps its turn in the time step, but may use later commands.
        later = _later_fixes(kept, words)
        return [*(one for one in others if one not in later), words, *later]
    if forces := _FORCES.fullmatch(command):
        earlier = [one for one in kept if one[0] == command]
        if forces[2] == "style" and earlier and earlier[-1][1:2] != words[1:2]:
            kept = [one for one in kept if not one[0].startswith(f"{forces[1]}_")]
        return [*(one for one in kept if one != words or forces[2] == "style"), words]
    is_kept = command in {*_SETTINGS, *_BEFORE_THE_BOX, "fix_modify", "compute_modify"}
    is_kept |= command == "group" and words[2:3] in (["dynamic"], ["static"])
    is_kept |= command == "python" and "invoke" not in words[2:3]
    return [*kept, words] if is_kept else kept


def _later_fixes(kept: list[list[str]], words: list[str]) -> list[list[str]]:
    """Returns the commands of the fixes that come after the one that `words` defines again."""
    names = list(dict.fromkeys(_subject(one) for one in kept if one[0] == "fix"))
    later = names[names.index(_subject(words)) + 1 :] if _subject(words) in names else []
    return [one for one in kept if _owner(one, kept) in later]


def _is_optional(words: list[str], kept: list[list[str]]) -> bool:
    """Returns whether a command is about a compute or an observer, which a shot may not need."""
    kind, name = _subject(words)
    definition = next((one for one in kept if one[:2] == [kind, name]), None)
    if definition is None or kind not in ("fix", "compute"):
        return False
    return kind == "compute" or bool(OBSERVERS.fullmatch(definition[3]))


def _dependencies(
    kept: list[list[str]], variables: Mapping[str, list[str]], prefix: str
) -> set[tuple[str, str]]:
    """Returns the computes, fixes and variables that the dynamics uses, directly or not."""
    needed: set[tuple[str, str]] = set()
    pending = [words for words in kept if not _is_optional(words, kept)]
    while pending:
        words = pending.pop()
        for name in set(_references(words)) - needed:
            if name[0] == "variable" and name[1].startswith(f"{prefix}_"):
                raise CrgwError(
                    f"`{' '.join(words)}` makes the dynamics depend on v_{name[1]}, which shots "
                    "do not update; remove it before the script ends"
                )
            needed.add(name)
            pending += [one for one in (*kept, *variables.values()) if _subject(one) == name]
    return needed


def _references(words: list[str]) -> Iterator[tuple[str, str]]:
    """Yields the kind and name of each compute, fix or variable that a command may refer to."""
    for letter, name in _REFERENCE.findall(" ".join(words[2:])):
        yield _KINDS[letter.lower()], name
    if words[0] == "fix_modify" or words[3:4] == ["pressure"]:
        yield from (("compute", word) for word in words[3:])
    if words[0] == "group" and "var" in words[:-1]:
        yield "variable", words[words.index("var") + 1]
