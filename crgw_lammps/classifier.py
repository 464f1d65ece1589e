"""The classifier: references and settings in, then any number of frames."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from crgw_lammps.analyses import Analysis
from crgw_lammps.analyses.added import AnalysisSource
from crgw_lammps.analyses.memory import Memories, require_memories
from crgw_lammps.analyses.pipeline import needs_of, run_analyses
from crgw_lammps.classify.diagnosis import Diagnosis
from crgw_lammps.classify.labelled import PreparedFrame
from crgw_lammps.classify.labelling import label_frame
from crgw_lammps.classify.library import Library
from crgw_lammps.classify.local_frame import local_frame
from crgw_lammps.classify.matcher import Matcher
from crgw_lammps.classify.paper_test import in_bonds
from crgw_lammps.classify.preparer import Preparer
from crgw_lammps.classify.selection import (
    left_by_only,
    seen_atoms,
    species_of_atoms,
    types_present,
    visible_species,
    with_unseen,
)
from crgw_lammps.classify.species_notes import (
    absent_type_notes,
    hidden_phase_notes,
)
from crgw_lammps.classify.substrate import find_substrate, types_with_species
from crgw_lammps.errors import CrgwError
from crgw_lammps.frame import Frame
from crgw_lammps.molecules.finder import ParticleFinder
from crgw_lammps.molecules.particles import Particles
from crgw_lammps.parallel.ranks import Ranks
from crgw_lammps.references.crystal import Crystal
from crgw_lammps.references.guesses import contrary_mass_notes, doubtful_mass_notes, guessed_species
from crgw_lammps.references.sites import Site
from crgw_lammps.references.specs import References, parse_specs, spec_texts
from crgw_lammps.result import Result
from crgw_lammps.settings import Settings

if TYPE_CHECKING:
    from ase import Atoms


class _Selected(NamedTuple):
    """What is classified of a frame.

    Attributes:
        seen: (n,) which atoms are seen; None for all.
        frame: those atoms, or the centres of their molecules.
        species, is_substrate: for each point of that frame.
        particles: the molecules, if they are asked for.
    """

    seen: NDArray[np.bool_] | None
    frame: Frame
    species: NDArray[np.uint8]
    is_substrate: NDArray[np.bool_] | None
    particles: Particles | None = None

    def of_atoms(self, values: Any, fill: float = 0) -> Any:
        """Takes a row for each point, and returns one for each atom. All ranks must call it."""
        if self.particles:
            return self.particles.of_atoms(values, fill)
        return values if self.seen is None else with_unseen(values, self.seen, fill)


class Classifier:
    """Labels each atom with the reference crystal that its surroundings match.

    The distance is the CRGW objective with pinned centres, a fitted length scale and a boundary
    weight, divided by its value on the empty matching. Radius, weight and thresholds follow from
    the references, so the defaults need no tuning: None means that the choice is made for you.
    A classifier can be reused for any frames.

    Args:
        refs: such as "fcc", "rocksalt:Na,Cl" or "quartz=quartz.cif". The first is label 1. One
            may also be an `ase.Atoms`, or a pair of a name and one.
        types: the element of each atom type, in order.
        only: the elements or type numbers that are seen; other atoms are treated as absent, and
            so are the same species in the references.
        substrate: the elements or type numbers of a wall or a seed particle. Its atoms are seen
            and labelled, but are never part of a cluster or a nucleus.
        radius: of an environment at the typical spacing, in distance units.
        neighbours: about how many atoms an environment holds; the scale-free form of `radius`.
        spacing: the nearest-neighbour distance of the references, in distance units. By default
            it is fitted to each environment.
        weight: the factor on the cost of unmatched atoms.
        threshold: the distance up to which an atom is labelled with no help from its neighbours.
        rule: "default", "nearest" (the closest phase, however far) or "pvalue" (the paper's test).
        sigma: the thermal displacement along one axis for p-values, in nearest-neighbour distances.
        significance: the p-value that an atom must exceed under the "pvalue" rule.
        outputs: further per-atom results, such as "site" or "orientation".
        solid: the phases that form clusters and nuclei.
        link: the distance below which two solid atoms share a cluster, in distance units.
        vacancies: whether to look for vacancies.
        threads: how many threads classify.
        pvalues: whether the "nearest" rule, which does not need them, also gives p-values.
        tolerance: "auto" allows for the thermal noise that is measured around each atom, and
            "melting" for that at the melting point everywhere. A `threshold` overrides it.
        grains: whether to find the grains.
        grain_angle: the least misorientation between two grains, in degrees. At 5, the usual
            limit of a subgrain, thermal noise does not split a crystal.
        grain_size: the least number of atoms in a grain. 100 is also OVITO's default.
        fill_grains: whether the atoms of the boundaries are handed out to the grains.
        lasting_grains: whether each grain keeps its number from frame to frame.
        defects: whether to count vacancies, interstitials and antisites.
        faults: whether to find twin planes, stacking faults and antiphase boundaries.
        dislocations: whether to trace dislocation lines and their Burgers vectors.
        nuclei: whether to measure the nuclei, and follow them from each frame to the next.
        least_nucleus: a nucleus is listed once it has this size.
        molecules: whether to label and count whole molecules. Each atom then has the results of
            its molecule, and all counts and sizes are in molecules.
        molecule_points: the elements that give a molecule its centre and its orientation. By
            default they are all but hydrogens and massless sites.
        chain_length: a molecule that has this many heavy atoms in a row stays by atom.
        watch: the size that the trigger of a run follows: "largest" for the largest cluster, or
            "nucleus" for `nucleus_size`. It turns on the analysis that gives that size.
        analyses: your own, as .py files or as subclasses of `crgw_lammps.analyses.Analysis`.
        keywords: the keywords of those analyses.

    Attributes:
        phases: the names of the references.
        dimension: 2 if all of them are flat, and so can serve a 2D simulation; otherwise 3.
        settings: the keyword arguments.
        analyses: all the analyses that run, in their order.
        guessed_elements: by atom type, those of the frames so far that no name or setting gave.

    Raises:
        CrgwError: for a bad reference or argument.

    Example:
        >>> from ase.build import bulk
        >>> Classifier(["fcc", "hcp", "bcc"]).classify(bulk("Fe", cubic=True)).counts
        {'other': 0, 'fcc': 0, 'hcp': 0, 'bcc': 2}
    """

    def __init__(
        self,
        refs: References,
        *,
        types: Sequence[str] = (),
        only: Sequence[str | int] = (),
        substrate: Sequence[str | int] = (),
        radius: float | None = None,
        neighbours: int | None = None,
        spacing: float | None = None,
        weight: float | None = None,
        threshold: float | None = None,
        rule: str = Settings.rule,
        sigma: float | None = None,
        significance: float = Settings.significance,
        outputs: Sequence[str] = (),
        solid: Sequence[str] = (),
        link: float | None = None,
        vacancies: bool = False,
        threads: int | None = None,
        pvalues: bool = True,
        tolerance: str = Settings.tolerance,
        grains: bool = False,
        grain_angle: float = 5.0,
        grain_size: int = 100,
        fill_grains: bool = False,
        lasting_grains: bool = False,
        defects: bool = False,
        faults: bool = False,
        dislocations: bool = False,
        nuclei: bool = False,
        least_nucleus: float = 10.0,
        molecules: bool = False,
        molecule_points: Sequence[str | int] = (),
        chain_length: int = Settings.chain_length,
        watch: str = Settings.watch,
        analyses: Sequence[AnalysisSource] = (),
        **keywords: Any,
    ) -> None:
        self.settings = Settings.among(locals(), keywords)
        self.analyses: tuple[Analysis, ...] = self.settings.chosen_analyses
        refs = list(refs) if isinstance(refs, Iterator) else refs
        self._finder = ParticleFinder(refs, self.settings) if self.settings.molecules else None
        if self.settings.molecule_points and not self._finder:
            raise CrgwError("molecule_points has no effect without `molecules yes`; add that")
        self._crystals = (
            self._finder.crystals if self._finder else parse_specs(refs, self.settings.types)
        )
        self._specs = spec_texts(refs)
        self.phases = tuple(crystal.name for crystal in self._crystals)
        self.dimension = 2 if all(crystal.is_flat for crystal in self._crystals) else 3
        for analysis in self.analyses:
            analysis.check_phases(self.phases)
        self.guessed_elements: dict[int, str] = {}
        self._frame_notes: dict[str, None] = {}
        self._memory: Memories = {}
        self._species = frozenset().union(*(crystal.species for crystal in self._crystals))
        self._visible: frozenset[str] | None = None
        # If `only` names what is no species of the references, such as a type number, all species
        # stay visible until a frame shows what it means.
        words = frozenset(() if self._finder else map(str, self.settings.only))
        self._show_only(words if words and words <= self._species else self._species)

    @property
    def library(self) -> Library:
        """What was derived from the references, as used on the latest frame."""
        return self._preparer.method.library

    @property
    def sites(self) -> tuple[Site, ...]:
        """The references, one per distinct site, in the order of the columns of `distances`."""
        return self._distance_matcher().sites[: len(self.library.sites)]

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should know about the references, and about the frames so far."""
        of_files = (note for crystal in self._crystals for note in crystal.notes)
        hidden = hidden_phase_notes(self._preparer.crystals, self._visible or frozenset())
        hidden = self._finder.reference_notes(self._preparer.method) if self._finder else hidden
        of_analyses = (note for one in self.analyses for note in one.reference_notes(self.library))
        return (*of_files, *hidden, *self.library.notes, *of_analyses, *self._frame_notes)

    def forget_frames(self) -> None:
        """Drops the notes and the analyses' memory of the frames so far, as for another system."""
        self._frame_notes, self.guessed_elements, self._memory = {}, {}, {}
        self._diagnosis.forget_frames()
        if self._finder:
            self._finder.forget_frames()

    def check(self, atoms: "Atoms | Frame", substrate: ArrayLike | None = None) -> None:
        """Raises the errors that `classify` would, as far as they do not depend on positions."""
        # These atoms may be only one rank's share, so nothing is learnt from them.
        state = vars(self) | {"_frame_notes": dict(self._frame_notes)}
        try:
            if not self._finder:  # One rank's share holds only pieces of its molecules.
                self._select(atoms, None, Ranks(), substrate)
        finally:
            vars(self).update(state)

    def seen(self, atoms: "Atoms | Frame") -> NDArray[np.bool_]:
        """Returns (n,) which atoms the `only` setting leaves."""
        frame = local_frame(atoms, Ranks())
        if self._finder and (particles := self._select(frame, None, Ranks()).particles):
            return particles.of_held(particles.is_seen)
        seen = left_by_only(frame, self.settings)
        return np.ones(len(frame), dtype=bool) if seen is None else seen

    def classify(
        self,
        atoms: "Atoms | Frame",
        *,
        select: ArrayLike | None = None,
        substrate: ArrayLike | None = None,
        comm: Any = None,
        memory: Memories | None = None,
        reads_distances: bool = False,
    ) -> Result:
        """Labels the atoms of one configuration, and finds its crystalline clusters.

        Args:
            atoms: an `ase.Atoms`, or a frame from `read_frames`.
            select: (n,) a mask of the atoms to see; the others are treated as absent.
            substrate: (n,) a mask of the atoms that are substrate, besides those of the setting.
                With `comm`, give it on all ranks or on none.
            comm: an mpi4py communicator. The call is then collective, and `atoms` holds this
                rank's share of one system, ideally a compact region. An error on any rank is
                raised on all.
            memory: the `memory` of the result that this frame follows, or {} for a first frame.
                By default it follows the frame of the last call. Only analyses that remember
                earlier frames use it.
            reads_distances: whether you will read `distances`. They are the same either way, but
                in a melt it is faster to say so, and faster still not to read them.

        Returns:
            A `Result`, whose arrays follow the order of `atoms`.

        Example:
            >>> from ase.build import bulk
            >>> salt = bulk("NaCl", "rocksalt", a=5.64)
            >>> Classifier(["fcc"]).classify(salt, select=salt.symbols == "Cl").labels.tolist()
            [0, 1]
        """
        ranks = Ranks.of(comm)
        with ranks.together():
            selected = self._select(atoms, select, ranks, substrate)
            _, frame, _, is_substrate, particles = selected
            prepared = self._prepare(selected, ranks)
            prepared = prepared._replace(wants_distances=reads_distances, is_substrate=is_substrate)
            labelled = label_frame(self._preparer.method, prepared)
            earlier = self._memory if memory is None else memory
            require_memories(earlier)
            counted = particles.with_bystanders(labelled) if particles else labelled
            analysed = run_analyses(self.analyses, frame, counted, earlier)
            notes = (*self._diagnosis.notes(frame, labelled), *analysed.notes)
            per_atom = [column.attribute for one in self.analyses for column in one.columns]
            values = {"labels": labelled.labels, **analysed.outputs}
            values |= {name: selected.of_atoms(values[name]) for name in ("labels", *per_atom)}
            values["distances"] = selected.of_atoms(labelled.distances, fill=1)
            if is_substrate is not None:
                values["is_substrate"] = selected.of_atoms(is_substrate)
            if particles:
                values |= particles.identities()
                notes = (*particles.notes, *notes)
        self._frame_notes |= dict.fromkeys(notes)
        self._memory = analysed.memory
        values |= {"phases": self.phases, "counts": counted.counts, "notes": notes}
        return Result.of(values, self.settings.added_analyses, analysed.memory)

    def distances(self, atoms: "Atoms | Frame") -> NDArray[np.float32]:
        """The distance from each atom to every reference site, for a rule of your own.

        Args:
            atoms: as for `classify`.

        Returns:
            (n, sites), with the columns in the order of `sites`. It is 1 where a site does not
            accept the atom's species, and NaN for atoms that `only` hides. Under the "pvalue" rule
            it is the paper's distance, in nearest-neighbour distances, and infinite in place of 1.

        Example:
            >>> from ase.build import bulk
            >>> Classifier(["fcc", "bcc"]).distances(bulk("Cu")).argmin(axis=1).tolist()
            [0]
        """
        selected = self._select(atoms, None, Ranks())
        prepared = self._prepare(selected, Ranks())
        distances = self._as_reported(self._distance_matcher().site_distances(prepared.atoms))
        return selected.of_atoms(distances, fill=np.nan)

    def probe(
        self, atoms: "Atoms | Frame", points: ArrayLike, vacant: bool = False
    ) -> NDArray[np.float32]:
        """As `distances`, for environments that are centred anywhere.

        Args:
            atoms: as for `classify`.
            points: (m, 3) the centres, or (m, 2) in 2D.
            vacant: compare with the references less their centre atom.

        Returns:
            (m, sites) distances.

        Example:
            >>> from ase.build import bulk
            >>> crystal = bulk("Cu", cubic=True).repeat(3)[1:]  # The atom at the origin is missing.
            >>> bool(Classifier(["fcc"]).probe(crystal, [[0, 0, 0]], vacant=True)[0, 0] < 0.01)
            True
        """
        frame = (selected := self._select(atoms, None, Ranks())).frame
        given = np.atleast_2d(np.asarray(points, dtype=np.float64))
        has_shape = given.ndim == 2 and frame.dimension <= given.shape[1] <= 3
        if not (has_shape and np.isfinite(given).all()):
            raise CrgwError(
                f"probe points must be rows of 3 finite numbers, not shape {given.shape}"
            )
        centres = np.zeros((len(given), 3))
        centres[:, : frame.dimension] = given[:, : frame.dimension]
        prepared = self._prepare(selected, Ranks(), covers_cell=True)
        centres, matcher = prepared.domain.box.wrapped(centres), self._distance_matcher()
        return self._as_reported(matcher.probe_distances(prepared.atoms, centres, vacant))

    def _prepare(
        self, selected: _Selected, ranks: Ranks, covers_cell: bool = False
    ) -> PreparedFrame:
        particles = selected.particles
        molecular = (particles.orientations, particles.sets_spacing) if particles else (None, None)
        return self._preparer.prepare(
            selected.frame, selected.species, ranks, covers_cell, *molecular
        )

    def _distance_matcher(self) -> Matcher:
        paper = self._preparer.method.paper
        return paper if paper and self.settings.rule == "pvalue" else self.library.matcher

    def _as_reported(self, by_site: NDArray[np.float32]) -> NDArray[np.float32]:
        matcher = self._distance_matcher()
        return by_site[:, : len(self.sites)] if matcher.is_relative else in_bonds(matcher, by_site)

    def _select(
        self,
        atoms: "Atoms | Frame",
        select: ArrayLike | None,
        ranks: Ranks,
        substrate: ArrayLike | None = None,
    ) -> _Selected:
        frame, settings = local_frame(atoms, ranks), self.settings
        if frame.dimension < self.dimension:
            frame = self._as_monolayer(frame)
        needs_types = settings.only or settings.substrate or self._finder
        present = types_present(frame, ranks) if needs_types else []
        seen = seen_atoms(frame, select, settings, present)
        self._guess_elements(frame, present, map(str, settings.only))
        is_substrate = None
        if settings.substrate or substrate is not None:
            is_substrate, notes = find_substrate(frame, substrate, seen, settings, ranks)
            self._frame_notes |= dict.fromkeys(notes)
            self._guess_elements(frame, present, map(str, settings.substrate))
        if self._finder:
            return self._of_particles(self._finder.find(frame, present, seen, is_substrate, ranks))
        if settings.only and self._species:
            self._show_only(visible_species(frame, self._species, settings, present))
        species = self.library.matcher.species
        self._frame_notes |= dict.fromkeys(absent_type_notes(frame, species, settings, ranks))
        if seen is not None:
            frame = frame.of_atoms(seen)
            is_substrate = None if is_substrate is None else is_substrate[seen]
        if species and is_substrate is not None:
            present = types_with_species(frame, is_substrate, species, settings, ranks)
        else:
            present = types_present(frame, ranks) if species else []
        codes = species_of_atoms(frame, species, settings, present, "a reference")
        self._guess_elements(frame, present, species)
        return _Selected(seen, frame, codes, is_substrate)

    def _of_particles(self, particles: Particles) -> _Selected:
        self.guessed_elements = self.guessed_elements | particles.guessed_elements
        if tuple(particles.crystals) != self._preparer.crystals:
            self._use(particles.crystals)
        species = particles.species_codes(self.library.matcher.species)
        return _Selected(None, particles.frame, species, particles.is_substrate, particles)

    def _as_monolayer(self, frame: Frame) -> Frame:
        """Flat atoms read as 2D, but they may be one layer of a crystal such as graphite."""
        if not self.library.has_layers:
            solids = ", ".join(crystal.name for crystal in self._crystals if not crystal.is_flat)
            raise CrgwError(
                f"the atoms are in 2D but these references are not: {solids}; use triangular, "
                "square, honeycomb or a flat crystal file"
            )
        flat, periodic = frame.positions * (1, 1, 0), (*frame.periodic[:2], False)
        return replace(frame, positions=flat, periodic=periodic, dimension=3)

    def _guess_elements(self, frame: Frame, present: list[int], words: Iterable[str]) -> None:
        named = [word for word in words if not word.isdigit()]
        if guessed := guessed_species(frame, present, self.settings.types, named):
            self.guessed_elements = self.guessed_elements | guessed
            self._frame_notes |= dict.fromkeys(doubtful_mass_notes(frame, guessed))
            self._frame_notes |= dict.fromkeys(contrary_mass_notes(frame, guessed, named))

    def _show_only(self, visible: frozenset[str]) -> None:
        """The references lose the species that `only` hides among the atoms."""
        if visible == self._visible:
            return
        try:
            self._use([crystal.showing_only(visible) for crystal in self._crystals])
        except CrgwError as error:
            if hidden := ", ".join(sorted(self._species - visible)):
                raise CrgwError(f"once `only` hides {hidden}, {error}") from None
            raise
        self._visible = visible

    def _use(self, crystals: Sequence[Crystal]) -> None:
        self._preparer = Preparer(crystals, self.settings, self.dimension, needs_of(self.analyses))
        self._diagnosis = Diagnosis(self._preparer, self._specs)
