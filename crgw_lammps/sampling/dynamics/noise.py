"""Giving each trial its own random numbers. Trials that shared them would not be independent."""

import re
from collections.abc import Sequence

import numpy as np

from crgw_lammps.insitu.binding import Lammps
from crgw_lammps.sampling.dynamics.script import plain_style, words_of

# These tables say how many words after its name a style has its random seed.
_FIX_SEED_OFFSETS = {
    **dict.fromkeys(("ttm", "ttm/grid", "ttm/mod"), 1),
    **dict.fromkeys(("brownian", "brownian/sphere", "brownian/asphere"), 2),
    "wall/reflect/stochastic": 2,
    **dict.fromkeys(("atom/swap", "neighbor/swap", "tfmc"), 3),
    **dict.fromkeys(("langevin", "gjf", "gld", "gle", "ffl", "temp/csvr", "temp/csld"), 4),
    **dict.fromkeys(("bond/swap", "nve/dotc/langevin"), 4),
    "mol/swap": 5,
}
_PAIR_SEED_OFFSETS = {"dpd": 3, "dpd/ext": 3, "dpd/tstat": 4, "dpd/ext/tstat": 4}
# These families of fixes have it so many words after a keyword.
_SEED_AFTER_KEYWORD = {"rigid": ("langevin", 4), "press/langevin": ("temp", 3), "qtb": ("seed", 1)}
_LARGEST_RANDOM_SEED = 800_000_000  # LAMMPS adds the rank, and refuses seeds over 900,000,000.
# These fixes take a new seed as they are, and some would lose a state if they were defined again.
_TAKES_ITS_SEED = re.compile(r"langevin|brownian|tfmc|gjf|gld|gle|ffl|qtb|ttm|rigid|press/")
# These fixes act on the step after their definition, and then every so many steps.
_COUNTS_FROM_DEFINITION = {"atom/swap", "mol/swap", "neighbor/swap"}


def seed_for_lammps(random_seed: int) -> int:
    return random_seed % _LARGEST_RANDOM_SEED + 1


def reseeded(command: str, random_seed: int) -> str:
    """Returns the command with new random seeds, if its style is known to have any."""
    words = words_of(command)
    places = [at for at in _seed_places(words) if at < len(words) and words[at].isdigit()]
    for at in places:
        words[at] = str(seed_for_lammps(int(words[at]) + random_seed))
    return " ".join(words) if places else command


def _seed_places(words: list[str]) -> list[int]:
    if words[0] == "pair_style":  # A hybrid style lists its parts one after another.
        offsets = [_PAIR_SEED_OFFSETS.get(plain_style(word)) for word in words]
        return [at + offset for at, offset in enumerate(offsets) if offset]
    if words[0] != "fix":
        return []
    style = plain_style(words[3])
    for family, (keyword, offset) in _SEED_AFTER_KEYWORD.items():
        if style.startswith(family) and keyword in words[4:]:
            return [words.index(keyword, 4) + offset]
    return [3 + _FIX_SEED_OFFSETS[style]] if style in _FIX_SEED_OFFSETS else []


def may_ignore_its_seed(command: str) -> bool:
    """Returns whether a command with a seed may take its random state from the restart file."""
    words = words_of(command)
    return words[0] == "fix" and not _TAKES_ITS_SEED.match(words[3])


def restart_noise(lammps: Lammps, commands: Sequence[str], random_seed: int) -> None:
    """Gives these commands again, so that their random numbers start from their seeds.

    A fix such as temp/csld prefers the random state in a restart file to its seed, for as long as
    no run has been set up.
    """
    if commands:
        lammps.command("run 0 post no")
    step = lammps.quantity("ntimestep", np.int64)
    for command in commands:
        words, delay = words_of(command), 0
        # If each shot began with a batch of swaps, there would be more than in a plain run.
        if words[0] == "fix" and plain_style(words[3]) in _COUNTS_FROM_DEFINITION:
            delay = random_seed % int(words[4])
        step += delay
        try:
            lammps.command(command)
        finally:
            step -= delay
