"""A local atomic environment: the atoms in a sphere, or in a circle."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from crgw_lammps.errors import CrgwError

# Rounding may move an atom off the centre, or past the boundary, by this share of the radius.
_ROUNDING = 1e-9


@dataclass(frozen=True, init=False, eq=False)
class Environment:
    """The atoms around a point, which need not be an atom itself.

    Atoms beyond the radius keep their index but are absent: they are never matched and cost
    nothing. The arrays are read-only copies.

    Attributes:
        positions: (n, 2) or (n, 3), relative to the centre of the region. n may be 0.
        radius: the radius of the region.
        species: (n,) integers or strings; all 0 by default. Only equal species are matched.

    Example:
        >>> Environment([[0, 0, 0], [1, 0, 0], [3, 0, 0]], radius=2).inside.tolist()
        [True, True, False]
    """

    positions: NDArray[np.float64]
    radius: float
    species: NDArray[Any]

    def __init__(
        self, positions: ArrayLike, radius: float, species: ArrayLike | None = None
    ) -> None:
        object.__setattr__(self, "positions", _checked_positions(positions))
        object.__setattr__(self, "radius", positive_number("radius", radius))
        object.__setattr__(self, "species", _checked_species(species, len(self)))
        if len(self) > 1 and not self.inside.any():
            raise CrgwError(
                f"none of the {len(self)} atoms lies within the radius {self.radius:g}; give "
                "positions relative to the centre of the region, in the units of the radius"
            )

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def inside(self) -> NDArray[np.bool_]:
        """(n,) whether each atom lies in the region."""
        return np.linalg.norm(self.positions, axis=1) <= self.radius * (1 + _ROUNDING)

    @property
    def boundary_distances(self) -> NDArray[np.float64]:
        """(n,) how far each atom must move to leave the region: the paper's lambda."""
        return np.maximum(self.radius - np.linalg.norm(self.positions, axis=1), 0.0)

    @property
    def centre_atom(self) -> int | None:
        """The index of the atom at the centre, if there is one."""
        at_centre = np.linalg.norm(self.positions, axis=1) <= self.radius * _ROUNDING
        return int(at_centre.argmax()) if at_centre.any() else None


def positive_number(name: str, value: Any) -> float:
    """Returns `value` as a float, and refuses it unless it is finite and above 0."""
    if not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise CrgwError(f"{name} must be a finite number above 0, not {value!r}")
    return float(value)


def _checked_positions(positions: ArrayLike) -> NDArray[np.float64]:
    try:
        array = np.array(positions, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise CrgwError(f"positions must be rows of 2 or 3 numbers: {error}") from None
    if array.shape == (0,):
        array = array.reshape(0, 3)
    if array.ndim != 2 or array.shape[1] not in (2, 3):
        raise CrgwError(f"positions must have the shape (n, 2) or (n, 3), not {array.shape}")
    if not np.isfinite(array).all():
        atom = np.isfinite(array).all(axis=1).argmin()
        raise CrgwError(f"positions must be finite, but atom {atom} is at {array[atom].tolist()}")
    array.flags.writeable = False
    return array


def _checked_species(species: ArrayLike | None, count: int) -> NDArray[Any]:
    array = np.zeros(count, np.int64) if species is None else np.array(species)
    if array.shape != (count,):
        raise CrgwError(
            f"species must list one entry for each of the {count} atoms, not shape {array.shape}"
        )
    if array.dtype.kind == "O":
        array = np.array(array.tolist())
    # Columns read from text files hold their whole numbers as floats.
    if array.dtype.kind == "f" and np.isfinite(array).all() and not (array % 1).any():
        array = array.astype(np.int64)
    if array.dtype.kind not in "biuU":
        raise CrgwError(f"species must be integers or strings, not {array.dtype} values")
    array.flags.writeable = False
    return array
