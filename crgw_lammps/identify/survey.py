"""Tries one place of a snapshot after another, until every crystal in it has a cell.

A ball of atoms is cut out, a cell is fitted to it, and the cell is made ideal and named. The
classifier then labels that phase everywhere, and the next ball is cut from what is left.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.errors import CrgwError
from crgw_lammps.frame import Frame
from crgw_lammps.identify.checks import (
    fills_its_sites,
    is_doubtful,
    loses_atoms_to_antisites,
)
from crgw_lammps.identify.find import SINGLE_CRYSTAL_SHARE, Find, find_of, ignoring_species
from crgw_lammps.identify.guests import with_guests, with_other_species
from crgw_lammps.identify.naming import are_alike, kinds_of
from crgw_lammps.identify.phase import Phase
from crgw_lammps.identify.sample import LARGEST_UNIT_CELL, Sample
from crgw_lammps.identify.search import (
    BALLS,
    WIDEST_BALL,
    Fit,
    crystal_around,
    long_stacking_around,
)
from crgw_lammps.identify.shares import LEAST_ATOMS, Claim, claim_of
from crgw_lammps.identify.symmetry import TRACE_SHARE
from crgw_lammps.identify.translations import chemical_disorder, local_noise
from crgw_lammps.identify.whole_box import with_box_as_cell
from crgw_lammps.references.species import species_of_type

_MOST_SPECIES = 100  # A CIF needs an element to stand in for each.
_TRIAL_CENTRES = 200  # This many random atoms are candidates for the centre of a ball.
# The most ordered tenth of those are taken to be in a crystal, where all noise is thermal.
_NOISE_QUANTILE = 0.1
_ATTEMPTS = 24  # At most this many centres are tried with all species.
_FURTHER_ATTEMPTS = 3  # And this many for each frame, and for an order of the species.
_MOST_FRAME_SPECIES = 6  # Frames are made of the commonest species, up to this many.
# A place has no new phase if more of its atoms than this have a label already. The limit is above a
# half so that dhcp, half of whose atoms look like fcc, can be found beside fcc.
_MOSTLY_KNOWN, _PLACE = 0.55, 60
_KNOWN_STEP = 0.1  # Of places whose labelled shares differ by less, the most ordered comes first.
# An ordered phase in an alloy has at most this share of the alloy's mixing.
_ORDERED_MIXING = 0.8
_STACKINGS = (
    "fcc",
    "hcp",
    "dhcp",
    "9R",
    "diamond",
    "hex_diamond",
    "zincblende",
    "wurtzite",
    "4H",
    "6H",
)


class Survey:
    """The search for the crystals among atoms, or among the centres of molecules.

    Attributes:
        species: the elements, or the type numbers if some type has none.
        codes: (n,) each atom's index among those.
        amounts: (species,) the share of the atoms that each has.
        found: the phases so far. `claims` has the atoms that each labels on its own.
        doubtful: fits that are reported only if nothing else explains their atoms.
        is_complete: whether one lattice holds all the atoms.
    """

    def __init__(
        self, frame: Frame, types: Sequence[str], largest_cell: int = LARGEST_UNIT_CELL
    ) -> None:
        self._frame, self._types, self._largest_cell = frame, types, largest_cell
        self.species, self.codes = _species_of(frame, types)
        self.amounts = np.bincount(self.codes) / len(frame)
        self.found: list[Find] = []
        self.claims: list[Claim] = []
        self.doubtful: list[Find] = []
        self.is_complete = False
        self.sample = Sample(frame, self.codes, BALLS[-1], largest_cell)

    def among_all(self, report: Callable[[float], None]) -> "Survey":
        """Searches among all species. `report` is told the share of the work that is done."""
        self._search(self.sample, _ATTEMPTS, report)
        return self

    def for_ordered_species(self) -> None:
        """Searches inside a random alloy, whose reference would label an ordered phase too."""
        if not any(one.phase.shares_sites for one in self.found):
            return
        sample = self.sample
        centres = _random_centres(sample, _TRIAL_CENTRES)
        for known, claim in zip(self.found, self.claims, strict=True):
            if not known.phase.shares_sites:
                centres = centres[~claim.is_labelled[sample.frame_indices[centres]]]
        disorders = np.array([chemical_disorder(sample.ball(one, BALLS[1])) for one in centres])
        for atom in centres[disorders.argsort()[:_FURTHER_ATTEMPTS]].tolist():
            fit = crystal_around(sample, atom, tries_all_sizes=False, thermal_noise=None)
            if fit and (find := self._find(sample, atom, fit)):
                self._consider(find)

    def for_long_stackings(self) -> None:
        """Looks for a regular sequence in what seems a simple crystal with planar faults."""
        is_stacked = any(one.phase.name in _STACKINGS for one in self.found + self.doubtful)
        if self.is_complete or not is_stacked:
            return
        sample = Sample(self._frame, self.codes, WIDEST_BALL, self._largest_cell)
        atom = _deepest(sample, _random_centres(sample, _FURTHER_ATTEMPTS), anywhere=True)
        if fit := long_stacking_around(sample, atom):
            find = find_of(fit, sample, atom, self.species)
            if find.on_lattice >= SINGLE_CRYSTAL_SHARE and not is_doubtful(find):
                self.found, self.claims = [], []
                self._consider(find)

    def for_frames(self) -> None:
        """Searches what is left with some species hidden, as those may be mobile or disordered."""
        common = np.argsort(-self.amounts, kind="stable")[: (self.amounts > TRACE_SHARE).sum()]
        kinds = np.eye(len(self.species), dtype=np.bool_)[common[:_MOST_FRAME_SPECIES]]
        for is_seen in [*~kinds, *kinds] if len(kinds) > 2 else kinds[: 2 * len(kinds) - 2]:
            is_kept = is_seen[self.codes]
            if self.is_complete or is_kept.sum() < LEAST_ATOMS / 2:
                continue
            sample = Sample(self._frame, self.codes, BALLS[-1], 0, is_kept)
            self._search(sample, _FURTHER_ATTEMPTS, lambda done: None)

    def best_guesses(self) -> list[Find]:
        """Returns the phases, with the best doubtful fit if it is of atoms that none labels."""
        unexplained = [one for one in self.doubtful if not self.is_known(one.fit.ball.rows)]
        # A small piece beside other crystals is most likely a boundary or a knot of faults.
        least = BALLS[1] if self.found else BALLS[0]
        large = [one for one in unexplained if len(one.fit.ball.rows) > least]
        return self.found + sorted(large, key=_evidence)[-1:]

    def claim_of(self, find: Find) -> Claim:
        """Returns the atoms that a find labels on its own."""
        known = (claim for one, claim in zip(self.found, self.claims, strict=True) if one is find)
        return next(known, None) or claim_of(
            self._frame, find.phase, self._types, find.fit.ball.rows
        )

    def seen_by(self, phase: Phase) -> NDArray[np.bool_]:
        """Returns (n,) the atoms that the fraction of a phase refers to."""
        return np.isin(self.species, phase.only or self.species)[self.codes]

    def is_known(self, rows: NDArray[np.intp]) -> NDArray[np.bool_]:
        """Returns whether most of these atoms have a label, or that for each row of them."""
        return np.asarray(self._known_share(rows) > _MOSTLY_KNOWN)

    def _known_share(self, rows: NDArray[np.intp]) -> NDArray[np.float64]:
        return np.array(sum((x.share_of(rows) for x in self.claims), np.zeros(rows.shape[:-1])))

    def _search(self, sample: Sample, attempts: int, report: Callable[[float], None]) -> None:
        """Tries the most promising centres of a sample."""
        centres = _random_centres(sample, _TRIAL_CENTRES * attempts // _ATTEMPTS + 25)
        if not len(centres := centres[~self.is_known(sample.atoms_around(centres, _PLACE))]):
            return
        # A crystal with a large cell looks disordered in a small ball. So the first attempt starts
        # deep inside the sample, and only the later ones start at the most ordered centres.
        atom = _deepest(sample, centres, anywhere=not self.found)
        noises = [local_noise(sample.ball(one, BALLS[1])) for one in centres]
        centres, thermal = centres[np.argsort(noises)], float(np.quantile(noises, _NOISE_QUANTILE))
        is_cell = all(self._frame.periodic) and len(self._frame) < self._largest_cell
        for attempt in range(attempts):
            report((attempt + 1) / (attempts + 1))
            fit = crystal_around(sample, atom, tries_all_sizes=attempt < 2, thermal_noise=thermal)
            if is_cell and sample is self.sample and len(sample.periods) == 3:
                fit = with_box_as_cell(sample, atom, fit)
            if fit and (find := self._find(sample, atom, fit)):
                self._consider(find)
                if find.holds_all:
                    break
                # Its atoms would give the same fit again.
                is_tried = np.isin(
                    sample.frame_indices[centres], fit.ball.rows[: len(fit.ball.rows) // 2]
                )
                centres = centres[~is_tried]
            centres = centres[centres != atom]
            # Labelled atoms stay candidates at first, since another grain may be less strained.
            if attempt > 1 or not any(map(_may_be_improved, self.found)):
                centres = centres[~self.is_known(sample.atoms_around(centres, _PLACE))]
            if is_cell or not len(centres):
                break
            # The middle of what is left comes before its edge, where two phases meet.
            known = self._known_share(sample.atoms_around(centres, BALLS[1]))
            atom = int(centres[np.argmin(known // _KNOWN_STEP)])

    def _find(self, sample: Sample, atom: int, fit: Fit) -> Find | None:
        """Makes a phase of a fit, with the species that the sample hides, unless they forbid it."""
        if sample is self.sample:
            return find_of(fit, sample, atom, self.species)
        if not fills_its_sites(fit):
            return None
        size = len(fit.ball.rows) * len(self.codes) // sample.count
        centre = self.sample.copy_of(fit.ball.rows[0])
        # With all species, this place may be an ordinary crystal that has many antisites.
        plain = crystal_around(self.sample, centre, tries_all_sizes=False, thermal_noise=None)
        if plain and fills_its_sites(plain) and 2 * len(plain.ball.rows) > len(fit.ball.rows):
            return find_of(plain, self.sample, centre, self.species)
        ball = self.sample.ball(centre, min(size, self.sample.largest_ball))
        ball = ball._replace(positions=ball.positions * self.sample.bond / sample.bond)
        is_host = np.isin(range(len(self.species)), sample.species)
        if not (whole := with_other_species(fit.folded, ball, is_host[ball.species])):
            return None
        find = find_of(fit, sample, atom, self.species, whole.cell)
        return find._replace(phase=with_guests(find.phase, whole.guests, self.amounts, is_host))

    def _consider(self, find: Find) -> None:
        """Keeps a find if it is a new phase, or a better fit of a known one."""
        if is_doubtful(find):
            self.doubtful.append(find)
            return
        self.is_complete |= find.holds_all
        for index, (other, claim) in enumerate(zip(self.found, self.claims, strict=True)):
            is_there = claim.share_of(find.fit.ball.rows) > _MOSTLY_KNOWN
            is_same = are_alike(find.named, other.named)
            if is_same or (is_there and not _is_ordered_form(find, other)):
                # An unnamed cell among a known crystal is that, with faults that are evenly spaced.
                if (is_same or not other.phase.name) and _evidence(find) > _evidence(other):
                    self.found[index], self.claims[index] = self._with_claim(find)
                return
        find, claim = self._with_claim(find)
        self.found.append(find)
        self.claims.append(claim)

    def _with_claim(self, find: Find) -> tuple[Find, Claim]:
        if loses_atoms_to_antisites(find, claim := self.claim_of(find)):
            find = find._replace(phase=ignoring_species(find))
            claim = self.claim_of(find)
        return find, claim


def has_too_few_atoms(frame: Frame) -> bool:
    """Whether a frame is too small to survey. In a periodic box, one atom is a crystal."""
    return len(frame) < (1 if all(frame.periodic) else LEAST_ATOMS)


def _species_of(frame: Frame, types: Sequence[str]) -> tuple[list[str], NDArray[np.intp]]:
    numbers, type_indices = np.unique(frame.types, return_inverse=True)
    names = [species_of_type(frame, number, types) for number in numbers.tolist()]
    distinct, codes = np.unique(
        numbers.astype(str) if None in names else np.array(names), return_inverse=True
    )
    if len(distinct) > _MOST_SPECIES:
        raise CrgwError(
            f"the atoms are of {len(distinct):,} types, and identify takes {_MOST_SPECIES} species "
            "at most; if the types stand for sizes or single atoms, write the snapshot with an "
            "element column or with one type for each species, or choose a few with --only"
        )
    return distinct.tolist(), codes[type_indices]


def _random_centres(sample: Sample, count: int) -> NDArray[np.intp]:
    return np.random.default_rng(0).permutation(sample.count)[:count]


def _deepest(sample: Sample, centres: NDArray[np.intp], anywhere: bool) -> int:
    """Returns the centre with the densest ball, or the middle of a sample that is not periodic."""
    if len(sample.periods) or not anywhere:
        return int(centres[sample.ball_radii(centres, min(BALLS[-1], sample.count)).argmin()])
    offsets = sample.offsets(0)
    return int(np.linalg.norm(offsets - offsets.mean(axis=0), axis=1).argmin())


def _evidence(find: Find) -> tuple[int, bool, int, int]:
    """Ranks fits. Strain can only lower the symmetry, so the more symmetric is the truer one."""
    size = len(find.fit.ball.rows)
    return min(size, BALLS[2]), find.phase.name is not None, find.phase.space_group, size


def _may_be_improved(find: Find) -> bool:
    return len(find.fit.ball.rows) < BALLS[2] or not find.phase.name or bool(find.phase.doubts)


def _is_ordered_form(find: Find, alloy: Find) -> bool:
    """Whether the species of a find are in much better order than those of a phase that labels it.

    By chance, a small piece of a random alloy may be nearly pure.
    """
    mixing, expected = find.fit.folded.mixing, alloy.fit.folded.mixing
    is_beyond_chance = (expected - mixing) ** 2 * find.fit.folded.distinct > 16 * expected
    has_sublattices = kinds_of(find.named.cell).max() > kinds_of(alloy.named.cell).max()
    if has_sublattices:
        return mixing < _ORDERED_MIXING * expected
    return mixing < _ORDERED_MIXING / 2 * expected and is_beyond_chance
