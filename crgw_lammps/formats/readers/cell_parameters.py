"""A cell from the lengths and angles that a file gives."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.formats.text.source import Source


def cell_of(source: Source, numbers: Sequence[float]) -> NDArray[np.float64]:
    """Makes edges from three lengths and three angles in degrees: a along x, b in the xy plane."""
    from ase.geometry import cellpar_to_cell

    cosines = np.cos(np.radians(numbers[3:]))
    if min(numbers[:3]) < 0 or 1 - cosines @ cosines + 2 * cosines.prod() <= 0:
        listed = " ".join(f"{number:g}" for number in numbers)
        raise source.error(f"no cell has the lengths and angles {listed}; correct them")
    return np.array(cellpar_to_cell(numbers), np.float64)
