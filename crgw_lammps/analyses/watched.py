"""The sizes that the trigger and forward flux sampling can follow, by their word in `watch`."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from crgw_lammps.analyses.base import Analysis

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

LARGEST = "largest"
_TRIGGER = 50
# A nucleus counts its surface too, so an embryo that will dissolve is about twice as large.
_NUCLEUS_TRIGGER = 100


def trigger_size(given: int | None, watch: str) -> int:
    """Returns the size that the user gave the trigger, or else the default for what it watches."""
    if given is not None:
        return given
    return _NUCLEUS_TRIGGER if watch == "nucleus" else _TRIGGER


@dataclass(frozen=True)
class WatchedSize:
    """The size of the largest of the bodies that an analysis finds.

    An analysis offers the word X by declaring the column X, which numbers the bodies and is 0 for
    none, and the totals X_size and X_id, which are the size and the number of the largest.

    Attributes:
        analysis: the name of the analysis.
        log_column: the name that the size has in the log.
        size, numbers, number: the attributes of the result that hold X_size, X and X_id.
    """

    analysis: str
    log_column: str
    size: str
    numbers: str
    number: str

    def of(self, result: Any) -> float:
        return float(getattr(result, self.size))

    def members(self, result: Any) -> NDArray[np.bool_]:
        """Returns (n,) which of this rank's atoms belong to the largest body."""
        numbers = getattr(result, self.numbers)
        return (numbers == getattr(result, self.number)) & (numbers != 0)


class _LargestCluster(WatchedSize):
    def of(self, result: Any) -> float:
        return int(result.largest.size)

    def members(self, result: Any) -> NDArray[np.bool_]:
        return result.clusters == 1


def watched_sizes(analyses: Iterable[Analysis]) -> dict[str, WatchedSize]:
    """Returns the largest cluster, and the sizes that these analyses offer, by word."""
    sizes: dict[str, WatchedSize] = {LARGEST: _LargestCluster("clusters", LARGEST, "", "", "")}
    for analysis in analyses:
        totals = {total.name: total.attribute for total in analysis.totals}
        for column in analysis.columns:
            size, number = f"{column.name}_size", f"{column.name}_id"
            if size in totals and number in totals and not column.parts:
                attributes = totals[size], column.attribute, totals[number]
                sizes[column.name] = WatchedSize(analysis.name, size, *attributes)
    return sizes
