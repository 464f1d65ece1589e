"""Checks a phase against the atoms that it was fitted to, and words what is in doubt."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from crgw_lammps.identify.find import Find
from crgw_lammps.identify.folding import ON_SITE, nearest_sites
from crgw_lammps.identify.formula import species_name
from crgw_lammps.identify.naming import CLEAR_EXCESS, Parent
from crgw_lammps.identify.occupation import FULL, has_split_sites
from crgw_lammps.identify.phase import Phase
from crgw_lammps.identify.sample import Ball
from crgw_lammps.identify.search import BALLS, EXACT_NOISE, SURE_NOISE, Fit
from crgw_lammps.identify.shares import Claim
from crgw_lammps.identify.symmetry import TRACE_SHARE, kinds_of_sites, species_on_sites
from crgw_lammps.references.builtin import PROTOTYPES

_LEAST_ON_SITES = 0.85  # A species has sites if this share of its atoms are on them.
_LEAST_LABELLED = 0.4  # A reference must label this share of the middle of its ball.
_FEWEST_COPIES = 3  # With fewer different atoms on a site, heat and structure are confused.
# A hot crystal needs twice as many.
_LONG_CELL = 2.2  # A stacking of three close-packed layers or more has edges in such a ratio.
# Such a cell must repeat this often across its ball, or go on in this share of the atoms around.
_FEWEST_REPEATS, _LEAST_CONTINUED = 6, 0.8
_MOST_SITES_IN_P1 = 8  # Few crystals have no symmetry, and then so many sites for a species.
_MANY_ANTISITES = 0.03  # With this share of antisites, a reference loses many atoms.
_MOSTLY_LABELLED = 0.75  # It then ignores the species, unless it still labels this share.
_NOTED_SHIFT = 0.03  # Sites get a note if they are shifted by so many bonds more than by strain.
_FIRST_TRIGONAL = 143  # Lower space groups have no threefold axis.
_FEWEST_GUESTS = 100  # Fewer atoms than this may just be too few to show their sites.
# A share of a species that differs so much from the formula's gets a note, or a doubt.
_NOTED_DIFFERENCE, _DOUBTED_DIFFERENCE = 0.02, 0.1
_PARTLY_ORDERED = 0.15  # Sites with the same species differ if a share does by this, beyond chance.


def fills_its_sites(fit: Fit) -> bool:
    """Whether no site is partly filled or split, and every species but the traces has sites."""
    ball, cell, occupation = fit
    amounts = np.bincount(ball.species, minlength=ball.species_count)
    is_common = amounts > TRACE_SHARE * len(ball.species)
    has_sites = cell.counts.sum(axis=0) >= _LEAST_ON_SITES * amounts
    fillings = (occupation.filling(np.array([site]), FULL) for site in range(len(cell.sites)))
    is_full = min(fillings) >= FULL and not has_split_sites(ball, cell)
    return bool(has_sites[is_common].all()) and is_full


def is_doubtful(find: Find) -> bool:
    """Whether a find is too weak to claim atoms that another phase might explain."""
    is_weak = _may_fit_by_chance(find) or _may_be_faults(find) or is_shapeless(find)
    is_weak |= bool(_unclear_parent(find)) and len(find.fit.ball.rows) < BALLS[2]
    # The sheets of graphite slide so easily that a stacking of low symmetry does not last.
    is_low = not find.phase.name and find.phase.space_group < _FIRST_TRIGONAL
    return is_weak or (is_low and _is_honeycomb(find.fit.ball)) or not fills_its_sites(find.fit)


def _unclear_parent(find: Find) -> Parent | None:
    """Returns a prototype that the crystal may be. Near a dislocation, any distortion is local."""
    is_local = find.on_lattice < _LEAST_CONTINUED and len(find.fit.ball.rows) < BALLS[-1]
    return next((one for one in find.named.parents if is_local or one.excess < CLEAR_EXCESS), None)


def _may_be_faults(find: Find) -> bool:
    """A few random layers may repeat by chance. The sample around them then does not go on so."""
    shortest, _, longest = np.sort(np.linalg.norm(find.fit.folded.lattice, axis=1))
    repeats = 2 * np.linalg.norm(find.fit.ball.positions[-1]) / longest
    is_long = longest > _LONG_CELL * shortest and find.phase.name not in PROTOTYPES
    return bool(is_long and repeats < _FEWEST_REPEATS and find.on_lattice < _LEAST_CONTINUED)


def _may_fit_by_chance(find: Find) -> bool:
    """A small, hot piece of a faulted crystal can fit some unusual cell."""
    cell = find.fit.folded
    is_small = cell.atoms <= (BALLS[1] if cell.noise > SURE_NOISE else BALLS[0])
    return is_small and find.phase.name not in PROTOTYPES


def is_shapeless(find: Find) -> bool:
    """Whether a find is only a small periodic box of disordered atoms, or copies of one."""
    species = find.phase.occupancies.any(axis=0).sum()
    return bool(
        find.phase.space_group == 1 and len(find.phase.fractions) > _MOST_SITES_IN_P1 * species
    )


def loses_atoms_to_antisites(find: Find, claim: Claim) -> bool:
    """An ordered reference labels no atom that has a few neighbours of the wrong species."""
    return _antisites(find) >= _MANY_ANTISITES and _share_of_middle(find, claim) < _MOSTLY_LABELLED


def checked(find: Find, claim: Claim) -> Phase:
    """Returns the phase with its doubts, its notes and the share that it claims."""
    doubts, notes = list(_doubts(find, claim)), list(_notes(find))
    difference, amounts = _composition(find)
    noted = _NOTED_DIFFERENCE + 0.5 / find.fit.folded.distinct**0.5
    if difference > noted and not find.phase.ignores_species:
        text = f"where {find.phase.formula} was fitted, the atoms are {amounts}"
        (doubts if difference > _DOUBTED_DIFFERENCE else notes).append(text)
    share = float(claim.is_labelled.sum() / claim.is_seen.sum())
    return replace(find.phase, fraction=share, failed_checks=tuple(doubts), notes=tuple(notes))


def _doubts(find: Find, claim: Claim) -> Iterator[str]:
    phase, cell, formula = find.phase, find.fit.folded, find.phase.formula
    if _may_fit_by_chance(find):
        yield (
            f"the cell of {formula} rests on {cell.distinct} atoms, and so few can fit one by "
            "chance; a larger crystal, a colder snapshot or --average would tell"
        )
    if not fills_its_sites(find.fit):
        yield (
            f"many sites of {formula} are empty or split, or many atoms are on none, and no "
            "ordered frame was found; the cell may be an average over faults or domains"
        )
    fewest = _FEWEST_COPIES * (2 if cell.noise > SURE_NOISE else 1)
    if cell.copies < fewest and cell.noise > EXACT_NOISE:
        yield (
            f"the sample holds only {cell.copies:.0f} cell(s) of {formula}, so thermal motion "
            "cannot be told from its structure; give a larger box, or use --average"
        )
    if _may_be_faults(find):
        yield (
            f"the long cell of {formula} was seen to repeat only a few times, so it may be a "
            "simpler crystal with faults that happen to be evenly spaced"
        )
    if parent := _unclear_parent(find):
        yield (
            f"{formula} may be {parent.name} that is {_distortion(find, parent)}, by stress or by "
            "a slow vibration; a relaxed sample or --average would tell"
        )
    share = _share_of_middle(find, claim)
    if share < _LEAST_LABELLED:
        yield (
            f"as a reference, {formula} labels only {share:.0%} of the atoms that it was fitted "
            "to; they may be near a surface, or too hot or disordered for it"
        )
    hosts_a_cell = len(phase.fractions)
    for guest in phase.guests:
        if not guest.filling and guest.per_cell * cell.distinct / hosts_a_cell < _FEWEST_GUESTS:
            name = species_name(guest.species)
            yield f"{name} may have sites in {formula} that so few atoms do not show"


def _notes(find: Find) -> Iterator[str]:
    phase, cell = find.phase, find.fit.folded
    if find.named.parents and not _unclear_parent(find):
        parent = find.named.parents[0]
        yield f"{phase.formula} is {parent.name} that is {_distortion(find, parent)}"
    if (shift := find.named.shift) > _NOTED_SHIFT + find.named.strain:
        yield (
            f"where {phase.formula} was fitted, its sites are {shift * find.sample.bond:.2f} "
            f"distance units from those of the ideal {phase.name}"
        )
    if phase.ignores_species:
        yield (
            f"{_antisites(find):.0%} of the atoms of {phase.name or 'the crystal'} are on the "
            "sites of another species, so its reference ignores the species"
        )
    shares, kinds = cell.counts / cell.counts.sum(axis=1, keepdims=True), kinds_of_sites(cell)
    spread = max(np.ptp(shares[kinds == kind], axis=0).max() for kind in np.unique(kinds))
    if len(cell.sites) > len(phase.fractions) and spread > _PARTLY_ORDERED + 2.5 / cell.copies**0.5:
        yield (
            f"the species of {phase.formula} are partly ordered, as the share of one differs by "
            f"{spread:.0%} between sublattices; its name and group ignore that"
        )


def _is_honeycomb(ball: Ball) -> bool:
    """Whether most atoms have just three bonds, which lie in a plane."""
    inner = ball.positions[: len(ball.positions) // 4]
    lengths, near = KDTree(ball.positions).query(inner, [2, 3, 4, 5])
    puckers = np.linalg.norm(ball.positions[near[:, :3]].mean(axis=1) - inner, axis=1)
    # The atoms of diamond are a third of a bond out of the plane of three neighbours.
    return bool(np.median(lengths[:, 3] / lengths[:, 2]) > 1.3 and np.median(puckers) < 0.25)


def _share_of_middle(find: Find, claim: Claim) -> float:
    rows = find.fit.ball.rows
    return float(claim.share_of(rows[: len(rows) // 4]))


def _antisites(find: Find) -> float:
    """Returns the share of the atoms whose species leads on another site, and not on theirs."""
    counts = find.fit.folded.counts
    leading = counts.argmax(axis=1)
    is_foreign = np.isin(range(counts.shape[1]), leading) & (
        np.arange(counts.shape[1]) != leading[:, None]
    )
    is_ordered = len(np.unique(find.phase.occupancies > 0, axis=0)) > 1
    return float(counts[is_foreign].sum() / counts.sum()) if is_ordered else 0.0


def _distortion(find: Find, parent: Parent) -> str:
    shift = parent.shift * find.sample.bond
    return f"strained by {parent.strain:.1%}, with its sites shifted by {shift:.2f} distance units"


def _composition(find: Find) -> tuple[float, str]:
    """Compares the species of the atoms with those that the cell expects on their sites.

    Returns the largest difference in the share of a species, and the measured shares as text.
    """
    ball, cell, _ = find.fit
    ball = ball.of_atoms(ball.is_first_copy())
    sites, _, gaps = nearest_sites(ball.positions, cell.lattice, cell.sites)
    accepted = cell.counts * species_on_sites(cell.counts)
    expected = (accepted / accepted.sum(axis=1, keepdims=True))[sites[gaps < ON_SITE]].mean(axis=0)
    measured = np.bincount(ball.species, minlength=ball.species_count) / len(ball.species)
    names = map(species_name, find.phase.species)
    parts = [f"{share:.1%} {name}" for name, share in zip(names, measured, strict=True) if share]
    return float(np.abs(measured - expected).max()), ", ".join(parts)
