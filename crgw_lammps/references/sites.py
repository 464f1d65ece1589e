"""The distinct sites of a crystal, each with the atoms around it."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.errors import CrgwError
from crgw_lammps.metric.environment import Environment
from crgw_lammps.references.crystal import Crystal, Occupants
from crgw_lammps.references.oriented_symmetry import reduce_with_orientations
from crgw_lammps.references.symmetry import empty_cell_error, reduce_by_symmetry

MAX_NEIGHBOURS = 250
ANY = "any"
# How many neighbours set the unit of length, by dimension.
SHELL = {2: 6, 3: 12}
_SURROUNDINGS = 520  # This many atoms fill the largest environment and a rim around it.
_VACUUM_DISTANCE = 20  # A nearest shell that is this many bonds away lies across a vacuum.


@dataclass(frozen=True, eq=False)
class Site:
    """One distinct atom of a crystal, with the atoms around it.

    Lengths are in the site's own unit, which is the mean distance to its nearest shell.

    Attributes:
        phase: the name of its phase.
        name: its species, numbered where several sites share one.
        multiplicity: how often it occurs in the primitive cell.
        offsets: (n, 3) the site itself and its surroundings, nearest first, past the radius.
        occupants: the species that each of those atoms may be.
        extent: in how many dimensions it repeats: 3, 2 for a sheet, 0 for a motif.
        bond: the shortest distance between two atoms of the phase.
        rotations: (k, 3, 3) the point group of the phase.
        radius: the radius of the environment.
        crystal: the primitive cell in this unit, with the site at the origin.
        orientations: (n, LANES) those of the molecules at `offsets`, if they count.
    """

    phase: str
    name: str
    multiplicity: int
    offsets: NDArray[np.float64]
    occupants: tuple[Occupants, ...]
    extent: int
    bond: float
    rotations: NDArray[np.float64]
    radius: float = 0.0
    crystal: Crystal | None = None
    orientations: NDArray[np.float32] | None = None

    @cached_property
    def lengths(self) -> NDArray[np.float64]:
        return np.linalg.norm(self.offsets, axis=1)

    @property
    def size(self) -> int:
        """The number of atoms within the radius, the centre included."""
        return int(np.count_nonzero(self.lengths < self.radius))

    @property
    def contact(self) -> float:
        """`Crystal.contact` in this unit. It is above 0 only for a crystal of molecules."""
        return self.crystal.contact if self.crystal else 0.0

    @property
    def species(self) -> str:
        return describe(self.occupants[0])

    @property
    def environment(self) -> Environment:
        """The atoms within the radius, centre first, in nearest-neighbour distances."""
        species = [describe(accepted) for accepted in self.occupants[: self.size]]
        offsets = self.offsets[: self.size] / self.bond
        is_blind = set(species) == {ANY}
        return Environment(offsets, self.radius / self.bond, None if is_blind else species)

    def with_radius(self, radius: float) -> "Site":
        """Returns a copy with this radius. That of a motif stops a little past its last atom."""
        return replace(self, radius=min(radius, 1.3 * self.lengths[-1]))

    def radius_holding(self, neighbours: float) -> float:
        """The radius that would hold so many neighbours if they were spread evenly."""
        if self.extent == 0:
            return np.inf
        return float(((neighbours + 1) * self._volume_per_atom) ** (1 / self.extent))

    @property
    def mean_neighbours(self) -> float:
        """The inverse of `radius_holding`: a count that does not jump at each shell."""
        if self.extent == 0:
            return self.size - 1
        return self.radius**self.extent / self._volume_per_atom - 1

    @property
    def _volume_per_atom(self) -> float:
        counts = np.arange(len(self.lengths) // 2, len(self.lengths))
        return float(np.mean(self.lengths[counts] ** self.extent / (counts + 0.5)))

    def widest_gap(self, fewest: int, most: int) -> float:
        """Returns the radius furthest from any shell that holds `fewest` to `most` neighbours."""
        lengths = self.lengths[fewest : most + 2]
        if len(lengths) < 2 or self.extent == 0:
            return np.inf
        inner = int(np.diff(lengths).round(3).argmax())
        return float(lengths[inner : inner + 2].mean())


def describe(accepted: Occupants) -> str:
    """Spells the species of a site, such as "Ti/Zr" or "any"."""
    return "/".join(sorted(accepted)) or ANY


def distinct_sites(crystal: Crystal, shell: int) -> list[Site]:
    """Returns a site for each group of atoms that the crystal's symmetry makes equivalent."""
    reduce = reduce_by_symmetry if crystal.orientations is None else reduce_with_orientations
    crystal, orbits, rotations = reduce(crystal)
    if len(crystal.lattice) == 0 and len(crystal.positions) <= shell:
        raise CrgwError(
            f"the reference '{crystal.name}' has no cell and only {len(crystal.positions)} atoms; "
            f"give a periodic cell, or a centre atom with at least {shell} neighbours"
        )
    surroundings = [_surroundings(crystal, orbit[0]) for orbit in orbits]
    bond = min(float(np.linalg.norm(offsets[1])) for offsets, _ in surroundings)
    species = [describe(crystal.occupants[orbit[0]]) for orbit in orbits]
    sites = []
    for index, (orbit, (offsets, members)) in enumerate(zip(orbits, surroundings, strict=True)):
        unit = float(np.linalg.norm(offsets[1 : shell + 1], axis=1).mean())
        if len(crystal.lattice) and unit > _VACUUM_DISTANCE * bond:
            raise empty_cell_error(crystal, bond)
        name = species[index]
        name += f".{species[: index + 1].count(name)}" if species.count(name) > 1 else ""
        positions = (crystal.positions - crystal.positions[orbit[0]]) / unit
        lattice, contact = crystal.lattice / unit, crystal.contact / unit
        centred = replace(crystal, lattice=lattice, positions=positions, contact=contact)
        site = Site(
            phase=crystal.name,
            name=name,
            multiplicity=len(orbit),
            offsets=offsets / unit,
            occupants=tuple(crystal.occupants[member] for member in members),
            extent=len(crystal.lattice),
            bond=bond / unit,
            rotations=rotations,
            crystal=centred,
            orientations=None if crystal.orientations is None else crystal.orientations[members],
        )
        sites.append(site)
    return sites


