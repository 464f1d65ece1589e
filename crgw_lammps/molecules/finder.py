"""Turning each frame into the particles that are classified."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.method import Method
from crgw_lammps.classify.needs import Needs
from crgw_lammps.classify.preparer import Preparer
from crgw_lammps.classify.settings import LabelSettings
from crgw_lammps.errors import CrgwError
from crgw_lammps.frame import Frame
from crgw_lammps.molecules import notes
from crgw_lammps.molecules.elements import by_number, elements_of_types
from crgw_lammps.molecules.grouping import Verdict, group_atoms
from crgw_lammps.molecules.ids import molecule_ids
from crgw_lammps.molecules.kinds import Kind
from crgw_lammps.molecules.mixtures import JUMPING, abundant_kinds, has_a_site, left_out
from crgw_lammps.molecules.particles import Particles
from crgw_lammps.molecules.points import centres_of, orientations_of
from crgw_lammps.molecules.references import MolecularReferences, View, particle_frame
from crgw_lammps.parallel.ranks import Ranks
from crgw_lammps.references.crystal import Crystal
from crgw_lammps.references.guesses import doubtful_mass_notes
from crgw_lammps.references.specs import References


class ParticleFinder:
    """Turns each frame into the particles that the references can be compared with.

    Attributes:
        crystals: the references, with a particle for each molecule.
    """

    def __init__(self, refs: References, settings: LabelSettings) -> None:
        self._references, self._settings = MolecularReferences(refs, settings), settings
        self.crystals = self._references.crystals
        self._crystals: dict[View, list[Crystal]] = {}
        self._are_distinct: dict[View, bool] = {}
        self.forget_frames()

    def forget_frames(self) -> None:
        self._verdicts: dict[str, Verdict] = dict(self._references.verdicts)
        self._hidden: frozenset[str] | None = None

    def reference_notes(self, method: Method) -> Iterator[str]:
        return notes.reference_notes(self._references, method)

    def find(
        self,
        frame: Frame,
        present: Sequence[int],
        seen: NDArray[np.bool_] | None,
        substrate: NDArray[np.bool_] | None,
        ranks: Ranks,
    ) -> Particles:
        """Takes (n,) masks of the atoms, or None, and the types of all ranks. All must call it."""
        references, length = self._references, self._settings.chain_length
        elements = elements_of_types(frame, present, self._settings.types, references.elements)
        guessed = {number: one.name for number, one in elements.items() if one.is_guessed}
        molecules = molecule_ids(frame, elements, ranks)
        elements = by_number(elements) if references.is_numbered else elements
        groups = group_atoms(frame, molecules, elements, length, self._verdicts, ranks)
        is_seen = groups.per_kind([not kind.is_massless for kind in groups.kinds], np.bool_)
        if seen is not None:
            is_seen &= groups.holds_any(seen)
        is_substrate = None if substrate is None else groups.holds_any(substrate) & is_seen
        is_free = is_seen if is_substrate is None else is_seen & ~is_substrate
        own = [
            np.bincount(groups.kind_indices[x], minlength=len(groups.kinds))
            for x in (is_seen, is_free)
        ]
        seen_counts, free_counts = ranks.sum(np.array(own))
        kinds = [kind for kind, count in zip(groups.kinds, seen_counts, strict=True) if count]
        free = [kind for kind, count in zip(groups.kinds, free_counts, strict=True) if count]
        by_formula: Counter[str] = Counter()
        for kind, count in zip(groups.kinds, free_counts.tolist(), strict=True):
            by_formula[kind.formula] += count
        crystals, mixture_notes = self._crystals_for(kinds, +by_formula)
        notes.require_a_match(references, free, crystals)

        is_named = np.array([has_a_site(kind, crystals) for kind in groups.kinds], np.bool_)
        is_classified = is_seen & (is_named.take(groups.kind_indices) | ~is_free)
        chosen = self._points()
        centres, orientations, sets_spacing = centres_of(groups, chosen), None, None
        particles = particle_frame(frame, groups, centres)
        if any(crystal.orientations is not None for crystal in crystals):
            multipoles = [references.multipoles_of(kind) for kind in groups.kinds]
            orientations = orientations_of(groups, centres, chosen, multipoles)
        if not is_classified.all():
            particles = particles.of_atoms(is_classified)
            orientations = None if orientations is None else orientations[is_classified]
        # The atoms of a wall are many and close, and would make the molecules seem far apart.
        sizes = np.array([kind.size for kind in groups.kinds], np.int64)
        counts = seen_counts - free_counts * ~is_named
        if counts[sizes > 1].any() and counts[sizes == 1].any():
            sets_spacing = (sizes > 1).take(groups.kind_indices)[is_classified]
        return Particles(
            frame=particles,
            crystals=crystals,
            orientations=orientations,
            sets_spacing=sets_spacing,
            is_classified=is_classified,
            is_seen=is_seen,
            is_substrate=None if is_substrate is None else is_substrate[is_classified],
            bystanders=int(free_counts[~is_named].sum()),
            atom_count=int(seen_counts @ sizes),
            guessed_elements=guessed,
            notes=(
                *notes.grouping_notes(groups, free, length),
                *doubtful_mass_notes(frame, guessed),
                *mixture_notes,
                *notes.lacking_kind_notes(references, kinds, crystals, bool(self._settings.only)),
                *notes.point_notes(references, kinds, free, chosen),
                *(notes.misjudged_bond_notes(free, crystals) if frame.molecules is None else ()),
            ),
            groups=groups,
            ranks=ranks,
        )

    def _points(self) -> Collection[str]:
        """With species-blind references, `only O` says which atoms form the lattice."""
        references = self._references
        return references.points or (
            () if references.elements else tuple(map(str, self._settings.only))
        )

    def _crystals_for(
        self, kinds: Sequence[Kind], counts: Mapping[str, int]
    ) -> tuple[list[Crystal], list[str]]:
        """Returns them as they suit the frame, and notes. `counts` leave out the substrate."""
        references, formulas = self._references, {kind.formula for kind in kinds}
        named = frozenset(one for crystal in references.crystals for one in crystal.species)
        absent = (named if self._settings.only else named & references.guests) - formulas
        is_wet = len(formulas) > 1 and any(kind.is_water for kind in kinds)
        sizes = {kind.formula: kind.count(kind.body) for kind in kinds if kind.formula in counts}
        view = View(absent, frozenset(formulas), abundant_kinds(counts), is_wet)
        hidden, remarks = left_out(
            self._as_seen(view),
            counts,
            sizes,
            references.guests,
            lambda some: self._stay_distinct(view.without(some)),
        )
        before, self._hidden = self._hidden, hidden
        remarks += [] if before in (None, hidden) else [JUMPING]
        return self._as_seen(view.without(hidden)), remarks

    def _stay_distinct(self, view: View) -> bool:
        """A channel hydrate without its water may be the same crystal as the dry one."""
        if view not in self._are_distinct:
            crystals = self._as_seen(view)
            dimension = 2 if all(crystal.is_flat for crystal in crystals) else 3
            try:
                Preparer(crystals, self._settings, dimension, Needs())
            except CrgwError:
                self._are_distinct[view] = False
        return self._are_distinct.setdefault(view, True)

    def _as_seen(self, view: View) -> list[Crystal]:
        if view not in self._crystals:
            self._crystals[view] = self._references.as_seen(view)
        return self._crystals[view]
