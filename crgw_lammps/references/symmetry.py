"""Which positions of a crystal are distinct, and which rotations leave it alone."""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.errors import CrgwError
from crgw_lammps.references.crystal import Crystal
from crgw_lammps.references.motif import is_piece_of_crystal, motif_rotations

MAX_ATOMS = 100_000
MAX_SITES = 100
# This share of the mean atomic spacing is loose enough for rounded files and minimised cells, and
# is far below any difference that could be seen through thermal motion.
_TOLERANCE = 0.015
_WIDEST_SPACING = 4  # No crystal is so open that its mean spacing is this many bonds.
_SHORTEST_BOND = 0.3  # No atoms are this close, in angstroms or in reduced units.
_QUICK_FOR_SPGLIB = 300  # spglib is quick for a primitive cell of up to this many atoms.
_OVERLAP = "has atoms on top of each other, so remove the duplicates"

_Reduction = tuple[Crystal, list[list[int]], NDArray[np.float64]]
# A small cell is reduced to check that it is no snapshot, and its sites need the same answer.
_reductions: WeakKeyDictionary[Crystal, _Reduction] = WeakKeyDictionary()


def reduce_by_symmetry(crystal: Crystal) -> _Reduction:
    """Returns the primitive cell, its groups of equivalent atoms, and its (k, 3, 3) rotations."""
    if len(crystal.positions) > MAX_ATOMS:
        raise snapshot_error(
            crystal, f"holds {len(crystal.positions):,} atoms and the limit is {MAX_ATOMS:,}"
        )
    if len(crystal.lattice) == 0:
        return crystal, [[0]], _checked_motif_rotations(crystal)
    if crystal not in _reductions:
        _reductions[crystal] = _reduce_periodic(crystal)
    return _reductions[crystal]


def _reduce_periodic(crystal: Crystal) -> _Reduction:
    import spglib

    kinds = list(dict.fromkeys(crystal.occupants))
    given, spacing = _for_spglib(crystal, [kinds.index(one) for one in crystal.occupants])
    options = {"to_primitive": True, "no_idealize": True}
    primitive = _call_spglib(spglib.standardize_cell, crystal, given, spacing, **options)
    symmetry = _call_spglib(spglib.get_symmetry_dataset, crystal, primitive, spacing)
    cell, fractions, numbers = primitive
    orbits: dict[int, list[int]] = {}
    for position in np.argsort(numbers, kind="stable"):
        orbits.setdefault(symmetry.equivalent_atoms[position], []).append(int(position))
    if len(orbits) > MAX_SITES:
        raise _too_many_sites(crystal, str(len(orbits)))
    occupants = tuple(kinds[number] for number in numbers)
    reduced = replace(crystal, lattice=cell, positions=fractions @ cell, occupants=occupants)
    if len(crystal.lattice) == 2:
        reduced = _as_sheet(crystal, reduced)
    return reduced, list(orbits.values()), _cartesian(cell, symmetry.rotations)


def standard_cell(crystal: Crystal) -> tuple[NDArray[np.float64], int]:
    """Returns the conventional edges of a solid, in its own axes, and its space group's number."""
    import spglib

    kinds = list(dict.fromkeys(crystal.occupants))
    given, spacing = _for_spglib(crystal, [kinds.index(one) for one in crystal.occupants])
    symmetry = _call_spglib(spglib.get_symmetry_dataset, crystal, given, spacing)
    return np.linalg.inv(symmetry.transformation_matrix).T @ given[0], int(symmetry.number)


class Parent(NamedTuple):
    """The more symmetric crystal that one nearly is.

    Attributes:
        rotations: (k, 3, 3) its point group.
        moves: (n, 3) from each position to its place there.
        stretch: (3, 3) the strain that follows those moves.
    """

    rotations: NDArray[np.float64]
    moves: NDArray[np.float64]
    stretch: NDArray[np.float64]