def periodic_images(
    lattice: NDArray[np.float64], offsets: NDArray[np.float64], radius: float
) -> NDArray[np.float64]:
    """Returns the periodic images of n offsets: all those within the radius, and some more.

    They come cell after cell, so image i is a copy of offset i % n.
    """
    dual = np.linalg.pinv(lattice)
    offsets = offsets - np.rint(offsets @ dual) @ lattice
    reach = np.ceil(radius * np.linalg.norm(dual, axis=0) + 0.5).astype(int)
    cells = np.array(list(product(*(range(-n, n + 1) for n in reach))))
    return ((cells @ lattice)[:, None] + offsets).reshape(-1, 3)


def _surroundings(crystal: Crystal, centre: int) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
    """Returns the offsets to the nearest atoms, and the position in the cell that each repeats."""
    offsets = crystal.positions - crystal.positions[centre]
    count, lattice = len(offsets), crystal.lattice
    if len(lattice):
        measure = np.linalg.det(lattice @ lattice.T) ** 0.5
        radius = (_SURROUNDINGS * measure / count / np.pi) ** (1 / len(lattice))
        while True:
            images = periodic_images(lattice, offsets, radius)
            if np.count_nonzero(np.linalg.norm(images, axis=1) < radius) >= _SURROUNDINGS:
                break
            radius *= 1.2
        offsets = images
    lengths = np.linalg.norm(offsets, axis=1)
    nearest = np.argsort((lengths / lengths.max()).round(9), kind="stable")[:_SURROUNDINGS]
    return offsets[nearest], nearest % count
