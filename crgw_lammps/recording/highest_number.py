"""The highest number that a log and its lists have given out, so that none is given twice."""

import csv
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from crgw_lammps.recording.log_header import our_spelling


def highest_number(paths: Iterable[Path], column: str) -> int:
    """Returns the highest whole number in this column of any of these files, or 0."""
    highest = 0
    for path in paths:
        with path.open(newline="", errors="replace") as file:
            rows = csv.reader(file)
            if column not in (names := our_spelling(next(rows, []))):
                continue
            place = names.index(column)
            for row in rows:
                with suppress(IndexError, ValueError):  # The field may be empty.
                    highest = max(highest, int(row[place]))
    return highest
