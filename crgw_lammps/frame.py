"""The atoms of one instant, whatever they came from."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

MAX_TYPE = 100_000


@dataclass(frozen=True)
class Frame:
    """A configuration or, under MPI, one rank's share of it.

    Attributes:
        positions: (n, 3) Cartesian coordinates, which may lie outside the cell.
        cell: (3, 3) edge vectors as rows. Those of non-periodic sides may be zero.
        periodic: whether each edge vector is a translation of the system.
        types: (n,) atom types, from 1 to MAX_TYPE.
        ids: (n,) atom ids.
        origin: the corner of the cell.
        type_names: the element or type label of each type that has one.
        type_masses: the mass of each type that has one, in atomic mass units.
        shared_types: for a type that stands for a shared crystal site, all of its elements.
        dimension: 2 when z is to be ignored.
        step: the time step, if known.
        time: the simulated time, if known.
        is_numbered_by_mass: whether the file had only masses, so that its type numbers are ours.
        other_columns: further per-atom numbers or words from the file, if they were asked for.
        notes: what the user should know about how the file was read.
        non_elements: the type names that stand for virtual sites or beads, whatever they look like.
        molecules: (n,) the molecule id of each atom, with 0 for none as in LAMMPS. It is None if
            the format has no such ids, and bond lengths may then tell.
    """

    positions: NDArray[np.float64]
    cell: NDArray[np.float64]
    periodic: tuple[bool, bool, bool]
    types: NDArray[np.int32]
    ids: NDArray[np.int64]
    origin: NDArray[np.float64] = field(default_factory=lambda: np.zeros(3))
    type_names: Mapping[int, str] = field(default_factory=dict)
    type_masses: Mapping[int, float] = field(default_factory=dict)
    shared_types: Mapping[int, tuple[str, ...]] = field(default_factory=dict)
    dimension: int = 3
    step: int | None = None
    time: float | None = None
    is_numbered_by_mass: bool = False
    other_columns: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    non_elements: frozenset[str] = frozenset()
    molecules: NDArray[np.integer] | None = None

    def __len__(self) -> int:
        return len(self.positions)

    def of_atoms(self, is_kept: NDArray[np.bool_]) -> "Frame":
        """With only some of its atoms, and none of the other columns."""
        arrays = {name: getattr(self, name)[is_kept] for name in ("positions", "types", "ids")}
        molecules = None if self.molecules is None else self.molecules[is_kept]
        return replace(self, **arrays, molecules=molecules, other_columns={})
