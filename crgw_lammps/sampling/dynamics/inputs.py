"""The files that a script reads, which must stay the same for a whole campaign."""

import hashlib
import re
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from crgw_lammps.errors import CrgwError
from crgw_lammps.sampling.dynamics.script import read_commands, unquoted, words_of

_READS_FILES = re.compile(r"read_.*|.*_coeff|.*_style|molecule|fix|python|variable")
_OF_COMMANDS = "commands:"  # This starts the digest of a script, whose comments may change.


def digests_of_inputs(
    scripts: Iterable[Path], commands: Iterable[str], started: float
) -> dict[str, str]:
    """Returns a digest of each of these scripts, and of each file that the commands name.

    Args:
        started: the `time.time()` at which the script started. Later files are its own output.
    """
    digests = {str(path): _digest(path, is_script=True) for path in scripts}
    for words in map(words_of, commands):
        names = map(unquoted, words[1:]) if _READS_FILES.fullmatch(words[0]) else ()
        digests |= {x: _digest(Path(x)) for x in names if x not in digests and _is_file(x)}
    return {
        name: digest
        for name, digest in digests.items()
        if digest and not started <= Path(name).stat().st_mtime <= time.time()
    }


def changed_inputs(digests: Mapping[str, str]) -> list[str]:
    """Returns the files that are no longer the same. One that shots do not read may be missing."""
    now = {name: _digest(Path(name), x.startswith(_OF_COMMANDS)) for name, x in digests.items()}
    return [name for name, digest in digests.items() if now[name] not in ("", digest)]


def _is_file(word: str) -> bool:
    with suppress(OSError):  # A formula may be too long for the name of a file.
        return Path(word).is_file()
    return False


def _digest(path: Path, is_script: bool = False) -> str:
    """Returns an empty text for a file that cannot be read."""
    try:
        if is_script:
            words = repr([command.split() for command in read_commands(path)])
            return _OF_COMMANDS + hashlib.sha256(words.encode()).hexdigest()
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except (OSError, CrgwError):
        return ""
