"""Noticing that atoms have the geometry of a listed compound, but not its order of species."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.calibration import SAME_GEOMETRY, ideal_distances
from crgw_lammps.classify.labelled import NONE, PreparedFrame
from crgw_lammps.classify.library import Library, common_matcher
from crgw_lammps.classify.needs import Needs
from crgw_lammps.classify.preparer import Preparer
from crgw_lammps.classify.rules.default import label_atoms
from crgw_lammps.classify.settings import LabelSettings
from crgw_lammps.frame import Frame
from crgw_lammps.references.crystal import Crystal

_SAMPLE = 200


class BlindTrial:
    """Classifies frames by the geometry of one phase alone. All ranks must call each method.

    Args:
        spec: how the user gave the phase.
    """

    def __init__(
        self, crystal: Crystal, spec: str, settings: LabelSettings, dimension: int
    ) -> None:
        self._crystal, self._spec, self._dimension = crystal, spec, dimension
        self._settings = LabelSettings(tolerance=settings.tolerance, threads=settings.threads)

    def is_promising(
        self, library: Library, prepared: PreparedFrame, is_other: NDArray[np.bool_], many: float
    ) -> bool:
        """Says whether a sample of the other atoms fits well enough to be worth a full trial."""
        matcher, others = library.matcher, np.flatnonzero(is_other)
        phase = library.phases.index(self._crystal.name)
        own = np.flatnonzero(matcher.site_phases == phase)
        sites = [matcher.sites[site] for site in own]
        blind = replace(
            matcher,
            sites=tuple(
                replace(site, occupants=(frozenset(),) * len(site.occupants), orientations=None)
                for site in sites
            ),
            weights=tuple(matcher.weights[site] for site in own),
            species=(),
        )
        sample = others[:: len(others) // _SAMPLE + 1]
        atoms = replace(prepared.atoms, species=np.zeros_like(prepared.atoms.species))
        fits = blind.fit_some_atoms(atoms, sample, np.zeros(len(sample), np.int8), 0)
        matches = fits.distances[:, 0] < library.thresholds[own[fits.sites[:, 0]]]
        expected = np.count_nonzero(matches) * len(others) / max(len(sample), 1)
        # A hot crystal needs its neighbours' votes, so about half of it may miss the threshold.
        return bool(prepared.domain.ranks.sum(expected) >= many / 2)

    def notes(
        self, frame: Frame, prepared: PreparedFrame, is_other: NDArray[np.bool_], many: float
    ) -> Iterator[str]:
        """Gives a note if the geometry alone explains many of the atoms that are other."""
        ranks, preparer = prepared.domain.ranks, self._preparer
        blind = preparer.prepare(frame, np.zeros(len(frame), np.uint8), ranks)
        phases = label_atoms(preparer.method, blind).phases
        if ranks.sum(np.count_nonzero(is_other & (phases != NONE))) >= many:
            cause = (
                "atoms labelled other have the geometry of '{}' but not its order of species, as "
                "in a disordered or off-stoichiometric crystal"
                if self._crystal.orientations is None
                else "molecules labelled other have the centres of '{}' but not its orientations "
                "or kinds, as in a plastic crystal or a solid solution"
            )
            yield (
                f"many of the {cause.format(self._crystal.name)}; to count them, add the "
                f"species-blind phase {self._blind_spec()}"
            )

    @cached_property
    def _preparer(self) -> Preparer:
        return Preparer(
            [self._crystal.with_any_species()], self._settings, self._dimension, Needs()
        )

    def _blind_spec(self) -> str:
        """Returns the name of a common crystal with this geometry, or else the spec with `any`."""
        library = self._preparer.method.library
        common = common_matcher(library.sites[0], library.matcher.dimension, self._settings)
        worst = ideal_distances(common, library.sites).max(axis=0)
        if worst.min() < SAME_GEOMETRY:
            return common.phases[worst.argmin()].strip("()")
        if not set(self._spec) & set("=:"):  # A built-in compound has a colon, so it was an Atoms.
            return f'("{self._crystal.name}_any:any", atoms)'
        source = self._spec.partition("=")[2] or self._spec
        geometry, _, species = source.rpartition(":")
        has_species = geometry and "/" not in species and "." not in species
        return f"{self._crystal.name}_any={geometry if has_species else source}:any"
