"""Labelling one prepared frame: the chosen rule decides, and each atom gets its distance."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify import OTHER
from crgw_lammps.classify.deferred import Deferred
from crgw_lammps.classify.kernel.fit import Fits
from crgw_lammps.classify.labelled import NONE, Decision, LabelledFrame, Poses, PreparedFrame
from crgw_lammps.classify.library import Library
from crgw_lammps.classify.matcher import SortedAtoms
from crgw_lammps.classify.method import Method
from crgw_lammps.classify.rules import default, nearest, pvalue
from crgw_lammps.compile.decorators import nonallocating_kernel

_RULES: dict[str, Callable[[Method, PreparedFrame], Decision]] = {
    "default": default.label_atoms,
    "nearest": nearest.label_atoms,
    "pvalue": pvalue.label_atoms,
}


def label_frame(method: Method, frame: PreparedFrame) -> LabelledFrame:
    """All ranks must call it."""
    decision = _RULES[method.settings.rule](method, frame)
    names, labels = method.library.phases, np.add(decision.phases, 1, dtype=np.int32)
    totals = frame.domain.ranks.sum(np.bincount(labels, minlength=len(names) + 1)).tolist()
    distances, sites = _distances_and_sites(method, frame, decision.phases, decision.fits)
    # A deferred value keeps the atoms in memory, so there is one only if a distance is missing.
    deferred = None
    if not frame.wants_distances and len(missing := decision.fits.is_disordered.nonzero()[0]):
        deferred = Deferred(
            cache(partial(_completed, distances, missing, method.library, frame.atoms))
        )
    keeps_fits = method.needs.fits and method.settings.rule == "default"
    keeps_poses = method.needs.poses and method.settings.rule == "default"
    return LabelledFrame(
        method=method,
        frame=frame,
        phases=decision.phases,
        labels=labels,
        counts=dict(zip((OTHER, *names), totals, strict=True)),
        distances=deferred or distances,
        sites=sites,
        units=decision.fits.units,
        paper_test=decision.paper_test,
        notes=decision.notes,
        nearest_details=decision.details,
        kept_fits=decision.fits if keeps_fits else None,
        kept_poses=[Poses(decision.fits.neighbours, decision.fits.poses)] * keeps_poses,
    )


def _completed(
    distances: NDArray[np.float32], missing: NDArray[np.intp], library: Library, atoms: SortedAtoms
) -> NDArray[np.float32]:
    distances[missing] = library.matcher.rough_distances(atoms, missing, len(library.sites))
    return distances


def _distances_and_sites(
    method: Method, frame: PreparedFrame, phases: NDArray[np.int8], fits: Fits
) -> tuple[NDArray[np.float32], NDArray[np.int32]]:
    """Returns each atom's distance to its phase, or to the nearest, and the site that matched.

    A distance that the rule did not need is evaluated now, unless the atom is disordered.
    """
    matcher, listed = method.library.matcher, method.library.phase_count
    distances, sites = np.ones(len(phases), np.float32), np.zeros(len(phases), np.int32)
    if _pick_distances(fits, phases, listed, distances, sites):
        is_skipped = (distances >= 1) & method.has_a_site.take(frame.species) & ~fits.is_disordered
        if len(skipped := is_skipped.nonzero()[0]):
            more = matcher.fit_some_atoms(frame.atoms, skipped, phases[skipped], listed)
            found = distances[skipped], sites[skipped]
            _pick_distances(more, phases[skipped], listed, *found)
            distances[skipped], sites[skipped] = found
    return distances, sites


@nonallocating_kernel
def _pick_distances(
    fits: Fits,
    phases: NDArray[np.int8],
    listed: int,
    distances: NDArray[np.float32],
    sites: NDArray[np.int32],
) -> bool:
    """Fills both arrays, and says whether an atom that is not disordered lacks its distance."""
    is_any_missing = False
    for atom in range(len(phases)):
        phase = phases[atom]
        if phase == NONE:
            for column in range(listed):
                distances[atom] = min(distances[atom], fits.distances[atom, column])
        elif fits.distances[atom, phase] < distances[atom]:
            distances[atom], sites[atom] = fits.distances[atom, phase], fits.sites[atom, phase] + 1
        is_any_missing |= distances[atom] >= 1 and not fits.is_disordered[atom]
    return is_any_missing
