"""The text of the lists that analyses write, such as that of the grains."""

import math
from collections.abc import Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from crgw_lammps.analyses import Analysis, Listing
from crgw_lammps.formats.writers.csv_rows import csv_text
from crgw_lammps.parallel.ranks import Ranks
from crgw_lammps.result import Result


def list_columns(listing: Listing, phases: Sequence[str]) -> list[str]:
    return ["step", *listing.all_columns(phases)]


def path_beside(log: Path, listing: Listing) -> Path:
    """Returns where a list goes by default outside LAMMPS, such as crgw.grains.csv."""
    return log.parent / f"{log.stem}.{listing.ending}"


def list_text(
    analysis: Analysis, listing: Listing, result: Result, ranks: Ranks, first: Sequence[Any]
) -> bytes:
    """Returns one frame's rows, sorted, on the first rank. All ranks must call it.

    Args:
        first: the fields that start each row, of which the last is the step.
    """
    if listing.file_format:
        value = getattr(result, listing.attribute)
        return b"" if ranks.rank else listing.file_format.text(value, first[-1])
    rows: list[tuple[Any, ...]] = []
    own = map(tuple, analysis.rows_of(listing, getattr(result, listing.attribute), result.phases))
    if not listing.is_on_every_rank:
        ranks.send_to_first(list(own), rows.extend)
    elif ranks.rank == 0:
        rows.extend(own)
    rows.sort(key=listing.sort_key or _by_value)
    return csv_text([*first, *(_field(x, listing.digits) for x in row)] for row in rows)


def _by_value(row: tuple[Any, ...]) -> list[tuple[int, Any]]:
    """Numbers come before NaN, which Python cannot order, and that before text."""
    return [
        (2, str(x)) if not isinstance(x, Real) else (1, 0) if math.isnan(x) else (0, x) for x in row
    ]


def _field(value: Any, digits: int) -> Any:
    if isinstance(value, bool | np.bool_):
        return int(value)
    if not isinstance(value, float | np.floating):
        return value
    # An id that shares an array with real numbers must keep all its digits.
    is_long_id = 10**digits <= abs(float(value)) < 2**53 and float(value).is_integer()
    return int(value) if is_long_id else f"{value:.{digits}g}"
