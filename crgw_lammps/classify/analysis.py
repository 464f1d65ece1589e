"""One frame's way from sorted atoms to a result."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.clusters import find_clusters
from crgw_lammps.classify.details import empty_details
from crgw_lammps.classify.fit import Fits
from crgw_lammps.classify.library import Library
from crgw_lammps.classify.matcher import Matcher, Scene
from crgw_lammps.classify.orientation import reduced_quaternions
from crgw_lammps.classify.pvalues import measure_sigma, most_probable, phase_pvalues
from crgw_lammps.classify.results import OTHER, Result
from crgw_lammps.classify.rules import NONE, Rule, own_opinions, settle
from crgw_lammps.classify.settings import Settings
from crgw_lammps.classify.vacancies import find_vacancies
from crgw_lammps.compiled import hot_kernel
from crgw_lammps.domain.space import Space

# How much worse than the best a reference may align and still be evaluated. An ordered phase
# needs more room, since it is to win even with a few atoms of the wrong species.
_MARGIN, _ORDERED_MARGIN = 0.05, 0.12


@dataclass(frozen=True)
class Analysis:
    """All that stays the same from frame to frame.

    Attributes:
        paper: the references of the paper's test, if p-values are wanted.
        solid: by label, whether it forms clusters.
    """

    settings: Settings
    library: Library
    rule: Rule
    paper: Matcher | None
    solid: NDArray[np.bool_]

    def run(
        self, space: Space, scene: Scene, species: NDArray[np.uint8], ids: NDArray[np.int64]
    ) -> Result:
        """Collective. `species` and `ids` are those of this rank's atoms."""
        library, settings, threads = self.library, self.settings, scene.threads
        names = library.phases
        margin = _ORDERED_MARGIN if library.refines.any() else _MARGIN
        fits = library.matcher.fit(
            scene, margin=1.0 if settings.rule == "nearest" else margin, with_neighbours=True
        )
        refit = partial(self._refit, scene, fits)
        phases = settle(self.rule, fits, refit, species, space.halo, threads)
        phases[phases >= library.phase_count] = NONE
        del refit  # With it go the neighbours, which are the largest array.
        fits = fits._replace(neighbours=np.empty((scene.count, 0), np.int32))

        extras: dict[str, Any] = {}
        if self.paper:
            sigma = settings.sigma or measure_sigma(self.paper, scene, phases, space.ranks)
            pvalues = phase_pvalues(self.paper, scene, sigma)
            if settings.rule == "pvalue":
                phases = most_probable(pvalues, settings.significance, library.refines)
            elif settings.rule == "nearest":
                phases = own_opinions(self.rule, fits, threads).favourites
            own = pvalues[np.arange(scene.count), phases]
            extras = {"sigma": sigma, "pvalues": np.where(phases == NONE, pvalues.max(axis=1), own)}

        distances, sites = self._reported(scene, fits, phases, species)
        extras |= self._optional_outputs(space, scene, phases, sites, ids)
        labels = phases.astype(np.int32) + 1
        counts = space.ranks.sum(np.bincount(labels, minlength=len(names) + 1)).tolist()
        is_solid = self.solid.take(labels)
        clusters = find_clusters(
            space, names, labels, is_solid, ids, fits.units, settings.link, threads
        )
        return Result(
            phases=names,
            labels=labels,
            distances=distances,
            clusters=clusters.numbers,
            counts=dict(zip((OTHER, *names), counts, strict=True)),
            cluster_count=clusters.total,
            largest=clusters.largest,
            link=clusters.link,
            **extras,
        )

    def _refit(self, scene: Scene, fits: Fits, phases: NDArray[np.int8]) -> None:
        listed = self.library.phase_count
        self.library.matcher.fit(
            scene, margin=_MARGIN, phases=phases, first_phases=listed, into=fits
        )

    def _reported(
        self, scene: Scene, fits: Fits, phases: NDArray[np.int8], species: NDArray[np.uint8]
    ) -> tuple[NDArray[np.float32], NDArray[np.int32]]:
        """Each atom's distance and site: of its phase, or of the nearest phase if it has none."""
        distances, sites = np.ones(scene.count, np.float32), np.zeros(scene.count, np.int32)
        pick = partial(_pick, fits, phases, self.library.phase_count, distances, sites)
        pick()
        has_a_site = np.logical_or.reduce(self.rule.accepts[:, : self.library.phase_count], axis=1)
        is_missing = (distances >= 1) & has_a_site.take(species)
        if is_missing.any():  # That phase was never evaluated.
            any_listed = np.int8(len(self.library.matcher.phases))
            choices = np.where(phases == NONE, any_listed, phases)
            choices[~is_missing] = NONE
            self._refit(scene, fits, choices)
            pick()
        return distances, sites

    def _optional_outputs(
        self,
        space: Space,
        scene: Scene,
        phases: NDArray[np.int8],
        sites: NDArray[np.int32],
        ids: NDArray[np.int64],
    ) -> dict[str, Any]:
        library, matcher, wanted = self.library, self.library.matcher, set(self.settings.outputs)
        outputs: dict[str, Any] = {"sites": sites} if "site" in wanted else {}
        if "margin" in wanted:
            every = matcher.fit(scene, first_phases=library.phase_count).distances
            ordered = np.sort(np.pad(every, ((0, 0), (0, 1)), constant_values=1), axis=1)
            outputs["margins"] = ordered[:, 1] - ordered[:, 0]
        if not (wanted & {"scale", "orientation"} or self.settings.vacancies):
            return outputs
        details = empty_details(scene.count)
        matcher.fit(scene, phases=phases, details=details)
        if "scale" in wanted:
            outputs["scales"] = (details.scales * matcher.bonds[sites - 1]).astype(np.float32)
        if "orientation" in wanted:
            outputs["orientations"] = quaternions = np.zeros((scene.count, 4), np.float32)
            for number, site in enumerate(library.sites, 1):
                rows = np.flatnonzero((sites == number) & (details.scales > 0))
                quaternions[rows] = reduced_quaternions(details.rotations[rows], site.rotations)
        if self.settings.vacancies:
            outputs["vacancies"] = find_vacancies(library, space, scene, details.holes, phases, ids)
        return outputs


@hot_kernel
def _pick(
    fits: Fits,
    phases: NDArray[np.int8],
    listed: int,
    distances: NDArray[np.float32],
    sites: NDArray[np.int32],
) -> None:
    for atom in range(len(phases)):
        phase = phases[atom]
        if phase == NONE:
            for column in range(listed):
                distances[atom] = min(distances[atom], fits.distances[atom, column])
        elif fits.distances[atom, phase] < distances[atom]:
            distances[atom], sites[atom] = fits.distances[atom, phase], fits.sites[atom, phase] + 1
