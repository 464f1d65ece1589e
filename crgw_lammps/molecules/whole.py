"""Putting each molecule in one piece across periodic faces, with neither bonds nor image flags."""

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.compile.decorators import inlined, kernel
from crgw_lammps.compile.vectors import (
    Matrix,
    Vector,
    apply_transposed,
    dot,
    minus,
    set_vector,
    vector_at,
)
from crgw_lammps.domain.box import Box

# If the images nearest to its first atom span less of each edge than this, they are the molecule.
_SHORT = 0.4
# A molecule is bonded to its own image if that is as near as its longest bond, times this.
_BOND_SLACK = 1.15


def make_whole(
    positions: NDArray[np.float64], starts: NDArray[np.intp], is_heavy: NDArray[np.bool_], box: Box
) -> NDArray[np.bool_]:
    """Moves the atoms by whole edges, in place, and returns (m,) which molecules are endless.

    Args:
        positions: (k, 3) the atoms, molecule after molecule.
        starts: (m + 1,) where each molecule starts, and then their end.
    """
    # A side that is not periodic gets no fractional coordinate, and so no shift.
    to_fractions, edges = box.inverse * box.periodic, box.edges * box.periodic[:, None]
    return _make_whole(positions, starts, is_heavy, edges, to_fractions)


@kernel
def _make_whole(
    positions: NDArray[np.float64],
    starts: NDArray[np.intp],
    is_heavy: NDArray[np.bool_],
    edge_rows: NDArray[np.float64],
    to_fractions: NDArray[np.float64],
) -> NDArray[np.bool_]:
    edges = vector_at(edge_rows, 0), vector_at(edge_rows, 1), vector_at(edge_rows, 2)
    inverse = vector_at(to_fractions, 0), vector_at(to_fractions, 1), vector_at(to_fractions, 2)
    is_endless = np.zeros(len(starts) - 1, np.bool_)
    for molecule in range(len(is_endless)):
        start, stop = starts[molecule], starts[molecule + 1]
        first, low, high = vector_at(positions, start), (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
        for atom in range(start + 1, stop):
            position = vector_at(positions, atom)
            steps = apply_transposed(inverse, minus(position, first))
            shift = np.rint(steps[0]), np.rint(steps[1]), np.rint(steps[2])
            set_vector(positions, atom, minus(position, apply_transposed(edges, shift)))
            x, y, z = minus(steps, shift)
            low = min(low[0], x), min(low[1], y), min(low[2], z)
            high = max(high[0], x), max(high[1], y), max(high[2], z)
        if max(minus(high, low)) >= _SHORT:
            atoms, are_heavy = positions[start:stop], is_heavy[start:stop]
            bond = _grow(atoms, are_heavy, edges, inverse)
            is_endless[molecule] = _meets_image(atoms, are_heavy, edges, inverse, bond)
    return is_endless


@inlined
def _nearest_image(
    offset: Vector, edges: Matrix, inverse: Matrix, must_shift: bool
) -> tuple[Vector, float]:
    """Returns the shift that makes an offset shortest, and the square of what is then left."""
    steps = apply_transposed(inverse, offset)
    best, least = (0.0, 0.0, 0.0), np.inf
    # In a tilted cell, the nearest image may be next to the one that rounding gives.
    for image in range(27):
        cells = (
            np.rint(steps[0]) + image % 3 - 1,
            np.rint(steps[1]) + image // 3 % 3 - 1,
            np.rint(steps[2]) + image // 9 - 1,
        )
        shift = apply_transposed(edges, cells)
        square = dot(minus(offset, shift), minus(offset, shift))
        if square < least and not (must_shift and dot(shift, shift) == 0):
            best, least = shift, square
    return best, least


@kernel
def _grow(
    atoms: NDArray[np.float64], is_heavy: NDArray[np.bool_], edges: Matrix, inverse: Matrix
) -> float:
    """Adds the nearest image of the nearest heavy atom, one by one, and returns the longest step.

    Each other atom goes to the nearest of those, as a hydrogen bond can be shorter than a C-S bond.
    """
    given, squares = atoms.copy(), np.full(len(atoms), np.inf)
    is_link = is_heavy | (not is_heavy.any())
    newest, longest = int(is_link.argmax()), 0.0
    for _ in range(len(atoms)):
        # An atom that has its place gets -1.
        squares[newest], last, nearest = -1, vector_at(atoms, newest), np.inf
        for atom in range(len(atoms)):
            if squares[atom] >= 0:
                offset = minus(vector_at(given, atom), last)
                shift, square = _nearest_image(offset, edges, inverse, False)
                if square < squares[atom]:
                    squares[atom] = square
                    set_vector(atoms, atom, minus(vector_at(given, atom), shift))
                if is_link[atom] and squares[atom] < nearest:
                    newest, nearest = atom, squares[atom]
        if nearest == np.inf:
            break
        longest = max(longest, nearest)
    return longest**0.5


@inlined
def _meets_image(
    atoms: NDArray[np.float64],
    is_heavy: NDArray[np.bool_],
    edges: Matrix,
    inverse: Matrix,
    bond: float,
) -> bool:
    """Hydrogens are left out, since a hydrogen bond can be nearly as short as a covalent one."""
    for first in range(len(atoms)):
        for second in range(first if is_heavy[first] else 0):
            offset = minus(vector_at(atoms, first), vector_at(atoms, second))
            square = _nearest_image(offset, edges, inverse, True)[1]
            if is_heavy[second] and square < (_BOND_SLACK * bond) ** 2:
                return True
    return False
