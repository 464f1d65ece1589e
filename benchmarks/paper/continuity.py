"""The distance in a triangular lattice as the radius grows, the centre moves and shear rises."""

from itertools import product

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from crgw_lammps import Environment, distance

ROOT3 = np.sqrt(3)
SMALL, LARGE = (1 + ROOT3) / 2, (2 + ROOT3) / 2
# Unit spacing, with close-packed rows along y.
LATTICE = np.array(list(product(range(-4, 5), repeat=2))) @ [[0, 1], [ROOT3 / 2, 0.5]]
CHANGES = {
    "radius": (SMALL, LARGE, lambda radius: Environment(LATTICE, radius)),
    "shift of the centre": (0, 1, lambda shift: Environment(LATTICE - [0, shift], SMALL)),
    "shear": (0, 4 / (5 * ROOT3), lambda shear: Environment(LATTICE @ [[1, shear], [0, 1]], LARGE)),
}
POINTS = 2001


def draw() -> Figure:
    figure, panels = plt.subplots(1, 3, figsize=(11, 3.4))
    for panel, (name, (first, last, changed)) in zip(panels, CHANGES.items(), strict=True):
        amounts = np.linspace(first, last, POINTS)
        series = [changed(amount) for amount in amounts]
        crossings = np.diff([environment.inside for environment in series], axis=0).any(axis=1)
        places = (amounts[:-1] + amounts[1:])[crossings] / 2
        print(f"{name}: atoms cross the boundary at {places.round(3).tolist()}")
        for place in places:
            panel.axvline(place, color="0.7", linestyle=":")
        for label, pinned, style in (("pinned centres", True, "C0-"), ("free", False, "C1--")):
            values = np.array([distance(series[0], y, pin_centres=pinned).value for y in series])
            panel.plot(amounts, values, style, label=label)
            print(
                f"  {label}: peak {values.max():.3f} at {amounts[values.argmax()]:.3f}, ends at "
                f"{values[-1]:.3f}, largest step {np.abs(np.diff(values)).max():.3f}"
            )
        panel.set_xlabel(name)
    panels[0].set_ylabel("distance from the start")
    panels[0].legend(loc="upper left")
    return figure
