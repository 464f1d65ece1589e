"""How fast the front of a slab or a seed moves, over a stretch in which that has a meaning."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from crgw_lammps.nucleation.first_passage import Floats
from crgw_lammps.nucleation.growth import NUCLEUS_ATOMS
from crgw_lammps.nucleation.nuclei.drift_fit import fit_change, fit_velocity
from crgw_lammps.nucleation.nuclei.front_geometry import one_front_notes, spreading_notes
from crgw_lammps.nucleation.nuclei.histories import History
from crgw_lammps.nucleation.rate import Estimate

FEWEST_ROWS = 8
# A front takes up and sheds embryos all the time. Only a piece of this share breaks a stretch.
_LEAST_PIECE = 0.05
_FULL_BOX = 0.8
_MOST_CHANGES = 3  # From compact to rod, slab and bulk.
_LEAST_GAP = 4  # In atomic spacings. Two fronts that are nearer feel each other.
_SURE, _LEAST_CHANGE = 0.99, 0.2
_STALLED, _BEFORE_STALL = 0.2, 0.8


@dataclass(frozen=True)
class Velocity:
    """The velocity of one front in distance units per unit of the clock. It is negative in melting.

    Attributes:
        name, number: the run and the nucleus.
        fronts: 2 for a free slab, 1 for one on the substrate, and None for a curved front.
        first_time, last_time, first_radius, last_radius, rows: the stretch that was fitted.
        notes: reasons to doubt it.
    """

    name: str
    number: int
    shape: str
    fronts: int | None
    velocity: Estimate
    first_time: float
    last_time: float
    first_radius: float
    last_radius: float
    rows: int
    notes: tuple[str, ...]


def front_velocity(
    seed: History, others: Sequence[History], atoms: float, spacing: float, dimensions: int
) -> Velocity | None:
    """Returns the velocity, or None if no stretch is long enough.

    Args:
        others: the histories of the same run, for their merges and splits.
        atoms: in the box.
        spacing: the mean distance between atoms.
    """
    stretches = _stretches(seed, others, _has_room(seed, atoms, spacing))
    if not stretches:
        return None
    # Later shapes come from the periodic box, so the first is the one that was meant.
    shape = str(seed.shapes[stretches[0][0]])
    rows = max((rows for rows in stretches if seed.shapes[rows[0]] == shape), key=len)
    notes = []
    if moving := _rows_before_stall(seed.times[rows], seed.radii[rows]):
        rows = rows[:moving]
        notes.append(
            f"growth all but stopped near {seed.peak:.0f} atoms, as when the melt is used up or "
            "has warmed, so only the part before is fitted"
        )
    times, radii = seed.times[rows], seed.radii[rows]
    is_on_wall = np.mean(seed.contacts[rows] > 0) > 0.5
    fronts = None if shape != "slab" else 1 if is_on_wall else 2
    positions = 2 * radii if fronts == 1 else radii
    velocity = fit_velocity(times, positions)
    if change := _sure_change(times, positions, velocity):
        notes.append(
            f"the velocity is not constant, but goes from about {velocity.value - change / 2:.2g} "
            f"to {velocity.value + change / 2:.2g}; the value is its mean over the stretch"
        )
    if not fronts:
        notes += _of_curved_front(velocity, change, is_on_wall)
    elif fronts == 1:
        notes.append(
            "it touches the substrate, so it is taken to have one front; if both its faces meet "
            "the melt, halve the velocity"
        )
    if fronts != 1 and velocity.low * velocity.high > 0:
        notes += one_front_notes(seed, rows) if fronts else spreading_notes(seed, rows, dimensions)
    if seed.shapes[0] not in (shape, "bulk"):
        notes.append(f"it began as {seed.shapes[0]}, but only as {shape} did it last long enough")
    if 2 * len(rows) < len(seed.times) and (flicker := shape_notes(seed)):
        notes += flicker
    elif rows[-1] + 1 < len(seed.times) and (after := seed.shapes[rows[-1] + 1]) != shape:
        notes.append(f"the fit ends where its shape changes to {after}")
    return Velocity(
        name=seed.name,
        number=seed.number,
        shape=shape,
        fronts=fronts,
        velocity=velocity,
        first_time=float(times[0]),
        last_time=float(times[-1]),
        first_radius=float(radii[0]),
        last_radius=float(radii[-1]),
        rows=len(rows),
        notes=tuple(notes),
    )


def shape_notes(seed: History) -> list[str]:
    """Returns a note if the shape goes back and forth, which leaves only short stretches."""
    changes = np.count_nonzero(seed.shapes[1:] != seed.shapes[:-1])
    note = (
        f"its shape changes {changes} times, as it touches its periodic images on and off, so at "
        "most a part of its growth can be fitted; use a larger box"
    )
    return [note] if changes > _MOST_CHANGES else []


def _has_room(seed: History, atoms: float, spacing: float) -> np.ndarray:
    """Says for each row whether there is enough of both crystal and melt for a front to move."""
    share = seed.sizes / atoms
    thickness = 2 * seed.radii
    gap = thickness * (1 / share - 1)
    is_wide = np.minimum(gap, thickness * (1 + (seed.contacts > 0))) >= _LEAST_GAP * spacing
    has_room = (seed.sizes >= NUCLEUS_ATOMS) & (share <= _FULL_BOX) & np.isfinite(seed.radii)
    return has_room & (seed.shapes != "bulk") & (is_wide | (seed.shapes != "slab"))


def _stretches(seed: History, others: Sequence[History], has_room: np.ndarray) -> list[np.ndarray]:
    """Returns the long runs of rows with room, one shape, and no merge or split."""
    is_on_wall = (seed.shapes == "slab") & (seed.contacts > 0)
    is_new = np.zeros(len(seed.times), bool)
    for state in (seed.shapes, is_on_wall, has_room):
        is_new[1:] |= state[1:] != state[:-1]
    is_new[seed.returns] = True
    for other in others:
        for _, time, row, partner in other.meetings:
            if partner == seed.number:
                is_new |= (seed.times == time) & (other.sizes[row] >= _LEAST_PIECE * seed.sizes)
    ends = [0, *np.flatnonzero(is_new), len(is_new)]
    return [
        np.arange(start, stop)
        for start, stop in pairwise(ends)
        if stop - start >= FEWEST_ROWS and has_room[start]
    ]


def _rows_before_stall(times: Floats, radii: Floats) -> int | None:
    """Returns how many rows come well before growth stops, if it surely does.

    With a wall, a solvent or a free surface, the melt runs out before the crystal fills the box.
    """
    level = np.median(radii[-FEWEST_ROWS:])
    rise = level - radii[0]
    moving, arrived = (int(np.argmax(radii >= radii[0] + x * rise)) for x in (_BEFORE_STALL, 1))
    if rise <= 0 or min(moving, len(radii) - arrived) < FEWEST_ROWS:
        return None
    early = fit_velocity(times[:moving], radii[:moving])
    late = fit_velocity(times[arrived:], radii[arrived:])
    return moving if early.low > 0 and late.high < _STALLED * early.value else None


def _sure_change(times: Floats, positions: Floats, velocity: Estimate) -> float | None:
    change = fit_change(times, positions, _SURE)
    is_large = abs(change.value) > _LEAST_CHANGE * abs(velocity.value)
    return change.value if is_large and change.low * change.high > 0 else None


def _of_curved_front(velocity: Estimate, change: float | None, is_on_wall: bool) -> list[str]:
    # A seed that leaves its critical size starts slowly and gains speed, whichever way it goes.
    has_slow_start = change is not None and change * velocity.value > 2 / 3 * velocity.value**2
    notes = [
        "it is near its critical size, at least at first, where a seed hardly moves; the velocity "
        "is far from that of a flat front"
        if velocity.low <= 0 <= velocity.high or has_slow_start
        else "a curved front grows more slowly and melts faster than a flat one, so the velocity "
        "holds only for these radii"
    ]
    if is_on_wall:
        notes.append(
            "it touches the substrate, so its radius is that of a free body of equal size, and "
            "the true front moves at another speed"
        )
    return notes