def parent_of(crystal: Crystal, tolerance: float) -> Parent:
    """Averages a primitive cell over the operations that it has if its atoms may move so far."""
    cell, fractions, found = _operations(crystal, tolerance / _TOLERANCE)
    moves, turns = np.zeros_like(fractions), np.unique(found["rotations"], axis=0)
    for rotation, shift in zip(found["rotations"], found["translations"], strict=True):
        gaps = (fractions @ rotation.T + shift) - fractions[:, None]
        gaps -= gaps.round()
        nearest = gaps[np.arange(len(gaps)), np.linalg.norm(gaps @ cell, axis=2).argmin(axis=1)]
        moves += nearest - nearest.mean(axis=0)
    metric, inverse = (
        (turns.swapaxes(1, 2) @ cell @ cell.T @ turns).mean(axis=0),
        np.linalg.inv(cell),
    )
    stretch = stretch_with(inverse @ metric @ inverse.T)
    return Parent(
        _cartesian(cell @ stretch, turns), moves @ cell / len(found["rotations"]), stretch
    )


def symmetry_operations(crystal: Crystal) -> Iterator[tuple[NDArray[np.float64], NDArray[np.intp]]]:
    """Yields the rotation of each operation on a small cell, and where it takes each position."""
    cell, fractions, found = _operations(crystal, closed_cell(crystal)[1])
    for rotation, shift in zip(found["rotations"], found["translations"], strict=True):
        gaps = (fractions @ rotation.T + shift)[:, None] - fractions
        images = np.linalg.norm((gaps - gaps.round()) @ cell, axis=2).argmin(axis=1)
        yield _cartesian(cell, rotation), images


def _operations(
    crystal: Crystal, spacing: float
) -> tuple[NDArray[np.float64], NDArray[np.float64], Any]:
    """Returns a small cell's edges, its fractional positions, and spglib's operations on those."""
    import spglib

    kinds, (cell, _) = list(dict.fromkeys(crystal.occupants)), closed_cell(crystal)
    fractions = crystal.positions @ np.linalg.inv(cell)
    given = cell, fractions, [kinds.index(one) for one in crystal.occupants]
    return cell, fractions, _call_spglib(spglib.get_symmetry, crystal, given, spacing)


def stretch_with(metric: NDArray[np.float64]) -> NDArray[np.float64]:
    """Returns the symmetric matrix whose square is a metric."""
    squares, directions = np.linalg.eigh(metric)
    return np.array(directions * np.sqrt(squares) @ directions.T)


def _cartesian(cell: NDArray[np.float64], rotations: NDArray[np.integer]) -> NDArray[np.float64]:
    """Returns the nearest true rotations, since a cell is symmetric only within the tolerance."""
    left, _, right = np.linalg.svd(cell.T @ rotations @ np.linalg.inv(cell.T))
    return np.array(left @ right)


def _checked_motif_rotations(crystal: Crystal) -> NDArray[np.float64]:
    """Returns a motif's rotations. A large one must be symmetric, or cut from a crystal."""
    count, rotations = len(crystal.positions), motif_rotations(crystal, 2 * _TOLERANCE)
    is_in_doubt = count > MAX_SITES * len(rotations)
    if is_in_doubt and not is_piece_of_crystal(crystal, 2 * _TOLERANCE):
        raise snapshot_error(crystal, f"has no cell, and its {count:,} atoms are in no exact order")
    return rotations


