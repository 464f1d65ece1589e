"""The classifier: references and settings in, then any number of frames."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from crgw_lammps.classify.analysis import Analysis
from crgw_lammps.classify.library import Library, build_library
from crgw_lammps.classify.matcher import SPARSEST, Matcher, Scene
from crgw_lammps.classify.pvalues import paper_distances, paper_matcher
from crgw_lammps.classify.results import Result
from crgw_lammps.classify.rules import rule_of
from crgw_lammps.classify.selection import (
    as_frame,
    seen_atoms,
    share_of_frame,
    species_of_atoms,
    spread_out,
)
from crgw_lammps.classify.settings import Settings
from crgw_lammps.classify.vacancies import PROBE_RANGE
from crgw_lammps.domain.box import Box
from crgw_lammps.domain.ranks import Ranks
from crgw_lammps.domain.space import Space, survey
from crgw_lammps.domain.threads import default_threads
from crgw_lammps.errors import CrgwError, unknown
from crgw_lammps.formats.frame import Frame
from crgw_lammps.references.sites import SHELL, Site, distinct_sites
from crgw_lammps.references.specs import parse_specs

if TYPE_CHECKING:
    from ase import Atoms

MAX_LINK = 6.0  # In typical spacings.
_KEPT_ANALYSES = 16


class Classifier:
    """Labels each atom with the reference crystal that its surroundings match.

    The distance is the CRGW objective with pinned centres, a fitted length scale and a boundary
    weight, divided by its value on the empty matching. Radius, weight and thresholds follow from
    the references, so the defaults need no tuning. A classifier can be reused for any frames.

    Args:
        refs: such as "fcc", "rocksalt:Na,Cl" or "quartz=quartz.cif". The first is label 1.
        **settings: the fields of `Settings`.

    Attributes:
        phases: the names of the references.
        dimension: 2 if all of them are flat, and so can serve a 2D simulation; otherwise 3.
    """

    def __init__(self, refs: Sequence[str], **settings: Any) -> None:
        valid = [field.name for field in fields(Settings)]
        for name in settings.keys() - valid:
            raise unknown("setting", name, valid)
        self.settings = Settings(**settings)
        self._crystals = parse_specs(
            [refs] if isinstance(refs, str) else list(refs), self.settings.types
        )
        self.phases = tuple(crystal.name for crystal in self._crystals)
        self.dimension = 2 if all(crystal.is_flat for crystal in self._crystals) else 3
        for name in self.settings.solid:
            if name not in self.phases:
                raise unknown("solid phase", name, self.phases)
        self._analyses: dict[tuple[int, float], Analysis] = {}
        self._latest = self._analysis(self.dimension, 0.0)
        self._likely_spacing = 0.0

    @property
    def library(self) -> Library:
        """What was derived from the references, as used on the latest frame."""
        return self._latest.library

    @property
    def sites(self) -> tuple[Site, ...]:
        """The references, one per distinct site, in the order of the columns of `distances`."""
        return self._distance_matcher().sites[: len(self.library.sites)]

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should know, such as phases that are hard to tell apart."""
        return self.library.notes

    def check(self, atoms: "Atoms | Frame") -> None:
        """Raises the errors that do not depend on positions."""
        self._read(as_frame(atoms), None, Ranks())

    def seen(self, atoms: "Atoms | Frame") -> NDArray[np.bool_]:
        """(n,) the atoms that the `only` setting leaves."""
        frame = as_frame(atoms)
        seen = seen_atoms(frame, None, self.settings, Ranks())
        return np.ones(len(frame), dtype=bool) if seen is None else seen

    def classify(
        self, atoms: "Atoms | Frame", *, select: ArrayLike | None = None, comm: Any = None
    ) -> Result:
        """Labels, distances and clusters.

        Args:
            select: (n,) a mask of the atoms to see; the others are treated as absent.
            comm: an mpi4py communicator. The call is then collective, and `atoms` holds this
                rank's share of one system, ideally a compact region.
        """
        ranks = Ranks(comm)
        seen, frame, species = self._read(share_of_frame(atoms, ranks), select, ranks)
        space, scene = self._look(frame, species, ranks)
        result = self._latest.run(space, scene, species, np.array(frame.ids, dtype=np.int64))
        return result if seen is None else spread_out(result, seen)

    def distances(self, atoms: "Atoms | Frame") -> NDArray[np.float32]:
        """(n, sites) from each atom to every reference, for a rule of your own.

        It is 1 where a site does not accept the atom's species. Under the "pvalue" rule it is the
        paper's distance in nearest-neighbour distances, and infinite there.
        """
        seen, frame, species = self._read(as_frame(atoms), None, Ranks())
        _, scene = self._look(frame, species, Ranks())
        distances = self._by_site(scene)
        if seen is None:
            return distances
        everyone = np.full((len(seen), len(self.sites)), np.nan, np.float32)
        everyone[seen] = distances
        return everyone

    def probe(
        self, atoms: "Atoms | Frame", points: ArrayLike, vacant: bool = False
    ) -> NDArray[np.float32]:
        """(m, sites) as `distances`, for regions centred on (m, 3) or (m, 2) points.

        Args:
            vacant: compare with the references less their centre atom.
        """
        _, frame, species = self._read(as_frame(atoms), None, Ranks())
        given = np.atleast_2d(np.asarray(points, dtype=np.float64))
        if (
            given.ndim != 2
            or not frame.dimension <= given.shape[1] <= 3
            or not np.isfinite(given).all()
        ):
            raise CrgwError(
                f"probe points must be rows of 3 finite numbers, not shape {given.shape}"
            )
        places = np.zeros((len(given), 3))
        places[:, : frame.dimension] = given[:, : frame.dimension]
        space, scene = self._look(frame, species, Ranks(), covers_cell=True)
        return self._by_site(scene, points=space.box.wrapped(places), is_vacant=vacant)

    def _distance_matcher(self) -> Matcher:
        paper = self._latest.paper
        return paper if paper and self.settings.rule == "pvalue" else self.library.matcher

    def _by_site(self, scene: Scene, **options: Any) -> NDArray[np.float32]:
        matcher = self._distance_matcher()
        if not matcher.is_relative:
            return paper_distances(matcher, scene, **options)
        fits = matcher.fit(scene, by_site=True, first_phases=len(self.phases), **options)
        return fits.distances[:, : len(self.sites)]

    def _read(
        self, frame: Frame, select: ArrayLike | None, ranks: Ranks
    ) -> tuple[NDArray[np.bool_] | None, Frame, NDArray[np.uint8]]:
        """Which atoms are seen (None for all), a frame of those alone, and their species codes."""
        if frame.dimension < self.dimension:
            solids = ", ".join(crystal.name for crystal in self._crystals if not crystal.is_flat)
            raise CrgwError(
                f"the atoms are in 2D but these references are not: {solids}; use triangular, "
                "square, honeycomb or a flat crystal file"
            )
        seen = seen_atoms(frame, select, self.settings, ranks)
        if seen is not None:
            frame = replace(
                frame, positions=frame.positions[seen], types=frame.types[seen], ids=frame.ids[seen]
            )
        species = self.library.matcher.species
        return seen, frame, species_of_atoms(frame, species, self.settings, ranks, "a reference")

    def _look(
        self, frame: Frame, species: NDArray[np.uint8], ranks: Ranks, covers_cell: bool = False
    ) -> tuple[Space, Scene]:
        settings = self.settings

        def extents(spacing: float) -> tuple[float, float]:
            follows_spacing = settings.radius and not settings.spacing
            self._latest = self._analysis(frame.dimension, spacing if follows_spacing else 0.0)
            reach = max(
                matcher.reach for matcher in (self.library.matcher, self._latest.paper) if matcher
            )
            link = settings.link / spacing if settings.link and spacing else 0.0
            if link > MAX_LINK:
                raise CrgwError(
                    f"link {settings.link} is {link:.3g} atomic spacings and the limit is "
                    f"{MAX_LINK:g}; give it in distance units, or leave it out"
                )
            return reach, max(SPARSEST * reach + PROBE_RANGE * settings.vacancies, link)

        box = Box.of(frame)
        space = survey(
            frame.positions, frame.ids, box, ranks, extents, self._likely_spacing, covers_cell
        )
        self._likely_spacing = space.spacing
        points = space.cells.points
        is_blind = not self.library.matcher.species
        by_slot = (
            np.zeros(len(points), np.uint8) if is_blind else space.halo.extended(species)[points]
        )
        threads = settings.threads or default_threads(ranks.size)
        return space, Scene(
            space.cells, by_slot, space.count, space.spacing, settings.spacing or 0.0, threads
        )

    def _analysis(self, dimension: int, spacing: float) -> Analysis:
        """A radius in distance units needs one for each spacing that a run passes through."""
        if (dimension, spacing) not in self._analyses:
            if len(self._analyses) >= _KEPT_ANALYSES:
                del self._analyses[next(iter(self._analyses))]
            self._analyses[dimension, spacing] = self._build_analysis(dimension, spacing)
        return self._analyses[dimension, spacing]

    def _build_analysis(self, dimension: int, spacing: float) -> Analysis:
        settings = self.settings
        by_phase = [distinct_sites(crystal, SHELL[dimension]) for crystal in self._crystals]
        radii = None
        if settings.radius and (settings.spacing or spacing):
            bonds = [
                settings.spacing or spacing * np.mean([s.bond for s in sites]) for sites in by_phase
            ]
            radii = [
                settings.radius * site.bond / float(bond)
                for sites, bond in zip(by_phase, bonds, strict=True)
                for site in sites
            ]
        library = build_library(
            [site for sites in by_phase for site in sites], dimension, settings, radii
        )
        paper = paper_matcher(library, settings) if "pvalue" in settings.outputs else None
        solid = np.array(
            [False, *(name in (settings.solid or self.phases) for name in self.phases)]
        )
        return Analysis(settings, library, rule_of(library, settings.rule), paper, solid)
