"""The atoms of a frame with their periodic images, from which balls are cut."""

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from crgw_lammps.domain.box import Box
from crgw_lammps.frame import Frame

LARGEST_UNIT_CELL = 200  # A periodic frame with fewer atoms is taken for a unit cell.
LARGEST_MOLECULAR_CELL = 50  # A cell has far fewer molecules than atoms.
_REPEATED_ATOMS = 1500  # A unit cell is repeated until it has about this many atoms, or more.


class Ball(NamedTuple):
    """The atoms around a central one, nearest first. The central atom is at the origin.

    Attributes:
        positions: (n, 3) Cartesian coordinates, in bonds.
        species: (n,) a number from 0 for the species of each atom.
        species_count: how many species the whole frame has.
    """

    positions: NDArray[np.float64]
    species: NDArray[np.intp]
    species_count: int


class Sample:
    """A frame's atoms, with enough periodic images to cut a ball around any of them.

    Its methods return lengths in bonds.

    Args:
        species: (n,) a number from 0 for the species of each atom.
        largest_ball: the most atoms that a ball will hold.
        largest_cell: a periodic frame with fewer atoms is repeated.

    Attributes:
        bond: the median distance to the nearest neighbour, in distance units.
        count: the number of atoms, once a unit cell is repeated. Images are numbered after them.
        frame_indices: for each atom and image, the atom of the frame that it is a copy of.
        to_fractions: the matrix that turns a vector in bonds into fractions of the periodic edges.
    """

    def __init__(
        self, frame: Frame, species: NDArray[np.intp], largest_ball: int, largest_cell: int
    ) -> None:
        box = Box.of(frame)
        positions, edges, frame_indices = (
            box.wrapped(frame.positions) - box.origin,
            box.edges,
            np.arange(len(frame)),
        )
        spacing = self._spacing(positions, box)
        if box.periodic.all() and len(frame) < largest_cell:
            repeats = np.ceil(_REPEATED_ATOMS ** (1 / 3) * spacing / box.heights).astype(int)
            cells = np.array(list(np.ndindex(*repeats))) @ edges
            positions = (cells[:, None] + positions).reshape(-1, 3)
            edges, frame_indices = edges * repeats[:, None], np.tile(frame_indices, len(cells))
        self.count, inverse = len(positions), np.linalg.inv(edges)
        radius = spacing * (min(largest_ball, self.count) * 3 / (4 * np.pi)) ** (1 / 3)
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
        self.to_fractions = inverse[:, box.periodic] * self.bond

    @staticmethod
    def _spacing(positions: NDArray[np.float64], box: Box) -> float:
        """Returns the cube root of the volume per atom. Vacuum makes it an overestimate."""
        spans = np.where(box.periodic, 1, np.ptp(positions @ box.inverse, axis=0))
        return float((abs(np.linalg.det(box.edges)) * spans.prod() / len(positions)) ** (1 / 3))

    def ball(self, atom: int, size: int) -> Ball:
        """Cuts out the `size` atoms nearest to `atom`, which is one of them."""
        centre = self._tree.data[atom]
        near = self._tree.query(centre, min(size, self._tree.n))[1]
        return Ball(
            (self._tree.data[near] - centre) / self.bond, self.species[near], self._species_count
        )

    def atoms_around(self, atom: int, size: int) -> NDArray[np.intp]:
        """Returns the indices in the frame of the atoms that make up a ball."""
        return self.frame_indices[self._tree.query(self._tree.data[atom], size)[1]]

    def ball_radii(self, atoms: NDArray[np.intp], size: int) -> NDArray[np.float64]:
        """Returns the radius of a ball of `size` around each atom. It grows near a surface."""
        return (
            self._tree.query(self._tree.data[atoms], [min(size, self._tree.n)])[0][:, 0] / self.bond
        )

    def offsets(self, centre: int) -> NDArray[np.float64]:
        """Returns the vectors from one atom to all atoms, but not to their images."""
        return (self._tree.data[: self.count] - self._tree.data[centre]) / self.bond
