"""Keys of positions, which break ties where an id would make a result depend on the order."""

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.domain.local_domain import LocalDomain


def keys_of_places(domain: LocalDomain, positions: NDArray[np.float64]) -> NDArray[np.int64]:
    """Returns 31 bits that look random for each of (m, 3) positions, whatever its last digits."""
    # The odd shift keeps the planes of a perfect crystal away from where the rounding changes.
    length = domain.spacing or 1.0
    return keys_of_rows(np.floor(domain.box.wrapped(positions + 0.1379 * length) * (4 / length)))


def keys_of_rows(rows: NDArray[np.number]) -> NDArray[np.int64]:
    """Returns 31 bits that look random for each row of whole numbers."""
    mixed = np.zeros(len(rows), np.uint64)
    for column in rows.astype(np.int64).astype(np.uint64).T:
        mixed = (mixed ^ (mixed >> np.uint64(29)) ^ column) * np.uint64(0x9E3779B97F4A7C15)
    return (mixed >> np.uint64(33)).astype(np.int64)
