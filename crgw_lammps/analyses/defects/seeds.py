"""The lattice from which each region starts: the best of a few atoms' matches."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.defects import DEFECT_RANGE
from crgw_lammps.analyses.defects.sample import Sample
from crgw_lammps.analyses.lattices.fit import Members, Patches, placed, refitted
from crgw_lammps.analyses.lattices.matches import Matches, matches_of
from crgw_lammps.classify.labelled import NONE
from crgw_lammps.domain.neighbour_lists import slots_near

_LABELLED_TRIALS, _UNLABELLED_TRIALS = 6, 16  # So many atoms of a region are tried.
_MOST_AROUND = 160
_LEAST_ON_SITE = 0.7  # A seed's lattice explains this share of the atoms around it.
_LEAST_FILLED = 0.8  # An unlabelled seed with an emptier shell is in some other crystal.
# The longest axis is at most this many times the shortest. At 1.41, bcc has become fcc.
_MOST_STRETCHED = 1.35
# A species-blind lattice explains at least as many atoms as its ordered form, so that gets a lead.
_LEAD_OF_ORDER = 0.2
_MISFIT_STEPS = 256  # Misfits are rounded to these, so that their last digits choose no seed.
_NO_KEY = np.iinfo(np.int64).max


def seeded_patches(
    sample: Sample,
    regions: NDArray[np.int32],
    count: int,
    is_candidate: NDArray[np.bool_],
    tries_unlabelled: bool,
) -> Patches:
    """Returns a lattice for each region, fitted near one atom. All ranks must call it.

    Args:
        regions: (n,) from 1 to `count`, or 0 for none.
        is_candidate: (n,) the atoms that may be a seed.
        tries_unlabelled: whether a region that is mostly labelled other tries those atoms too.
            Dense damage leaves few labels, although nearly all atoms are on their sites.
    """
    labelled, ranks = sample.labelled, sample.domain.ranks
    atoms = np.flatnonzero(is_candidate & sample.is_matched)
    distances = labelled.fits.distances[atoms, labelled.phases[atoms]]
    atoms = atoms[_best_of_each_lot(sample, atoms, regions, count, _LABELLED_TRIALS, distances)]
    phases = labelled.phases[atoms]
    if tries_unlabelled:
        lead = ranks.sum(np.bincount(regions, np.where(sample.is_matched, 1, -1), count + 1))
        if (lead[1:] < 0).any():
            others = np.flatnonzero(is_candidate & ~sample.is_matched & (lead < 0).take(regions))
            lots = regions, count, _UNLABELLED_TRIALS, np.zeros(len(others))
            others = others[_best_of_each_lot(sample, others, *lots)]
            atoms, phases = np.r_[atoms, others], np.r_[phases, _nearest_phases(sample, others)]
    details = sample.matched(atoms, phases)
    details.sites[~sample.is_matched[atoms] & (details.filled < _LEAST_FILLED)] = -1
    tried, scores = _tried(sample, atoms, matches_of(sample.lattices, details))
    rows = np.flatnonzero(scores > 0)
    rows = rows[_best_of_each_lot(sample, atoms[rows], regions, count, 1, 2 - scores[rows])]
    columns = np.column_stack([tried.bases + 1, tried.origins, tried.axes.reshape(-1, 9)])
    chosen = np.zeros((count + 1, columns.shape[1]))
    chosen[regions[atoms[rows]]] = columns[rows]
    chosen = ranks.sum(chosen)
    return Patches.of(chosen[:, 0] - 1, chosen[:, 1:4], chosen[:, 4:].reshape(-1, 3, 3))


def _best_of_each_lot(
    sample: Sample,
    atoms: NDArray[np.intp],
    regions: NDArray[np.int32],
    count: int,
    lots: int,
    misfits: NDArray[Any],
) -> NDArray[np.intp]:
    """Deals each region's atoms into lots at random. Returns the rows of the best of each lot."""
    ranks, places, rows = sample.domain.ranks, sample.places[atoms], np.arange(len(atoms))
    lot_of = regions[atoms].astype(np.int64) * lots + places % lots
    # Atoms on top of each other have the same place, and then the lowest id wins.
    by_misfit = (misfits * _MISFIT_STEPS).astype(np.int64) << 31 | places
    for keys in (by_misfit, sample.labelled.frame.ids[atoms]):
        least = np.full((count + 1) * lots, _NO_KEY)
        np.minimum.at(least, lot_of[rows], keys[rows])
        rows = rows[ranks.least(least).take(lot_of[rows]) == keys[rows]]
    return rows


def _nearest_phases(sample: Sample, atoms: NDArray[np.intp]) -> NDArray[np.int8]:
    """Returns the listed phase that is nearest to each of these atoms, which are labelled other."""
    library, unknown = sample.labelled.method.library, np.full(len(atoms), NONE, np.int8)
    sorted_atoms, listed = sample.labelled.frame.atoms, library.phase_count
    fits = library.matcher.fit_some_atoms(sorted_atoms, atoms, unknown, listed)
    return np.array(fits.distances[:, :listed].argmin(axis=1), np.int8)


def _tried(
    sample: Sample, atoms: NDArray[np.intp], matches: Matches
) -> tuple[Patches, NDArray[np.float64]]:
    """Fits each match to the atoms around it. Returns the lattices, and scores or else 0."""
    lattices, domain, positions = sample.lattices, sample.domain, sample.positions[atoms]
    bases = np.where(np.abs(np.linalg.det(matches.axes)) > 0, matches.bases, -1)
    patches = Patches.of(bases, positions + matches.centres, matches.axes)
    near = slots_near(domain.cells, positions.T, DEFECT_RANGE * domain.spacing, _MOST_AROUND)
    rows, slots = np.nonzero(near >= 0)[0].astype(np.int32), near[near >= 0]
    around = domain.cells.coordinates.T[slots]

    def members() -> Members:
        return Members(rows, around - patches.origins[rows])

    for _ in range(2):
        patches = refitted(lattices, patches, members(), np.inf)
    species = sample.labelled.frame.atoms.species[slots]
    is_on_site, is_wrong, _ = placed(lattices, patches, members(), species)
    sizes = np.maximum(np.bincount(rows, minlength=len(atoms)), 1)
    on_site, wrong = (np.bincount(rows, x, len(atoms)) / sizes for x in (is_on_site, is_wrong))
    lengths = np.linalg.svd(patches.axes, compute_uv=False)
    is_good = (on_site >= _LEAST_ON_SITE) & (lengths[:, 0] < _MOST_STRETCHED * lengths[:, 2])
    is_ordered = np.array(sample.labelled.method.library.listed_refines.any(axis=1))
    leads = _LEAD_OF_ORDER * is_ordered[lattices.phases_of(bases)]
    return patches, (on_site - wrong + leads) * is_good
