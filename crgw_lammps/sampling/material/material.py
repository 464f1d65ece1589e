"""What a script says about its material."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Repeats = tuple[int, ...]
UNIT = "unit"  # This names the restart file of one unit.
FOLDER_MARK = "<folder>"  # In a reference, this stands for the folder, which may be moved.


@dataclass(frozen=True)
class Material:
    """What a worker needs besides the restart file of one unit. This is a stored format.

    Attributes:
        variables, before, after: the commands that restore the forces, as in `Recipe`.
        crgw_args: the references and the settings of the labels.
        phases: the names of the references.
        phase: the one that the script's crystal has.
        seen_share: the share of the atoms that `only` leaves.
        cell: the edges of the unit, row by row.
        fractions: the fractional coordinates of its atoms, row by row and by rising id.
        kinds: a number for each of them. Atoms of one kind can trade places.
        mass: the mean mass, in units of energy over a squared velocity.
        unit_density: the mass density, as LAMMPS gives it, of one atom in a unit volume.
        boltzmann: Boltzmann's constant.
        pressure_unit: the pressure of a unit energy in a unit volume.
        cold: a temperature at which the atoms vibrate little. The search starts there.
        inputs: a digest of each file that the script read.
        notes: what the user should know about the script.
        owners: with molecules, the index in `kinds` of each real atom's molecule, by rising id.
        offsets: the place of each of those atoms from its molecule's centre, row by row.
        is_rigid: whether each molecule is a rigid body.
        shake: the words of the script's `fix shake` that follow its id, if it has one.
    """

    variables: tuple[str, ...]
    before: tuple[str, ...]
    after: tuple[str, ...]
    crgw_args: str
    phases: tuple[str, ...]
    phase: str
    seen_share: float
    cell: tuple[float, ...]
    fractions: tuple[float, ...]
    kinds: tuple[int, ...]
    is_triclinic: bool
    units: str
    time_step: float
    mass: float
    unit_density: float
    boltzmann: float
    pressure_unit: float
    inputs: dict[str, str]
    notes: tuple[str, ...]
    cold: float = 0.0
    owners: tuple[int, ...] = ()
    offsets: tuple[float, ...] = ()
    is_rigid: bool = False
    shake: str = ""

    @cached_property
    def spacing(self) -> float:
        return math.cbrt(self.volume_per_atom(self.cell))

    def volume_per_atom(self, cell: tuple[float, ...]) -> float:
        return float(np.prod(np.reshape(cell, (3, 3)).diagonal())) / len(self.kinds)

    def flight_time(self, temperature: float) -> float:
        return self.spacing * math.sqrt(self.mass / (self.boltzmann * temperature))

    def repeats_for(self, *spacings: float) -> Repeats:
        """Returns the units along each edge of a box that is about so many spacings thick."""
        thicknesses = heights_of(np.reshape(self.cell, (3, 3)))
        # Rounding is tilted upwards, as a box that is too thin does more harm than a thick one.
        return tuple(
            max(int(wanted * self.spacing / thickness + 0.7), 1)
            for wanted, thickness in zip(spacings, thicknesses, strict=True)
        )

    def atoms_in(self, repeats: Repeats) -> int:
        return math.prod(repeats) * len(self.kinds)

    def kinds_in(self, repeats: Repeats) -> NDArray[np.int64]:
        return np.tile(self.kinds, math.prod(repeats))


def heights_of(cell: Floats) -> Floats:
    """Returns the distance between each pair of opposite faces."""
    return 1 / np.linalg.norm(np.linalg.inv(cell), axis=0)
