"""The default rule, in three steps. `constants.py` has its numbers.

1. The neighbours' vote gives each atom the phase that it could be at the melting point.
2. The atom keeps it if its distance is no more than the noise around it explains.
3. It must also have enough crystalline neighbours, and a clear lead over the next phase.

`tolerance melting` stops after the first. `confirm.py` has the other two.
"""

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.constants import ORDERED_MISMATCH
from crgw_lammps.classify.kernel.details import empty_details
from crgw_lammps.classify.kernel.fit import Fits
from crgw_lammps.classify.labelled import NONE, Decision, PreparedFrame
from crgw_lammps.classify.method import Method
from crgw_lammps.classify.rules.confirm import remove_unconfirmed
from crgw_lammps.classify.rules.neighbours import Neighbours
from crgw_lammps.classify.rules.noise import radial_mismatches
from crgw_lammps.classify.rules.provisional import provisional_labels
from crgw_lammps.classify.rules.unlisted import unlisted_crystal_notes
from crgw_lammps.classify.rules.vote import vote
from crgw_lammps.compile.decorators import nonallocating_kernel


def label_atoms(method: Method, frame: PreparedFrame) -> Decision:
    """All ranks must call it."""
    library, ranks, atoms = method.library, frame.domain.ranks, frame.atoms
    details = empty_details(atoms.count) if method.needs.details else None
    rough_sites = len(library.sites) if frame.wants_distances else 0
    fits = library.matcher.fit_likely_phases(
        atoms, method.margin, details, method.guess_limit, rough_sites, method.needs.poses
    )
    neighbours = Neighbours(fits.neighbours, frame.domain.halo, atoms.threads)
    measured = radial_mismatches(fits, neighbours)
    mismatches = measured.means
    own = provisional_labels(method.comparison, fits, atoms.threads)
    is_refitted = _refit_near_order(method, frame, fits, own.votes, mismatches)
    strained, unstrained = _without_large_strains(method, frame, fits, mismatches)
    if is_refitted or len(strained):
        own = provisional_labels(method.comparison, unstrained, atoms.threads)

    phases = own.votes
    if ranks.any(phases.max(initial=NONE) != NONE):
        voted = vote(method, frame, unstrained, own)
        phases, fits = voted.phases, voted.fits.restored(strained, fits)
        if method.settings.constants.follows_noise and ranks.any(phases.max(initial=NONE) != NONE):
            remove_unconfirmed(method, frame, voted, neighbours, measured, strained)
    notes = unlisted_crystal_notes(
        library, ranks, phases, neighbours, mismatches, frame.is_substrate
    )
    if library.unlisted:
        phases[phases >= library.phase_count] = NONE
    return Decision(phases, fits, notes=notes, details=details)


def _refit_near_order(
    method: Method,
    frame: PreparedFrame,
    fits: Fits,
    votes: NDArray[np.int8],
    mismatches: NDArray[np.float32],
) -> bool:
    """Fits the disordered atoms that may yet get a label, and says whether there were any."""
    if method.guess_limit == np.inf:
        return False
    is_wanted, votes = fits.is_disordered.copy(), frame.domain.halo.known(votes)
    if is_any := _keep_near_order(fits.neighbours, votes, mismatches, is_wanted):
        method.library.matcher.refit_likely_phases(frame.atoms, method.margin, fits, is_wanted)
    return is_any


def _without_large_strains(
    method: Method, frame: PreparedFrame, fits: Fits, mismatches: NDArray[np.float32]
) -> tuple[NDArray[np.intp], Fits]:
    """Returns the ordered atoms beyond their threshold, and the fits with their strain undone.

    In a large environment, as in 2D, elastic strain alone can take an atom that far.
    """
    library, constants = method.library, method.settings.constants
    which = np.empty(len(mismatches) * constants.follows_noise, np.intp)
    which = which[: _list_beyond_threshold(fits, library.thresholds, mismatches, which)]
    if not len(which):
        return which, fits
    scores = fits.distances[which] / library.thresholds[fits.sites[which]]
    nearest, distances = scores.argmin(axis=1), fits.distances.copy()
    unstrained = library.matcher.fit_unstrained_sites(
        frame.atoms, which, fits.sites[which, nearest], constants.largest_strain
    ).distances[:, 0]
    distances[which, nearest] = np.minimum(distances[which, nearest], unstrained)
    return which, fits._replace(distances=distances)


@nonallocating_kernel
def _keep_near_order(
    neighbours: NDArray[np.int32],
    votes: NDArray[np.int8],
    mismatches: NDArray[np.float32],
    is_wanted: NDArray[np.bool_],
) -> bool:
    """Leaves wanted only the atoms that have order around them, and says whether any is left."""
    is_any = False
    for atom in range(len(is_wanted)):
        if is_wanted[atom]:
            voters = 0
            for neighbour in neighbours[atom]:
                voters += neighbour >= 0 and votes[np.uint32(neighbour)] != NONE
            is_wanted[atom] = voters > 0 or mismatches[atom] < ORDERED_MISMATCH
            is_any |= is_wanted[atom]
    return is_any


@nonallocating_kernel
def _list_beyond_threshold(
    fits: Fits,
    thresholds: NDArray[np.float64],
    mismatches: NDArray[np.float32],
    listed: NDArray[np.intp],
) -> int:
    """Lists the ordered atoms whose best score is 1 or more, and returns how many there are."""
    count = 0
    for atom in range(len(listed)):
        if mismatches[atom] < np.float32(ORDERED_MISMATCH):
            score = np.inf
            for phase in range(fits.distances.shape[1]):
                if fits.distances[atom, phase] < 1:
                    threshold = thresholds[fits.sites[atom, phase]]
                    score = min(score, fits.distances[atom, phase] / threshold)
            listed[count] = atom
            count += 1 if 1 <= score < np.inf else 0
    return count
