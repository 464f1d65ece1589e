"""A set of references, ready to be fitted to atoms or to probe points."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.details import Details, empty_details
from crgw_lammps.classify.fit import Fits, Job, fit
from crgw_lammps.domain.cells import Cells
from crgw_lammps.domain.neighbourhood import Search
from crgw_lammps.references.cage import LEAST_REACH, Cage
from crgw_lammps.references.sites import SHELL, Site
from crgw_lammps.references.tables import Tables, pack

# Atoms this much sparser than the typical one still see their whole environment.
SPARSEST = 1.4

_SCALE_SLACK = 1.05  # The fitted scale can differ this much from the first estimate.
_EVERY_ROW = np.zeros(0, np.int8)


@dataclass(frozen=True)
class Scene:
    """The atoms to look at.

    Attributes:
        species: their codes, by slot.
        count: how many are this rank's own.
        spacing: their typical unit of length; 0 if they have none.
        bond: the nearest-neighbour distance that the references take; 0 to fit it to each atom.
    """

    cells: Cells
    species: NDArray[np.uint8]
    count: int
    spacing: float
    bond: float = 0.0
    threads: int = 1


@dataclass(frozen=True)
class Matcher:
    """Sites of several phases, each phase's together.

    Attributes:
        weights: the boundary weight of each site.
        species: what the codes in a scene stand for.
        is_relative: whether distances are divided by that of the empty matching.
    """

    sites: tuple[Site, ...]
    weights: tuple[float, ...]
    species: tuple[str, ...]
    dimension: int
    cage: Cage
    is_relative: bool = True

    @cached_property
    def tables(self) -> Tables:
        return pack(self.sites, self.weights, self.species, self.dimension, self.cage)

    @cached_property
    def phases(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(site.phase for site in self.sites))

    @cached_property
    def site_phases(self) -> NDArray[np.int32]:
        return np.array([self.phases.index(site.phase) for site in self.sites], np.int32)

    @cached_property
    def bonds(self) -> NDArray[np.float64]:
        return np.array([site.bond for site in self.sites])

    @property
    def reach(self) -> float:
        """How far around an atom to look, in its own unit."""
        return max(LEAST_REACH, *(site.radius for site in self.sites)) * _SCALE_SLACK

    def fit(
        self,
        scene: Scene,
        *,
        points: NDArray[np.float64] | None = None,
        by_site: bool = False,
        margin: float = 1.0,
        phases: NDArray[np.int8] | None = None,
        first_phases: int | None = None,
        with_neighbours: bool = False,
        is_vacant: bool = False,
        details: Details | None = None,
        into: Fits | None = None,
    ) -> Fits:
        """Distances by phase or by site; 1, or infinite if not relative, where there is no fit.

        Args:
            points: (m, 3) where to probe; by default, at the scene's own atoms.
            margin: see `Job`. By default every reference is evaluated.
            phases: for each row the one phase to try, -1 for none, or `len(self.phases)` for
                those of `first_phases`.
            first_phases: try only so many, counting from the first.
            details: filled for the nearest reference of each row.
            into: earlier fits to add to.
        """
        rows = scene.count if points is None else len(points)
        columns = np.arange(len(self.sites), dtype=np.int32) if by_site else self.site_phases
        shape, shell = (rows, int(columns[-1]) + 1), SHELL[self.dimension]
        fits = into or Fits(
            distances=np.full(shape, 1 if self.is_relative else np.inf, np.float32),
            sites=np.zeros(shape, np.int16),
            units=np.zeros(rows, np.float32),
            neighbours=np.empty((rows, shell * with_neighbours), np.int32),
        )
        if not scene.spacing:
            fits.neighbours[:] = -1
            return fits
        one_phase = self.site_phases == np.arange(len(self.phases))[:, None]
        leading = self.site_phases[None] < (first_phases or len(self.phases))
        job = Job(
            points=scene.cells.coordinates if points is None else points.T.copy(),
            rows=scene.cells.points if points is None else np.arange(rows, dtype=np.int32),
            columns=columns,
            allowed=leading if phases is None else np.concatenate([one_phase, leading]),
            choices=_EVERY_ROW if phases is None else phases,
            scales=scene.bond / self.bonds,
            margin=margin,
            is_probe=points is not None,
            is_vacant=is_vacant,
            is_relative=self.is_relative,
        )
        limit = SPARSEST * self.reach * scene.spacing
        search = Search(
            shell, float(self.reach), float(self.bonds.min() / 2), scene.spacing, float(limit)
        )
        details = details or empty_details(0)
        fit(scene.cells, scene.species, self.tables, search, job, fits, details, scene.threads)
        return fits
