"""The atoms of a frame with their periodic images, from which balls are cut."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from crgw_lammps.domain.box import Box
from crgw_lammps.errors import CrgwError
from crgw_lammps.frame import Frame

LARGEST_UNIT_CELL = 200  # A periodic frame with fewer atoms is taken for a unit cell.
LARGEST_MOLECULAR_CELL = 50  # A cell has far fewer molecules than atoms.
_REPEATED_ATOMS = 1500  # A unit cell is repeated until it has about this many atoms, or more.
# An empty slab is a vacuum if it is this many times as thick as the distance to an atom's sixth
# neighbour. The gaps of graphite have 1.4.
_VACUUM = 1.7


class Ball(NamedTuple):
    """The atoms around a central one, nearest first. The central atom is at the origin.

    Attributes:
        positions: (n, 3) Cartesian coordinates, in bonds.
        species: (n,) a number from 0 for the species of each atom.
        species_count: how many species the whole frame has.
        rows: (n,) the atom of the frame that each one is. In a small periodic box they repeat.
    """

    positions: NDArray[np.float64]
    species: NDArray[np.intp]
    species_count: int
    rows: NDArray[np.intp]

    def is_first_copy(self) -> NDArray[np.bool_]:
        """Returns a mask that has each atom of the frame once."""
        mask = np.zeros(len(self.rows), np.bool_)
        mask[np.unique(self.rows, return_index=True)[1]] = True
        return mask

    def of_atoms(self, kept: NDArray[np.bool_]) -> "Ball":
        return Ball(self.positions[kept], self.species[kept], self.species_count, self.rows[kept])


class Sample:
    """A frame's atoms, with enough periodic images to cut a ball around any of them.

    Its methods return lengths in bonds.

    Args:
        species: (n,) a number from 0 for the species of each atom.
        largest_ball: the most atoms that a ball will hold.
        largest_cell: a periodic frame with fewer atoms is repeated.
        is_taken: (n,) the atoms of the frame to take, if not all.

    Attributes:
        bond: the median distance to the nearest neighbour, in distance units.
        count: the number of atoms, once a unit cell is repeated. Images are numbered after them.
        frame_indices: for each atom and image, the atom of the frame that it is a copy of.
        to_fractions: the matrix that turns a vector in bonds into fractions of the periodic edges.
        periods: (k, 3) the periodic edges of the frame, but for those that cross a vacuum.
        largest_ball: the most atoms that a ball can hold.
    """

    def __init__(
        self,
        frame: Frame,
        species: NDArray[np.intp],
        largest_ball: int,
        largest_cell: int,
        is_taken: NDArray[np.bool_] | None = None,
    ) -> None:
        rows = np.arange(len(frame)) if is_taken is None else np.flatnonzero(is_taken)
        frame = _cut_at_vacuum(frame if is_taken is None else frame.of_atoms(is_taken))
        box = Box.of(frame)
        positions, edges = box.wrapped(frame.positions) - box.origin, box.edges
        # Sorted by place, the atoms give the same centres and balls in whatever order they came.
        order = np.lexsort(positions.T)
        positions, frame_indices = positions[order], rows[order]
        spacing = self._spacing(positions, box)
        if box.periodic.all() and len(frame) < largest_cell:
            repeats = np.ceil(_REPEATED_ATOMS ** (1 / 3) * spacing / box.heights).astype(int)
            cells = np.array(list(np.ndindex(*repeats))) @ edges
            positions = (cells[:, None] + positions).reshape(-1, 3)
            edges, frame_indices = edges * repeats[:, None], np.tile(frame_indices, len(cells))
        self.count, inverse = len(positions), np.linalg.inv(edges)
        radius = spacing * (largest_ball * 3 / (4 * np.pi)) ** (1 / 3)
        margins, fractions = radius * np.linalg.norm(inverse, axis=0), positions @ inverse
        copies, copied = [positions], [np.arange(self.count)]
        reaches = np.ceil(margins * box.periodic).astype(int)
        for shift in product(*(range(-reach, reach + 1) for reach in reaches)):
            if any(shift):
                is_near = (np.abs(fractions + shift - 0.5) < 0.5 + margins)[:, box.periodic]
                copied.append(np.flatnonzero(is_near.all(axis=1)))
                copies.append(positions[copied[-1]] + shift @ edges)
        self.frame_indices = frame_indices[np.concatenate(copied)]
        self.species, self._species_count = species[self.frame_indices], int(species.max()) + 1
        self._tree = KDTree(np.concatenate(copies), balanced_tree=False, compact_nodes=False)
        some = positions[:: self.count // 2000 + 1]
        self.bond = float(np.median(self._tree.query(some, 2)[0][:, 1]))
        if not self.bond > 0:
            raise CrgwError("most atoms lie on top of another; remove the duplicates")
        self.to_fractions = inverse[:, box.periodic] * self.bond
        self.periods = box.edges[box.periodic] / self.bond
        self.largest_ball = min(largest_ball, self._tree.n)

    @staticmethod
    def _spacing(positions: NDArray[np.float64], box: Box) -> float:
        """Returns the cube root of the volume per atom. Vacuum makes it an overestimate."""
        spans = np.where(box.periodic, 1, np.ptp(positions @ box.inverse, axis=0))
        return float((abs(np.linalg.det(box.edges)) * spans.prod() / len(positions)) ** (1 / 3))

    def ball(self, atom: int, size: int) -> Ball:
        """Cuts out the `size` atoms nearest to `atom`, which is one of them."""
        centre, near = self._tree.data[atom], self._nearest(atom, size)
        positions = (self._tree.data[near] - centre) / self.bond
        return Ball(positions, self.species[near], self._species_count, self.frame_indices[near])

    def atoms_around(self, atoms: NDArray[np.intp], size: int) -> NDArray[np.intp]:
        """Returns the indices in the frame of the atoms that make up a ball around each."""
        return self.frame_indices[self._nearest(atoms, size)]

    def _nearest(self, atoms: int | NDArray[np.intp], size: int) -> NDArray[np.intp]:
        return np.asarray(self._tree.query(self._tree.data[atoms], min(size, self._tree.n))[1])

    def unlike_atoms(self, atom: int, size: int) -> int:
        """Counts the atoms of a ball whose bonds differ. In a replicated snapshot they are few."""
        near = self._nearest(atom, size)
        bonds = self._tree.query(self._tree.data[near], [2, 3, 4, 5])[0] / self.bond
        return len(np.unique(bonds.round(3), axis=0))

    def copy_of(self, row: int) -> int:
        """Returns the atom of the sample that stands for this atom of the frame."""
        return int((self.frame_indices == row).argmax())

    def ball_radii(self, atoms: NDArray[np.intp], size: int) -> NDArray[np.float64]:
        """Returns the radius of a ball of `size` around each atom. It grows near a surface."""
        return (
            self._tree.query(self._tree.data[atoms], [min(size, self._tree.n)])[0][:, 0] / self.bond
        )

    def offsets(self, centre: int) -> NDArray[np.float64]:
        """Returns the vectors from one atom to all atoms, but not to their images."""
        return (self._tree.data[: self.count] - self._tree.data[centre]) / self.bond


def _cut_at_vacuum(frame: Frame) -> Frame:
    """Returns a particle, a wire or a slab in one piece, and not periodic across its vacuum."""
    box = Box.of(frame)
    if not box.periodic.any() or len(frame) < 13:
        return frame
    fractions = box.fractional(box.wrapped(frame.positions))
    ordered = np.sort(fractions, axis=0)
    gaps = np.diff(ordered, axis=0, append=ordered[:1] + 1)
    widths = gaps.max(axis=0) * box.heights
    # No vacuum is thinner than the mean spacing, and that spares most frames the search below.
    if not (box.periodic & (widths**3 > abs(np.linalg.det(box.edges)) / len(frame))).any():
        return frame
    starts = ordered[(gaps.argmax(axis=0) + 1) % len(frame), range(3)]
    together = np.where(box.periodic, (fractions - starts) % 1, fractions) @ box.edges
    sixth = KDTree(together).query(
        together[fractions[:, 0].argsort()[:: len(frame) // 200 + 1]], [7]
    )[0]
    # The gaps of a layered crystal are all alike, whereas a vacuum stands alone.
    is_alone = gaps.max(axis=0) > 1.5 * np.sort(gaps, axis=0)[-2]
    x, y, z = (box.periodic & ~(is_alone & (widths > _VACUUM * np.median(sixth)))).tolist()
    return replace(frame, positions=together, periodic=(x, y, z))
