"""Pieces of crystal that each have nearly one orientation. Grains are made of them."""

import math

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.clusters import LINK
from crgw_lammps.analyses.grains import field as kernels
from crgw_lammps.analyses.grains.field import NOISE_ANGLE, Field
from crgw_lammps.analyses.grains.growth import grow_over_like
from crgw_lammps.analyses.grains.quaternions import likeness_at
from crgw_lammps.classify.labelled import NONE, PreparedFrame
from crgw_lammps.domain.components import number_components
from crgw_lammps.domain.local_domain import LocalDomain
from crgw_lammps.domain.places import keys_of_rows

# Smoothing spreads a boundary over about four layers, so each has this share of its angle.
_STEP_SHARE = 0.25
_LEAST_STEP = 1.0  # Thermal noise leaves steps of nearly this many degrees.
_MAJORITY = 0.6  # An atom in a twin plane has 7 of 13 in its phase, itself included.
# A piece is cut up if it is this large, and this many atoms are off its mean by half the angle.
_LEAST_CUT, _LEAST_FAR = 200, 20
_LEAST_PART = 12  # Smaller parts of such a piece are noise.
_NO_ID = np.iinfo(np.int64).max


def pieces_of(
    frame: PreparedFrame, field: Field, places: NDArray[np.int64], angle: float
) -> tuple[NDArray[np.int32], int]:
    """Returns each atom's piece, or 0, and the number of pieces. All ranks must call it."""
    domain, pieces, count = frame.domain, np.zeros(frame.domain.count, np.int32), 0
    # A stray label or a twin plane is passed over, so that thin twins have uniform atoms too.
    phases = np.full(domain.count, NONE, np.int8)
    kernels.without_minorities(field, _MAJORITY, phases)
    in_majority = field._replace(phases=domain.halo.extended(phases))
    # A young nucleus is too rough for the small step, so what that leaves gets the whole angle.
    for step in (_STEP_SHARE * angle, angle):
        is_uniform = pieces == 0
        kernels.keep_uniform(in_majority, likeness_at(max(step, _LEAST_STEP)), is_uniform)
        is_uniform &= phases != NONE
        if domain.ranks.any(is_uniform.any()):
            new, more = _narrow_components(frame, field, places, is_uniform, angle)
            pieces[new > 0], count = new[new > 0] + count, count + more
            grow_over_like(domain, field, pieces, likeness_at(max(angle, NOISE_ANGLE)))
    return pieces, count


def phases_and_sums(
    domain: LocalDomain, field: Field, pieces: NDArray[np.int32], ids: NDArray[np.int64], count: int
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Returns each piece's phase, and the sum of its atoms' orientations.

    Each orientation is first turned to its equivalent that is nearest to that of the lowest id.
    """
    lowest, firsts = np.full(count + 1, _NO_ID), np.zeros((count + 1, 5))
    np.minimum.at(lowest, pieces, ids)
    atoms = np.flatnonzero((domain.ranks.least(lowest).take(pieces) == ids) & (pieces > 0))
    firsts[pieces[atoms]] = np.column_stack([field.orientations[atoms], field.phases[atoms]])
    firsts, sums = domain.ranks.sum(firsts), np.zeros((count + 1, 4))
    kernels.add_orientations(field, pieces, firsts[:, :4].copy(), sums)
    return firsts[:, 4].astype(np.int64), domain.ranks.sum(sums)


def _narrow_components(
    frame: PreparedFrame,
    field: Field,
    places: NDArray[np.int64],
    is_uniform: NDArray[np.bool_],
    angle: float,
) -> tuple[NDArray[np.int32], int]:
    """Joins the uniform atoms, and cuts a component that holds many orientations into narrow ones.

    Between the dislocations of a low-angle boundary the crystal turns by small steps, which would
    chain two grains together.
    """
    domain, threads = frame.domain, frame.atoms.threads
    link = LINK * domain.spacing

    def sizes_of(sets: NDArray[np.int32], count: int) -> NDArray[np.int64]:
        return domain.ranks.sum(np.bincount(sets, minlength=count + 1))

    sets, count = number_components(domain, is_uniform, places, link, threads)
    turns = np.zeros((domain.count, 3), np.float32)
    kernels.turns_from_means(
        field, sets, phases_and_sums(domain, field, sets, frame.ids, count)[1], turns
    )
    width = math.radians(max(angle / 2, _LEAST_STEP))
    is_far = np.einsum("ij,ij->i", turns, turns) > width**2
    is_wide = (sizes_of(sets[is_far], count) >= _LEAST_FAR) & (sizes_of(sets, count) >= _LEAST_CUT)
    if not is_wide.any():
        return sets, count
    is_cut, bins = is_wide.take(sets), np.zeros(domain.count, np.int32)
    bins[is_cut] = keys_of_rows(np.rint(turns[is_cut] / width))
    sets, count = number_components(domain, is_uniform, places, link, threads, bins)
    is_kept = (sizes_of(sets, count) >= _LEAST_PART) | (sizes_of(sets[is_cut], count) == 0)
    is_kept[0] = False
    return (np.cumsum(is_kept) * is_kept).astype(np.int32).take(sets), int(is_kept.sum())
