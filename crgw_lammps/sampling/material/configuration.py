"""The atoms of a box of whole units, apart from LAMMPS."""

import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from crgw_lammps.errors import CrgwError
from crgw_lammps.sampling.disk import replacing
from crgw_lammps.sampling.material.material import Floats, Material, Repeats


class Configuration(NamedTuple):
    """A periodic box, with its atoms in the order of their ids.

    Attributes:
        cell: (3, 3) its edges, as rows.
        fractions, velocities: (atoms, 3) the fractional coordinates, and the velocities.
        offsets: with molecules, the place of each real atom from its molecule's centre. Then
            `fractions` has a row for each molecule, and `velocities` one for each real atom.
    """

    repeats: Repeats
    cell: Floats
    fractions: Floats
    velocities: Floats
    offsets: Floats | None = None

    @property
    def positions(self) -> Floats:
        return self.fractions @ self.cell

    @property
    def volume_per_atom(self) -> float:
        return float(np.prod(self.cell.diagonal())) / len(self.fractions)

    def by_atom(self, owners: NDArray[np.intp]) -> "Configuration":
        """Returns the real atoms. Each molecule is whole, so some may be outside the box."""
        assert self.offsets is not None
        fractions = self.fractions[owners] + self.offsets @ np.linalg.inv(self.cell)
        return self._replace(fractions=fractions, offsets=None)

    def with_volume(self, volume_per_atom: float) -> "Configuration":
        return self._replace(cell=self.cell * np.cbrt(volume_per_atom / self.volume_per_atom))

    def sheared(self, shear: Floats) -> "Configuration":
        """Returns the same periodic atoms, in a box whose edges are these sums of the old ones."""
        fractions = self.fractions @ np.linalg.inv(shear) % 1
        return self._replace(cell=shear @ self.cell, fractions=fractions)

    def displacements_from(self, earlier: "Configuration") -> Floats:
        """Returns how far the atoms have moved within the box, which must be under half of it."""
        steps = self.fractions - earlier.fractions
        steps -= np.round(steps)
        return (steps - steps.mean(axis=0)) @ self.cell

    def write(self, path: Path) -> None:
        with replacing(path) as draft, draft.open("wb") as file:
            np.savez(file, **{name: x for name, x in self._asdict().items() if x is not None})

    @classmethod
    def read(cls, path: Path) -> "Configuration":
        try:
            with np.load(path) as arrays:
                repeats, *rest = (arrays[name] for name in cls._fields[:-1])
                rest.append(arrays.get("offsets"))
        except (OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile) as error:
            raise CrgwError(
                f"{path} is missing or damaged ({error}); restore it from a copy, or start again "
                "in another folder"
            ) from None
        return cls(tuple(repeats.tolist()), *rest)


def least_tilt(cell: Floats) -> Floats:
    """Returns the shear after which no tilt exceeds half an edge, as LAMMPS's barostats need."""
    shear = np.eye(3)
    for edge, axis in ((2, 1), (2, 0), (1, 0)):
        shear[edge, axis] -= np.round((shear @ cell)[edge, axis] / cell[axis, axis])
    return shear


def ideal_crystal(material: Material, repeats: Repeats, unit_cell: ArrayLike) -> Configuration:
    """Returns the crystal at rest, with each unit stretched to `unit_cell`."""
    shifts = np.indices(repeats).reshape(3, -1).T
    fractions = (shifts[:, None] + np.reshape(material.fractions, (-1, 3))).reshape(-1, 3) / repeats
    cell = np.reshape(unit_cell, (3, 3)) * np.reshape(repeats, (3, 1))
    if not material.owners:
        return Configuration(repeats, cell, fractions, np.zeros_like(fractions))
    offsets = np.tile(np.reshape(material.offsets, (-1, 3)), (len(shifts), 1))
    return Configuration(repeats, cell, fractions, np.zeros_like(offsets), offsets)