def _for_spglib(crystal: Crystal, numbers: list[int]) -> tuple[Any, float]:
    """Returns a cell that spglib can deal with quickly, and the atomic spacing."""
    cell, spacing = closed_cell(crystal)
    if len(numbers) <= MAX_SITES:
        return (cell, crystal.positions @ np.linalg.inv(cell), numbers), spacing
    import spglib

    from crgw_lammps.references.repeats import PeriodicAtoms, folded, has_rotations

    atoms = PeriodicAtoms.in_short_cell(cell, crystal.positions, np.array(numbers))
    bonds = atoms.bonds()
    # Vacuum around the atoms must not loosen the tolerance.
    spacing = min(spacing, _WIDEST_SPACING * float(np.median(bonds)))
    if bonds.min() <= _TOLERANCE * spacing:
        raise snapshot_error(crystal, _OVERLAP)
    atoms = folded(atoms, _TOLERANCE * spacing)
    if len(atoms) > _QUICK_FOR_SPGLIB:
        bare = _call_spglib(spglib.get_symmetry, crystal, (atoms.cell, [[0, 0, 0]], [0]), spacing)
        rotations = atoms.cell.T @ bare["rotations"] @ np.linalg.inv(atoms.cell.T)
        # A site has at most one atom for each rotation.
        needed = math.ceil(len(atoms) / MAX_SITES)
        if not has_rotations(atoms, rotations, needed, _TOLERANCE * spacing):
            raise _too_many_sites(crystal, "too many")
    return (atoms.cell, atoms.positions @ np.linalg.inv(atoms.cell), atoms.kinds), spacing


def _too_many_sites(crystal: Crystal, count: str) -> CrgwError:
    return snapshot_error(crystal, f"has {count} distinct sites and the limit is {MAX_SITES}")


def snapshot_error(crystal: Crystal, cause: str) -> CrgwError:
    return CrgwError(
        f"the reference '{crystal.name}' {cause}; if it is a snapshot, `crgw identify` finds the "
        "crystals in it. A reference is an ideal cell, or a perfect one that you minimise"
    )


def closed_cell(crystal: Crystal) -> tuple[NDArray[np.float64], float]:
    """Returns three edges and the mean atomic spacing. A sheet gets a very long third edge."""
    lattice, count = crystal.lattice, len(crystal.positions)
    if len(lattice) == 3:
        return lattice, float((abs(np.linalg.det(lattice)) / count) ** (1 / 3))
    normal = np.cross(*lattice)
    area = np.linalg.norm(normal)
    height = 10.3 * (np.ptp(crystal.positions @ normal) / area + np.abs(lattice).sum())
    return np.array([*lattice, normal / area * height]), float((area / count) ** 0.5)


def _as_sheet(given: Crystal, reduced: Crystal) -> Crystal:
    """Removes the third edge that `closed_cell` added."""
    normal = np.cross(*given.lattice)
    heights = reduced.lattice @ normal
    closing = int(np.abs(heights).argmax())
    layers = np.rint((reduced.positions - reduced.positions[0]) @ normal / heights[closing])
    in_plane = (
        reduced.lattice - np.rint(heights / heights[closing])[:, None] * reduced.lattice[closing]
    )
    return replace(
        reduced,
        lattice=np.delete(in_plane, closing, axis=0),
        positions=reduced.positions - layers[:, None] * reduced.lattice[closing],
    )


def _call_spglib(
    function: Callable[..., Any], crystal: Crystal, cell: Any, spacing: float, **options: bool
) -> Any:
    import spglib

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # spglib warns of its old error style.
        try:
            answer = function(cell, symprec=_TOLERANCE * spacing, **options)
        except getattr(spglib, "SpglibError", ()):
            answer = None
    if answer is None:
        raise _crowding_error(crystal)
    return answer


def _crowding_error(crystal: Crystal) -> CrgwError:
    """Explains a failure of spglib: either two atoms overlap, or the cell is far too large."""
    from crgw_lammps.references.repeats import PeriodicAtoms

    kinds = np.zeros(len(crystal.positions), np.intp)
    bonds = PeriodicAtoms.in_short_cell(closed_cell(crystal)[0], crystal.positions, kinds).bonds()
    if bonds.min() < _SHORTEST_BOND:
        return CrgwError(f"the reference '{crystal.name}' {_OVERLAP}")
    return empty_cell_error(crystal, float(bonds.min()))


def empty_cell_error(crystal: Crystal, bond: float) -> CrgwError:
    """The error for a molecule or a small cluster in a large box."""
    return CrgwError(
        f"the reference '{crystal.name}' is no crystal: its atoms are {bond:.3g} apart, in a cell "
        "that is almost empty; give a crystal's cell, or a cluster of 13 atoms or more with no cell"
    )
