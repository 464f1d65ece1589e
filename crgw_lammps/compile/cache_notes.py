"""What the cache tells the user: each thing once, and from one rank."""

import os
import sys
from contextlib import suppress

# MPI may not have started yet, so the rank is read from the launcher's environment variables.
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID")
_told: set[str] = set()


def is_first_rank() -> bool:
    return next(filter(None, map(os.environ.get, _RANKS)), "0") == "0"


def note_once(topic: str, text: str) -> None:
    if topic not in _told and is_first_rank():
        _told.add(topic)
        say(f"note: {text}")


def say(text: str) -> None:
    with suppress(OSError):  # The job's output may be on the disk that is full.
        print(f"crgw: {text}", file=sys.stderr, flush=True)
