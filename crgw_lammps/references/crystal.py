"""A reference crystal, as given, before anything is derived from it."""

from collections.abc import Set
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

# The species that a site accepts: elements, type labels or type numbers. Empty means any.
Occupants = frozenset[str]


@dataclass(frozen=True, eq=False)
class Crystal:
    """The atoms of one cell.

    Attributes:
        name: the name of the phase.
        lattice: (k, 3) translations: three for a solid, two for a sheet, none for a finite motif.
        positions: (n, 3) Cartesian. A motif's centre comes first.
        occupants: the species that each position accepts.
        notes: what the user should know about the file that it came from.
        orientations: (n, LANES) if the positions are the centres of molecules whose orientations
            count, as `multipoles.py` has them.
        contact: the longest distance between the centres of two molecules that touch; 0 for atoms.
    """

    name: str
    lattice: NDArray[np.float64]
    positions: NDArray[np.float64]
    occupants: tuple[Occupants, ...]
    notes: tuple[str, ...] = ()
    orientations: NDArray[np.float32] | None = None
    contact: float = 0.0

    @property
    def species(self) -> frozenset[str]:
        return frozenset().union(*self.occupants)

    def showing_only(self, visible: Set[str]) -> "Crystal":
        """Returns the crystal without the sites of other species.

        It stays whole if no site would be left, or if a motif would lose its centre.
        """
        kept = [k for k, one in enumerate(self.occupants) if not one or not one.isdisjoint(visible)]
        if len(kept) in (0, len(self.occupants)) or (not len(self.lattice) and kept[0]):
            return self
        occupants = tuple(self.occupants[index] for index in kept)
        orientations = None if self.orientations is None else self.orientations[kept]
        positions = self.positions[kept]
        return replace(self, positions=positions, occupants=occupants, orientations=orientations)

    def with_any_species(self) -> "Crystal":
        return replace(self, occupants=(frozenset(),) * len(self.occupants), orientations=None)

    @property
    def is_flat(self) -> bool:
        """Whether it lies in the xy plane, and so can serve a 2D simulation."""
        heights = np.concatenate([self.positions[:, 2] - self.positions[0, 2], self.lattice[:, 2]])
        return bool(np.abs(heights).max() <= 1e-6 * np.abs([*self.positions, *self.lattice]).max())
