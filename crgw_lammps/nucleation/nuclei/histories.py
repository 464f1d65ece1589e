"""The life of each nucleus, from the rows of a list of nuclei."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.nucleation.first_passage import Floats

Origin = Literal["present", "born", "split"]
Fate = Literal["lasted", "merged", "dissolved", "lost"]


class Meeting(NamedTuple):
    """A nucleus merges into its partner, or splits from it.

    Attributes:
        time: that of the first row after the event.
        row: its own last row before it merged, or its first after it split.
    """

    event: str
    time: float
    row: int
    partner: int


@dataclass(frozen=True)
class History:
    """One nucleus, from its first row to its last. It has no rows while it is part of another.

    Attributes:
        name: that of the run.
        times, sizes, centres, gyrations, radii, shapes, contacts: one for each of its rows.
        origin: "present" if it was there in the first row.
        parent: the nucleus that it split from, or 0.
        fate: "lost" if its rows stop with no event, as when a resumed run numbers afresh.
        merged_into: the nucleus that took it up, or 0.
        ended_at: the time of the first row without it, if it merged or dissolved.
        phases: how many of its atoms had each phase when it was largest.
        meetings: each time that it merged into another nucleus or split from one.
    """

    name: str
    number: int
    times: Floats
    sizes: Floats
    centres: Floats
    gyrations: Floats
    radii: Floats
    shapes: NDArray[np.str_]
    contacts: Floats
    origin: Origin
    parent: int
    fate: Fate
    merged_into: int
    ended_at: float | None
    phases: dict[str, int]
    meetings: tuple[Meeting, ...]

    @property
    def peak(self) -> float:
        """Its largest size."""
        return float(self.sizes.max())

    @property
    def returns(self) -> list[int]:
        """The rows in which it is on its own again after a merge."""
        return [one.row for one in self.meetings if one.event == "split" and one.row]


def histories_of(name: str, columns: dict[str, np.ndarray], times: Floats) -> list[History]:
    """Returns the histories, the largest first. The column "row" gives the place in `times`."""
    order = np.lexsort((-columns["size"], columns["row"], columns["nucleus"]))
    columns = {key: column[order] for key, column in columns.items()}
    is_first = np.isin(columns["event"], ("born", "split"))
    is_first[1:] |= np.diff(columns["row"]) != 1
    is_first[1:] |= columns["size"][:-1] == 0
    # A nucleus that merges and parts again gets its number back.
    is_first[1:] &= (columns["event"][:-1] != "merged") | (columns["event"][1:] != "split")
    is_first[1:] |= np.diff(columns["nucleus"]) != 0
    is_first[:1] = True
    # The rows may begin just as a nucleus merges. Its history then starts where it parts again.
    is_first[1:] |= is_first[:-1] & (columns["size"][:-1] == 0)
    starts = np.flatnonzero(is_first)
    histories = [
        _history(name, {key: column[start:stop] for key, column in columns.items()}, times)
        for start, stop in zip(starts, [*starts[1:], len(order)], strict=False)
        if columns["size"][start] > 0
    ]
    return sorted(histories, key=lambda history: -history.peak)


def _history(name: str, life: dict[str, np.ndarray], times: Floats) -> History:
    rows, events, partners = life["row"], life["event"], np.nan_to_num(life["partner"])
    has_ended = life["size"][-1] == 0
    alive = life["size"] > 0
    own_rows = np.cumsum(alive) - 1
    origin: Origin = "present" if rows[0] == 0 else "split" if events[0] == "split" else "born"
    fate: Fate = "lasted" if rows[-1] == len(times) - 1 else "lost"
    if has_ended:
        fate = "merged" if events[-1] == "merged" else "dissolved"
    peak = life["size"].argmax()
    return History(
        name=name,
        number=int(life["nucleus"][0]),
        times=times[rows[alive]],
        sizes=life["size"][alive],
        centres=np.column_stack([life[axis][alive] for axis in "xyz"]),
        gyrations=life["gyration"][alive],
        radii=life["radius"][alive],
        shapes=life["shape"][alive],
        contacts=life["contact"][alive],
        origin=origin,
        parent=int(partners[0]) if origin == "split" else 0,
        fate=fate,
        merged_into=int(partners[-1]) if fate == "merged" else 0,
        ended_at=float(times[rows[-1]]) if has_ended else None,
        phases={
            key.removeprefix("count_"): int(column[peak])
            for key, column in life.items()
            if key.startswith("count_") and np.isfinite(column[peak])
        },
        meetings=tuple(
            Meeting(str(events[k]), float(times[rows[k]]), int(own_rows[k]), int(partners[k]))
            for k in np.flatnonzero(np.isin(events, ("merged", "split")))
        ),
    )
