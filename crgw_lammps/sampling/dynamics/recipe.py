"""The commands that turn a restart file back into the simulation that a script left behind."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from crgw_lammps.errors import CrgwError
from crgw_lammps.sampling.dynamics.script import words_of

_BEFORE_THE_BOX = {"package", "processors", "newton"}
_FORCES = re.compile(r"(pair|bond|angle|dihedral|improper|kspace)_(style|coeff|modify)")
_SETTINGS = {"special_bonds", "dielectric", "neighbor", "neigh_modify", "comm_style", "comm_modify"}
_SETTINGS |= {"timestep", "run_style", "suffix", "lattice", "region", "molecule"}
_FORMULA_STYLES = {"equal", "atom", "vector", "format", "python"}
# These fixes only look on, and hundreds of trials must not write to their files.
_OBSERVERS = re.compile(r"halt|print|vector|ave/.*|store/.*")
_REFERENCE = re.compile(r"\b([cfv])_(\w+)", re.IGNORECASE)
_KINDS = {"c": "compute", "f": "fix", "v": "variable"}
# These tables say which word of a command is its random seed. The first counts from the start of
# the command, and the second from a keyword.
_RANDOM_SEED_INDEX = {"brownian": 5, "atom/swap": 6, "dpd": 4, "dpd/tstat": 5}
_RANDOM_SEED_INDEX |= dict.fromkeys(("langevin", "gjf", "gld", "gle", "temp/csvr", "temp/csld"), 7)
_RANDOM_SEED_AFTER_KEYWORD = {"rigid": ("langevin", 4), "press/langevin": ("temp", 3)}
_LARGEST_RANDOM_SEED = 800_000_000  # LAMMPS adds the rank, and refuses seeds over 900,000,000.
_THERMOSTATS = re.compile(r"(langevin|gjf|gld|temp/(csvr|csld|berendsen))\b")
_STYLES_WITH_RAMP_KEYWORDS = re.compile(r"nvt|npt|nph|rigid|press/")
_RAMP_KEYWORDS = {"temp", "iso", "aniso", "tri", "x", "y", "z"}
_FEWEST_ANALYSES, _FEWEST_STEPS = 100, 2000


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
    """

    variables: tuple[str, ...]
    before: tuple[str, ...]
    after: tuple[str, ...]
    crgw_args: str
    every: int
    units: str
    atoms: int
    energy: float

    @property
    def segment_length(self) -> int:
        """The number of analyses in a segment, which lets the melt forget its clusters."""
        return max(_FEWEST_ANALYSES, _FEWEST_STEPS // self.every)


def lasting_commands(
    commands: Sequence[str], values: Mapping[str, str], prefix: str
) -> tuple[tuple[str, ...], tuple[str, ...], tuple[str, ...]]:
    """Returns `Recipe.variables`, `before` and `after`: the commands that a shot has to repeat.

    Args:
        commands: all the commands that the script gave to LAMMPS.
        values: the final text of each variable that is not a formula.
        prefix: the start of the names of our own variables, such as "crgw" in v_crgw_label.
    """
    kept: list[list[str]] = []
    variables = {name: ["variable", name, "string", f'"{x}"'] for name, x in values.items()}
    for words in map(words_of, commands):
        if words[0] == "variable" and words[2] in _FORMULA_STYLES:
            variables[words[1]] = words
        elif words[0] == "clear":
            kept = [one for one in kept if one[0] in ("suffix", "python")]
        else:
            kept = _with_command(kept, words)
    needed = _dependencies(kept, variables, prefix)
    kept = [words for words in kept if not _is_optional(words, kept) or _subject(words) in needed]
    for words in kept:
        _refuse_ramp(words)
    once = [words for name, words in variables.items() if ("variable", name) in needed]
    once += [words for words in kept if words[0] == "python"]
    return (
        _lines(once),
        _lines(words for words in kept if words[0] in _BEFORE_THE_BOX),
        _lines(words for words in kept if words[0] not in {*_BEFORE_THE_BOX, "python"}),
    )


def _lines(commands: Iterable[list[str]]) -> tuple[str, ...]:
    return tuple(map(" ".join, commands))


def _subject(words: list[str]) -> tuple[str, str]:
    """Returns what a command is about, such as ("fix", "move") for `fix move` or `unfix move`."""
    return words[0].removeprefix("un").removesuffix("_modify"), "".join(words[1:2])


def _with_command(kept: list[list[str]], words: list[str]) -> list[list[str]]:
    """Returns the commands that are in force once the command `words` has followed `kept`."""
    command = words[0]
    if command in ("fix", "compute", "unfix", "uncompute"):
        others = [one for one in kept if _subject(one) != _subject(words)]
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
    return [one for one in kept if _subject(one) in later]


def _is_optional(words: list[str], kept: list[list[str]]) -> bool:
    """Returns whether a command is about a compute or an observer, which a shot may not need."""
    kind, name = _subject(words)
    definition = next((one for one in kept if one[:2] == [kind, name]), None)
    if definition is None or kind not in ("fix", "compute"):
        return False
    return kind == "compute" or bool(_OBSERVERS.fullmatch(definition[3]))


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


def _refuse_ramp(words: list[str]) -> None:
    if words[0] != "fix":
        return
    starts = [4] if _THERMOSTATS.match(words[3]) else []
    if _STYLES_WITH_RAMP_KEYWORDS.match(words[3]):
        starts += [at + 1 for at, word in enumerate(words) if at > 3 and word in _RAMP_KEYWORDS]
    for start in starts:
        try:
            first, last = map(float, words[start : start + 2])
        except ValueError:
            continue
        if first != last:
            raise CrgwError(
                f"fix {words[1]} goes from {first:g} to {last:g}, and a rate needs steady "
                "conditions; define it again with equal values before the script ends"
            )


def reseeded(command: str, random_seed: int) -> str:
    """Returns the command with a new random seed, if it has one.

    Trials that shared the noise of a thermostat would not be independent. The new seed has no
    effect on a fix that takes its random state from the restart file, such as temp/csld.
    """
    words = words_of(command)
    style = {"fix": words[3:4], "pair_style": words[1:2]}.get(words[0], [""])[0]
    style = re.sub(r"/(omp|kk|gpu|intel|opt)\b.*", "", style)
    index = _RANDOM_SEED_INDEX.get(style)
    for family, (keyword, offset) in _RANDOM_SEED_AFTER_KEYWORD.items():
        if style.startswith(family) and keyword in words[4:]:
            index = words.index(keyword, 4) + offset
    if index is None or index >= len(words) or not words[index].isdigit():
        return command
    words[index] = str((int(words[index]) + random_seed) % _LARGEST_RANDOM_SEED + 1)
    return " ".join(words)
