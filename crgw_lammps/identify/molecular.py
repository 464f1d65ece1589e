"""Finds the crystals of a snapshot of molecules, in three steps.

1. The search for atoms finds the lattice of the centres.
2. Those of its translations that also keep the orientations span the true cell.
3. `mean_molecules.py` gives each site of that cell its molecule, and the cell its symmetry.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.selection import left_by_only, types_present
from crgw_lammps.classify.settings import LabelSettings
from crgw_lammps.frame import Frame
from crgw_lammps.identify.find import Find
from crgw_lammps.identify.folding import ON_SITE, Folded, fold, nearest_sites
from crgw_lammps.identify.mean_molecules import Members, molecular_phase
from crgw_lammps.identify.phase import Phase
from crgw_lammps.identify.sample import LARGEST_MOLECULAR_CELL, Ball
from crgw_lammps.identify.shares import LEAST_ATOMS, with_shares
from crgw_lammps.identify.survey import Survey, has_too_few_atoms
from crgw_lammps.identify.translations import shortest_three
from crgw_lammps.molecules.elements import elements_of_types
from crgw_lammps.molecules.grouping import Groups, group_atoms
from crgw_lammps.molecules.ids import molecule_ids
from crgw_lammps.molecules.points import centres_of, clear_multipoles, orientations_of, strengths_of
from crgw_lammps.molecules.references import guests_of, particle_frame
from crgw_lammps.parallel.ranks import Ranks
from crgw_lammps.references.multipoles import mismatch_form

_LONGEST_REPEAT = 6  # A screw axis turns a molecule back after at most this many steps.
# A shift by a whole periodic box keeps any orientations, so shifts must be much shorter.
_LARGEST_BOX_FRACTION = 0.55
_MOST_SOLUTES = 2  # So many kinds of a mixture are searched on their own.
_FEWEST_PAIRS = 8  # A translation is judged only if it leads from so many molecules of each site.
# A site is ordered if some translation keeps its mean mismatch below this. A plastic one has 1.
_ORDERED_MISMATCH = 0.5
# A translation keeps the orientations if its mismatch is at most this factor and this much more
# than that of the best.
_MISMATCH_FACTOR, _MISMATCH_SLACK = 1.6, 0.05


class Molecules(NamedTuple):
    """The molecules of a snapshot. `rows` are those of `groups` that `frame` has."""

    groups: Groups
    centres: NDArray[np.float64]
    orientations: NDArray[np.float32]
    rows: NDArray[np.intp]
    frame: Frame


def molecules_of(frame: Frame, types: Sequence[str], only: Sequence[str]) -> Molecules:
    ranks, settings = Ranks(), LabelSettings(types=types, only=only)
    elements = elements_of_types(frame, types_present(frame, ranks), settings.types)
    numbers = molecule_ids(frame, elements, ranks)
    groups = group_atoms(frame, numbers, elements, settings.chain_length, {}, ranks)
    is_seen = groups.per_kind([not kind.is_massless for kind in groups.kinds], np.bool_)
    if (seen := left_by_only(frame, settings)) is not None:
        is_seen &= groups.holds_any(seen)
    centres = centres_of(groups, ())
    strengths = strengths_of(groups, centres, ())
    multipoles = [
        clear_multipoles(np.median(strengths[groups.kind_indices == index], axis=0))
        for index in range(len(groups.kinds))
    ]
    orientations = orientations_of(groups, centres, (), multipoles)
    particles = particle_frame(frame, groups, centres).of_atoms(is_seen)
    return Molecules(groups, centres, orientations, np.flatnonzero(is_seen), particles)


def identify_molecules(
    frame: Frame,
    molecules: Molecules,
    types: Sequence[str],
    only: Sequence[str],
    report: Callable[[float], None],
) -> list[Phase]:
    """Returns the phases, largest first, with their shares of the molecules."""

    @cache  # The host on its own may also be the solute on its own.
    def among(formulas: frozenset[str]) -> list[Phase]:
        is_kept = molecules.groups.per_kind([x.formula in formulas for x in kinds], np.bool_)[rows]
        some = molecules._replace(rows=rows[is_kept], frame=molecules.frame.of_atoms(is_kept))
        if has_too_few_atoms(some.frame):
            return []
        finds = Survey(some.frame, (), LARGEST_MOLECULAR_CELL).among_all(report).best_guesses()
        phases = [phase for one in finds if (phase := _with_molecules(one, some))]
        phases = with_shares(frame, phases, types=types, only=only, molecules=True).phases
        large = (one for one in phases if one.fraction >= min(LEAST_ATOMS / len(rows), 0.5))
        return sorted(large, key=lambda phase: -phase.fraction)

    kinds, rows = molecules.groups.kinds, molecules.rows
    seen = [kinds[index] for index in np.unique(molecules.groups.kind_indices[rows])]
    formulas = frozenset(kind.formula for kind in seen)
    phases, hosts = among(formulas), formulas - guests_of(molecules.groups)
    if len(rows) >= LARGEST_MOLECULAR_CELL and hosts != formulas:
        # Guests that fill only some of their cages would lower the symmetry.
        bare = among(hosts)
        if bare and (not phases or bare[0].space_group > phases[0].space_group):
            return bare
    # A crystal may lie in a solvent, which is the smaller molecule as a rule.
    by_size = sorted(seen, key=lambda kind: -kind.count(kind.body))
    for formula in list(dict.fromkeys(kind.formula for kind in by_size))[:_MOST_SOLUTES]:
        if not phases and len(formulas) > 1:
            phases = among(frozenset([formula]))
    return phases


def _with_molecules(find: Find, molecules: Molecules) -> Phase | None:
    """Returns None if the true cell is too large for the sample."""
    sample, (ball, fit, _) = find.sample, find.fit
    rows = molecules.rows[ball.rows]
    mismatches = _mismatches(ball, fit, molecules.orientations[rows], sample.to_fractions)
    is_ordered = np.zeros(len(rows), np.bool_)
    if mismatches is not None:
        shifts, by_site = mismatches
        has_orientation = molecules.orientations[rows].any(axis=1)
        ordered_sites = by_site.min(axis=0) < _ORDERED_MISMATCH
        is_ordered = (
            has_orientation
            & ordered_sites[nearest_sites(ball.positions, fit.lattice, fit.sites)[0]]
        )
    if is_ordered.any():
        scores = by_site[:, ordered_sites].mean(axis=1)
        lattice = shortest_three(shifts[scores < _MISMATCH_FACTOR * scores.min() + _MISMATCH_SLACK])
        if lattice is None or (larger := fold(ball, lattice)) is None:
            return None
        fit = larger
    # A left-handed cell would be written as its mirror image.
    fit = replace(fit, lattice=fit.lattice * np.sign(np.linalg.det(fit.lattice)))
    sites, _, gaps = nearest_sites(ball.positions, fit.lattice, fit.sites)
    members = []
    for site in range(len(fit.sites)):
        here = (sites == site) & (gaps < ON_SITE)
        members.append(_members(molecules, rows[here], bool(is_ordered[here].mean() > 0.5)))
    of_centres = replace(find.phase, fraction=len(np.unique(rows)) / len(molecules.rows))
    return molecular_phase(of_centres, fit, members, sample.bond)


def _mismatches(
    ball: Ball, fit: Folded, orientations: NDArray[np.float32], to_fractions: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]] | None:
    """Returns (k, 3) translations of the centres, and (k, sites) the mean mismatch across each."""
    sites, cells, gaps = nearest_sites(ball.positions, fit.lattice, fit.sites)
    on_site = np.flatnonzero(gaps < ON_SITE)
    places = (cells - cells.min(axis=0)).astype(np.intp)[on_site] + _LONGEST_REPEAT
    occupants = np.full((len(fit.sites), *places.max(axis=0) + _LONGEST_REPEAT + 1), -1)
    occupants[sites[on_site], *places.T] = on_site
    turned, shifts, rows = orientations @ mismatch_form(np.eye(3)), [], []
    for step in product(range(-_LONGEST_REPEAT, _LONGEST_REPEAT + 1), repeat=3):
        shift = np.array(step) @ fit.lattice
        if step <= (0, 0, 0) or (np.abs(shift @ to_fractions) >= _LARGEST_BOX_FRACTION).any():
            continue
        partners = occupants[sites[on_site], *(places + step).T]
        first, second = on_site[partners >= 0], partners[partners >= 0]
        pairs = np.bincount(sites[first], minlength=len(fit.sites))
        if pairs.min() >= _FEWEST_PAIRS:
            each = (turned[first] * orientations[second]).sum(axis=1)
            shifts.append(shift)
            rows.append(np.bincount(sites[first], each) / pairs)
    return (np.array(shifts), np.array(rows)) if shifts else None


def _members(molecules: Molecules, rows: NDArray[np.intp], is_ordered: bool) -> Members:
    """Returns those molecules on a site that are of its commonest kind."""
    groups = molecules.groups
    index = int(np.bincount(groups.kind_indices[rows]).argmax())
    rows, kind = rows[groups.kind_indices[rows] == index], groups.kinds[index]
    atoms = groups.starts[rows, None] + np.arange(kind.size)
    atoms = np.take_along_axis(atoms, np.argsort(groups.types[atoms], axis=1), axis=1)
    offsets = groups.positions[atoms] - molecules.centres[rows, None]
    can_turn = bool(molecules.orientations[rows].any())
    return Members(kind, groups.types[atoms[0]], offsets, is_ordered, can_turn and not is_ordered)
