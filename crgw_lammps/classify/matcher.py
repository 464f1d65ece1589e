"""A set of references, ready to be fitted to atoms or to probe points."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.kernel.details import POSE, Details, empty_details
from crgw_lammps.classify.kernel.fit import EVALUATE_ALL, Fits, Job, Scratch, fit
from crgw_lammps.domain.cells import Cells
from crgw_lammps.domain.neighbourhood import Search
from crgw_lammps.references.cage import Cage
from crgw_lammps.references.multipoles import LANES
from crgw_lammps.references.radii import RADII, RADIUS_STEP
from crgw_lammps.references.sites import SHELL, Site
from crgw_lammps.references.tables import Tables, pack, reach_of

# An atom sees its whole environment if its unit is at most this many times the typical one. The
# halo has to be wider in proportion.
SPARSEST = 1.4
MARGIN = 0.05  # A reference is evaluated if its misfit is at most this much above the best one's.

# A guess with a misfit below this needs no further anchors. It is the median misfit of a metal at
# its melting point when all anchors are tried.
_CLEAR_GUESS = 0.12
# References are shortlisted if there are more phases and more sites than these.
_FEW_PHASES, _FEW_SITES = 8, 24
# With this as `Job.choices`, every row tries the first set of references.
_NO_CHOICES = np.zeros(0, np.int16)
NO_ORIENTATIONS = np.zeros((0, LANES), np.float32)
_NO_DETAILS = empty_details(0)  # This tells the kernel not to describe its matches.


@dataclass(frozen=True)
class SortedAtoms:
    """The atoms to look at, ghosts included, sorted into cells.

    Attributes:
        species: (slots,) the species code of the atom in each slot.
        count: the number of atoms that are this rank's own. Only those are fitted.
        spacing: the typical local unit, in distance units; 0 if there are too few atoms for one.
        bond: the nearest-neighbour distance to which the references are scaled, in distance units;
            0 to fit it to each atom.
        originals: (slots,) the index under which the atom in each slot is listed as a neighbour. By
            default it is that in `cells.points`.
        orientations: (atoms and ghosts, LANES) those of molecules, at the indices in `originals`.
    """

    cells: Cells
    species: NDArray[np.uint8]
    count: int
    spacing: float
    bond: float = 0.0
    threads: int = 1
    originals: NDArray[np.int32] | None = None
    orientations: NDArray[np.float32] | None = None


@dataclass(frozen=True)
class Matcher:
    """The sites of several phases, and the ways to fit atoms to them.

    A method that returns `Fits` gives a row for each atom or point, and a column for each phase
    unless it says otherwise. Where nothing was evaluated the distance is 1, or infinite if
    distances are not relative. An argument `indices` lists some of this rank's atoms; the result
    then has a row for each of those, and an array such as `phases` has an entry for each.

    Attributes:
        weights: the boundary weight of each site.
        species: the species that each code stands for. The code after the last is for any other.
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
        """(sites,) the phase of each site."""
        return np.array([self.phases.index(site.phase) for site in self.sites], np.int32)

    @cached_property
    def phase_sites(self) -> NDArray[np.bool_]:
        """(phases, sites) which sites belong to each phase."""
        return self.site_phases == np.arange(len(self.phases))[:, None]

    @cached_property
    def first_sites(self) -> list[int]:
        """The index of each phase's first site, which is never a site of a free layer."""
        return [int(site) for site in self.phase_sites.argmax(axis=1)]

    @cached_property
    def accepts(self) -> NDArray[np.bool_]:
        """(species, phases) whether an atom can belong to a phase."""
        return np.ascontiguousarray((self.phase_sites @ self.tables.accepts).T)

    @cached_property
    def is_motif(self) -> NDArray[np.bool_]:
        """(phases,) whether each is a finite motif, and not a crystal."""
        return self.phase_sites @ np.array([site.extent == 0 for site in self.sites])

    @cached_property
    def has_orientations(self) -> bool:
        """Whether any phase is a molecular crystal whose orientations count."""
        return any(site.orientations is not None for site in self.sites)

    @cached_property
    def bonds(self) -> NDArray[np.float64]:
        """(sites,) the nearest-neighbour distance of each site's phase, in the site's unit."""
        return np.array([site.bond for site in self.sites])

    @cached_property
    def reach(self) -> float:
        """How far around an atom to look, in its own unit."""
        return reach_of(self.sites)

    @cached_property
    def has_many_phases(self) -> bool:
        """Whether there are so many phases and sites that only a shortlist is tried on an atom."""
        return len(self.phases) > _FEW_PHASES and len(self.sites) > _FEW_SITES

    def __getstate__(self) -> dict[str, Any]:
        """Leaves out the working arrays, which belong to a thread and cannot be stored."""
        return {name: value for name, value in vars(self).items() if name != "_scratch"}

    def fit_likely_phases(
        self,
        atoms: SortedAtoms,
        margin: float,
        details: Details | None = None,
        guess_limit: float = np.inf,
        rough_sites: int = 0,
        keeps_poses: bool = False,
    ) -> Fits:
        """Fits every atom to the sites whose misfit is within `margin` of its best.

        The result also has each atom's neighbours and radii.

        Args:
            details: if given, it is filled from each atom's nearest site.
            guess_limit, rough_sites: see `Job`. With a finite limit, an atom also stops guessing as
                soon as it has a clearly good guess.
        """
        is_quick = guess_limit < np.inf
        overrides = {
            "guess_limit": guess_limit,
            "clear_guess": min(_CLEAR_GUESS, guess_limit) * is_quick,
        }
        job = self._likely_job(atoms, margin, rough_sites=rough_sites, **overrides)
        shell = SHELL[self.dimension]
        return self._run(atoms, job, atoms.count, shell, details or _NO_DETAILS, keeps_poses)

    def refit_likely_phases(
        self, atoms: SortedAtoms, margin: float, fits: Fits, is_wanted: NDArray[np.bool_]
    ) -> None:
        """Fits the wanted atoms in full, however disordered, and overwrites them in `fits`."""
        fits.distances[is_wanted], fits.sites[is_wanted] = 1, 0
        choices = is_wanted.astype(np.int16) - np.int16(1)  # A choice of -1 skips the atom.
        self._fill(atoms, self._likely_job(atoms, margin, choices=choices), fits)

    def rough_distances(
        self, atoms: SortedAtoms, indices: NDArray[np.intp], sites: int
    ) -> NDArray[np.float32]:
        """Returns the rough distance that each listed atom gets if it is taken as disordered.

        That is its distance to the site with the best guess among the first `sites` sites.
        """
        job = self._job_on_listed(
            atoms,
            indices,
            margin=MARGIN,
            shortlists=self.has_many_phases,
            guess_limit=0.0,
            rough_sites=sites,
        )
        return np.array(self._run(atoms, job, len(indices)).distances.min(axis=1))

    def fit_first_phases(self, atoms: SortedAtoms, count: int) -> Fits:
        """Fits every atom to each of the first `count` phases."""
        return self._run(
            atoms, self._job(atoms, allowed=self.site_phases[None] < count), atoms.count
        )

    def fit_own_phases(self, atoms: SortedAtoms, sites: NDArray[np.intp]) -> Fits:
        """Fits every atom to the phase of the site given for it.

        If there are many phases, the atom is fitted to that site alone.
        """
        allowed = self._each_site if self.has_many_phases else self.phase_sites[self.site_phases]
        return self._run(atoms, self._job(atoms, allowed=allowed, choices=sites), atoms.count)

    def fit_some_atoms(
        self,
        atoms: SortedAtoms,
        indices: NDArray[np.intp],
        phases: NDArray[np.int8],
        phase_count: int,
    ) -> Fits:
        """Fits each listed atom to the phase given for it.

        An atom whose phase is -1 is fitted to the likeliest of the first `phase_count` phases.
        """
        job = self._job_on_listed(
            atoms,
            indices,
            allowed=np.concatenate([self.phase_sites, self.site_phases[None] < phase_count]),
            choices=np.where(phases < 0, len(self.phases), phases.astype(np.int16)),
            margin=MARGIN,
            shortlists=self.has_many_phases,
        )
        return self._run(atoms, job, len(indices))

    def fit_unstrained_sites(
        self,
        atoms: SortedAtoms,
        indices: NDArray[np.intp],
        sites: NDArray[np.int16],
        largest: float,
    ) -> Fits:
        """Fits each listed atom to the site given for it, with a strain up to `largest` undone.

        The result has a single column.
        """
        job = self._job_on_listed(
            atoms,
            indices,
            columns=np.zeros(len(self.sites), np.int32),
            allowed=self._each_site,
            choices=sites,
            largest_strain=largest,
        )
        return self._run(atoms, job, len(indices))

    def fit_unstrained_phases(
        self,
        atoms: SortedAtoms,
        indices: NDArray[np.intp],
        phases: NDArray[np.bool_],
        largest: float,
    ) -> Fits:
        """Fits each listed atom to each of the chosen phases, with a strain undone for each."""
        allowed = phases[self.site_phases][None]
        job = self._job_on_listed(atoms, indices, allowed=allowed, largest_strain=largest)
        return self._run(atoms, job, len(indices))

    def shortest_bonds(self, atoms: SortedAtoms, indices: NDArray[np.intp]) -> NDArray[np.float64]:
        """Returns the distance from each listed atom to its nearest neighbour, in its own unit.

        It is infinite for an atom that has too few neighbours to have a unit.
        """
        job = self._job_on_listed(atoms, indices, allowed=np.zeros((1, len(self.sites)), np.bool_))
        fits = self._run(atoms, job, len(indices), SHELL[self.dimension])
        return np.where(fits.units > 0, fits.radii[:, 1] * RADIUS_STEP, np.inf)

    def site_distances(self, atoms: SortedAtoms) -> NDArray[np.float32]:
        """Returns the (n, sites) distances from every atom to every site."""
        job = self._job(atoms, columns=np.arange(len(self.sites), dtype=np.int32))
        return self._run(atoms, job, atoms.count).distances

    def probe_distances(
        self, atoms: SortedAtoms, points: NDArray[np.float64], is_vacant: bool
    ) -> NDArray[np.float32]:
        """Returns the (m, sites) distances from the surroundings of (m, 3) points to every site.

        If `is_vacant`, each site's central atom is left out.
        """
        columns = np.arange(len(self.sites), dtype=np.int32)
        job = self._probe_job(atoms, points)._replace(columns=columns, is_vacant=is_vacant)
        return self._run(atoms, job, len(points)).distances

    def describe(self, atoms: SortedAtoms, phases: NDArray[np.int8] | None) -> tuple[Fits, Details]:
        """Fits every atom to the phase given for it, and describes the match.

        An atom whose phase is -1 is skipped. If `phases` is None, each atom takes its nearest.
        """
        job, details = self._job(atoms), empty_details(atoms.count)
        if phases is not None:
            job = job._replace(allowed=self.phase_sites, choices=phases)
        return self._run(atoms, job, atoms.count, details=details), details

    def describe_some(
        self, atoms: SortedAtoms, indices: NDArray[np.intp], phases: NDArray[np.int8]
    ) -> Details:
        """Describes the match of each listed atom to the phase given for it, unless that is -1."""
        job = self._job_on_listed(atoms, indices, allowed=self.phase_sites, choices=phases)
        details = empty_details(len(indices))
        self._run(atoms, job, len(indices), details=details)
        return details

    def describe_nearest(
        self, atoms: SortedAtoms, indices: NDArray[np.intp], sites: NDArray[np.bool_]
    ) -> Details:
        """Describes the match of each listed atom to the nearest of the chosen sites."""
        quick = {"margin": MARGIN, "clear_guess": _CLEAR_GUESS}
        job = self._job_on_listed(atoms, indices, allowed=sites[None], **quick)
        details = empty_details(len(indices))
        self._run(atoms, job, len(indices), details=details)
        return details

    def describe_holes(
        self, atoms: SortedAtoms, points: NDArray[np.float64], phases: NDArray[np.int8]
    ) -> tuple[Fits, Details]:
        """Fits each of (m, 3) points as a vacancy in the phase given for it, and describes it."""
        job, details = self._probe_job(atoms, points), empty_details(len(points))
        job = job._replace(allowed=self.phase_sites, choices=phases, is_vacant=True)
        return self._run(atoms, job, len(points), details=details), details

    @cached_property
    def _each_site(self) -> NDArray[np.bool_]:
        """(sites, sites) a value for `Job.allowed` in which set k holds site k alone."""
        return np.eye(len(self.sites), dtype=np.bool_)

    @cached_property
    def _scratch(self) -> Scratch:
        return Scratch(self.tables)

    @cached_property
    def _job_defaults(self) -> dict[str, Any]:
        return {
            "columns": self.site_phases,
            "allowed": np.ones((1, len(self.sites)), np.bool_),
            "choices": _NO_CHOICES,
            "margin": EVALUATE_ALL,
            "largest_strain": 0.0,
            "is_relative": self.is_relative,
            "clear_guess": 0.0,
            "guess_limit": np.inf,
            "rough_sites": 0,
        } | dict.fromkeys(("is_probe", "is_vacant", "shortlists"), False)

    def _job(self, atoms: SortedAtoms, **overrides: Any) -> Job:
        """Returns the job that fits every own atom to every site, with a column for each phase.

        Keyword arguments replace fields of that `Job`.
        """
        cells = atoms.cells
        originals = cells.points if atoms.originals is None else atoms.originals
        frame: dict[str, Any] = {
            "points": cells.coordinates,
            "rows": cells.points,
            "originals": originals,
            "orientations": NO_ORIENTATIONS if atoms.orientations is None else atoms.orientations,
        }
        return Job(scales=atoms.bond / self.bonds, **self._job_defaults | frame | overrides)

    def _likely_job(self, atoms: SortedAtoms, margin: float, **overrides: Any) -> Job:
        return self._job(atoms, margin=margin, shortlists=self.has_many_phases, **overrides)

    def _job_on_listed(
        self, atoms: SortedAtoms, indices: NDArray[np.intp], **overrides: Any
    ) -> Job:
        """Returns a job on the listed atoms. The others get a row past the end, and are skipped."""
        rows = np.full(len(atoms.cells.points), len(indices), np.int32)
        rows[indices] = np.arange(len(indices))
        return self._job(atoms, rows=rows.take(atoms.cells.points), **overrides)

    def _probe_job(self, atoms: SortedAtoms, points: NDArray[np.float64]) -> Job:
        rows = np.arange(len(points), dtype=np.int32)
        return self._job(atoms, points=points.T.copy(), rows=rows, is_probe=True)

    def _run(
        self,
        atoms: SortedAtoms,
        job: Job,
        rows: int,
        neighbours: int = 0,
        details: Details = _NO_DETAILS,
        keeps_poses: bool = False,
    ) -> Fits:
        """Does a job, and returns new `Fits` that list this many neighbours for each row."""
        shape = rows, int(job.columns.max()) + 1
        fits = Fits(
            distances=np.empty(shape, np.float32),
            sites=np.zeros(shape, np.int16),
            units=np.zeros(rows, np.float32),
            neighbours=np.empty((rows, neighbours), np.int32),
            radii=np.zeros((rows, RADII if neighbours else 0), np.uint8),
            guess_misfits=np.zeros(rows, np.float32),
            is_disordered=np.zeros(rows, np.bool_),
            is_rigid=np.zeros(rows, np.bool_),
            shears=np.zeros(shape if job.largest_strain else (rows, 0), np.float32),
            poses=np.zeros((rows, POSE * keeps_poses), np.float32),
        )
        fits.distances.fill(1 if self.is_relative else np.inf)
        self._fill(atoms, job, fits, details)
        return fits

    def _fill(
        self, atoms: SortedAtoms, job: Job, fits: Fits, details: Details = _NO_DETAILS
    ) -> None:
        if not atoms.spacing:
            fits.neighbours[:] = -1
            return
        if job.choices.dtype != np.int16:
            job = job._replace(choices=job.choices.astype(np.int16))
        limit = float(SPARSEST * self.reach * atoms.spacing)
        # The search is faster if the job visits all atoms in the order of their cells. A job on
        # probes or on a few atoms does not: it has rows of its own, or makes choices.
        is_in_order = job.rows is atoms.cells.points and not len(job.choices)
        shell, reach = SHELL[self.dimension], float(self.reach)
        search = Search(shell, reach, self._centre_radius, atoms.spacing, limit, is_in_order)
        scratch, threads = self._scratch, atoms.threads
        fit(atoms.cells, atoms.species, self.tables, search, job, fits, details, scratch, threads)

    @cached_property
    def _centre_radius(self) -> float:
        """An atom within this many local units of a point is its centre: half the least bond."""
        return float(self.bonds.min() / 2)
