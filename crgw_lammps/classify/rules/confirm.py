"""Steps 2 and 3 of the default rule: the noise must explain the distance, and neighbours agree.

Both the noise and the distance are turned into the sigma that would cause them.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.calibration import NoiseCurves
from crgw_lammps.classify.constants import (
    DENSE_BOND,
    DISTORTED_WEIGHT,
    LARGE_STRAIN,
    THERMAL_RATIO,
    VOTING_SCORE,
    Tolerance,
)
from crgw_lammps.classify.labelled import NONE, PreparedFrame
from crgw_lammps.classify.method import Method
from crgw_lammps.classify.rules.neighbours import Neighbours
from crgw_lammps.classify.rules.noise import Mismatches, in_hot_layers, local_noise, sigma_of
from crgw_lammps.classify.rules.strained import Suspects, choose_least_strained
from crgw_lammps.classify.rules.vote import Vote
from crgw_lammps.compile.decorators import nonallocating_kernel
from crgw_lammps.parallel.threads import split_among_threads

# Strain is fitted out of an atom that is near its limit if more than this share of its neighbours
# are too. It is a little under ELASTIC_SHARE, so that the edge of a strained patch counts as well.
_DOUBTFUL_SHARE = 0.4


class _Sigmas(NamedTuple):
    """How each atom's distance compares with the noise. Each array has the shape (n,).

    Attributes:
        sites: the atom's nearest site. It is not set for an atom without a phase.
        ratios: the sigma that its distance implies, over its limit. Below 1, the noise explains the
            distance. It is infinite for an atom without a phase.
        limits: the largest sigma that the noise around the atom explains. It is not set for an atom
            without a phase.
        is_clear: whether its lead over the next phase is enough; see `Tolerance.tie_limit`.
        thermal_votes: 1 if its own mismatch explains its distance, -DISTORTED_WEIGHT if not, and 0
            if it has no phase.
    """

    sites: NDArray[np.int16]
    ratios: NDArray[np.float32]
    limits: NDArray[np.float32]
    is_clear: NDArray[np.bool_]
    thermal_votes: NDArray[np.float32]


def remove_unconfirmed(
    method: Method,
    frame: PreparedFrame,
    voted: Vote,
    neighbours: Neighbours,
    mismatches: Mismatches,
    strained: NDArray[np.intp],
) -> None:
    """Sets `voted.phases` to NONE for the atoms that fail. Every rank must call this.

    A strongly strained atom may also change to the phase that needs less strain.

    Args:
        strained: the indices of the atoms whose strain was undone before the vote.
    """
    matcher, constants = method.library.matcher, method.settings.constants
    ranks, has_phase = frame.domain.ranks, voted.phases != NONE
    count = len(voted.phases)
    local_mismatches = local_noise(mismatches.readings, has_phase, neighbours, ranks)
    sigmas = _Sigmas(
        sites=np.empty(count, np.int16),
        ratios=np.empty(count, np.float32),
        limits=np.empty(count, np.float32),
        is_clear=np.empty(count, np.bool_),
        thermal_votes=np.empty(count, np.float32),
    )
    by_site = method.library.noise_curves, matcher.bonds, method.library.thresholds
    compare = partial(
        _compare_with_noise, voted, local_mismatches, mismatches.means, *by_site, constants, sigmas
    )
    split_among_threads(compare, count, neighbours.threads)

    # An atom near or over its limit gets two more chances: it may be elastically strained, or lie
    # in a thin hot layer.
    ratios = sigmas.ratios
    is_doubtful = has_phase & (ratios >= min(constants.tie_limit, 1))
    is_doubtful[strained] = has_phase[strained]
    # Heat alone takes one atom in ten near its limit, whereas strain takes whole patches there. So
    # an atom that passes anyway is fitted again only if many of its neighbours are doubtful.
    is_doubtful &= (
        (ratios >= 1) | ~sigmas.is_clear | (neighbours.share(is_doubtful) > _DOUBTFUL_SHARE)
    )
    suspects = _undo_strain(method, frame, is_doubtful, sigmas)
    may_be_hot = ((ratios >= 1) & (sigmas.thermal_votes > 0)).nonzero()[0]
    suspect_count, hot_count = ranks.sum([len(suspects.atoms), len(may_be_hot)])
    if hot_count:
        hot = in_hot_layers(may_be_hot, sigmas.thermal_votes, mismatches.means, neighbours, ranks)
        ratios[hot] = 0
        sigmas.is_clear[hot] |= constants.tie_limit + voted.leads[hot] > 1
    if suspect_count:
        elastic = choose_least_strained(method.library, frame, neighbours, suspects, voted.phases)
        ratios[elastic], sigmas.is_clear[elastic] = 0, True
    is_crystal = ratios < 1 + constants.neighbour_allowance * neighbours.share(ratios < 1)
    # Removing an atom can leave its neighbours without support, so the test is repeated.
    for _ in range(constants.rounds):
        is_supported = is_crystal & (neighbours.share(is_crystal) >= constants.least_support)
        if not ranks.any(is_supported.tobytes() != is_crystal.tobytes()):
            break
        is_crystal = is_supported
    # A motif, such as an icosahedron, is exempt: it does not recur and has no like neighbours.
    voted.phases[~((is_crystal & sigmas.is_clear) | matcher.is_motif.take(voted.phases))] = NONE


def _undo_strain(
    method: Method, frame: PreparedFrame, is_doubtful: NDArray[np.bool_], sigmas: _Sigmas
) -> Suspects:
    """Fits the doubtful atoms again with their strain undone, which may lower `sigmas.ratios`.

    Returns:
        The doubtful atoms whose strain is above LARGE_STRAIN.
    """
    library, atoms = method.library, is_doubtful.nonzero()[0]
    if len(atoms):
        sites, largest = sigmas.sites.take(atoms), method.settings.constants.largest_strain
        fits = library.matcher.fit_unstrained_sites(frame.atoms, atoms, sites, largest)
        _forgive_strain(atoms, fits.distances.ravel(), library.noise_curves, sigmas)
        atoms = atoms[fits.shears.ravel() > LARGE_STRAIN]
    return Suspects(atoms, sigmas.sites.take(atoms), sigmas.limits.take(atoms))


@nonallocating_kernel
def _compare_with_noise(
    voted: Vote,
    local_mismatches: NDArray[np.float32],
    mismatches: NDArray[np.float32],
    curves: NoiseCurves,
    bonds: NDArray[np.float64],
    thresholds: NDArray[np.float64],
    constants: Tolerance,
    sigmas: _Sigmas,
    start: int,
    stop: int,
) -> None:
    """Fills `sigmas` for the atoms from `start` to `stop`.

    Args:
        local_mismatches: (n,) the mismatch that heat explains around each atom, from `local_noise`.
        mismatches: (n,) each atom's own mismatch, from `Mismatches.means`.
        bonds, thresholds: (sites,) each site's shortest bond and its threshold.
    """
    for atom in range(start, stop):
        if voted.phases[atom] == NONE:
            sigmas.ratios[atom], sigmas.is_clear[atom], sigmas.thermal_votes[atom] = (
                np.inf,
                False,
                0,
            )
            continue
        site = sigmas.sites[atom] = voted.fits.sites[atom, voted.nearest[atom]]
        distance = voted.fits.distances[atom, voted.nearest[atom]]
        openness = max(DENSE_BOND / bonds[site], 1)
        noise = openness * sigma_of(local_mismatches[atom], curves.mismatches[site])
        limit = constants.noise_factor * max(noise, constants.least_sigma) + constants.noise_offset
        implied_sigma = sigma_of(distance, curves.distances[site])
        sigmas.ratios[atom], sigmas.limits[atom] = implied_sigma / limit, limit
        sigmas.is_clear[atom] = implied_sigma < limit * (constants.tie_limit + voted.leads[atom])
        own_noise = openness * sigma_of(mismatches[atom], curves.mismatches[site])
        is_thermal = (
            implied_sigma < THERMAL_RATIO * own_noise and distance < VOTING_SCORE * thresholds[site]
        )
        sigmas.thermal_votes[atom] = 1 if is_thermal else -DISTORTED_WEIGHT


@nonallocating_kernel
def _forgive_strain(
    atoms: NDArray[np.intp], distances: NDArray[np.float32], curves: NoiseCurves, sigmas: _Sigmas
) -> None:
    """Lowers `sigmas.ratios` where an atom fits better without its strain, which is no defect.

    Args:
        atoms: (m,) the indices of the atoms.
        distances: (m,) their distances with the strain undone.
    """
    for index in range(len(atoms)):
        atom = atoms[index]
        implied_sigma = sigma_of(distances[index], curves.distances[sigmas.sites[atom]])
        sigmas.ratios[atom] = min(sigmas.ratios[atom], implied_sigma / sigmas.limits[atom])
