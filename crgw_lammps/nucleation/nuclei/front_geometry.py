"""Notes for a crystal whose front does not move as its radius does.

A velocity follows from the size alone, on the assumption of a free slab, cylinder or ball. The
centre and the radius of gyration tell when that is wrong.
"""

import numpy as np

from crgw_lammps.nucleation.nuclei.histories import History

# The centre of a slab with one front moves as far as its radius changes. With two, it stays.
_LEAST_SHIFT = 0.5
# The square of the gyration changes by this share of that of the radius, if the body is round.
_ROUND_SHARES = {"ball": 3 / 5, "cylinder or disc": 1 / 2}
_MOST_SPREADING = 1.5


def one_front_notes(slab: History, rows: np.ndarray) -> list[str]:
    """Returns a note if a slab that is not on the substrate grows or melts on one side."""
    radii, steps = slab.radii[rows], np.diff(slab.centres[rows], axis=0)
    # A step longer than the radius is one across a periodic face.
    is_inside = np.linalg.norm(steps, axis=1) < radii[1:]
    shift, change = np.linalg.norm(steps[is_inside].sum(axis=0)), np.diff(radii)[is_inside].sum()
    note = (
        "its centre moves along with its surface, as when only one face meets the melt; if so, "
        "that front has twice this velocity"
    )
    return [note] if shift > _LEAST_SHIFT * abs(change) else []


def spreading_notes(seed: History, rows: np.ndarray, dimensions: int) -> list[str]:
    """Returns a note if a seed does not gain or lose its atoms where a round one would."""
    body = "ball" if dimensions == 3 and seed.shapes[rows[0]] == "compact" else "cylinder or disc"
    round_change, change = (
        np.polyfit(seed.times[rows], np.square(lengths[rows]), 1)[0]
        for lengths in (seed.radii, seed.gyrations)
    )
    note = (
        f"it does not keep the shape of a {body}, as in a pore, a plate or a needle, so its front "
        "may move several times faster than this radius"
    )
    spreading = change / round_change / _ROUND_SHARES[body]
    return [] if 1 / _MOST_SPREADING <= spreading <= _MOST_SPREADING else [note]
