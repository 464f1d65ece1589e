"""A frame as the classifier sees it with `molecules yes`, and the way back to its atoms."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify import OTHER
from crgw_lammps.classify.deferred import Deferred, resolved
from crgw_lammps.classify.labelled import LabelledFrame
from crgw_lammps.classify.method import Method
from crgw_lammps.classify.selection import with_unseen
from crgw_lammps.classify.settings import LabelSettings
from crgw_lammps.errors import CrgwError
from crgw_lammps.frame import Frame
from crgw_lammps.molecules.elements import HEAVY, by_number, elements_of_types
from crgw_lammps.molecules.gathering import MOST_ATOMS
from crgw_lammps.molecules.grouping import Groups, Verdict, group_atoms
from crgw_lammps.molecules.ids import molecule_ids
from crgw_lammps.molecules.kinds import Kind, formula_of
from crgw_lammps.molecules.points import centres_of, orientations_of
from crgw_lammps.molecules.references import MolecularReferences, particle_frame
from crgw_lammps.parallel.ranks import Ranks
from crgw_lammps.references.crystal import Crystal
from crgw_lammps.references.guesses import doubtful_mass_notes
from crgw_lammps.references.specs import References

_TYPES = "give `types` with the element of each atom type, and M for a massless site"


@dataclass(frozen=True)
class Particles:
    """This rank's particles that are classified, and the others that it holds.

    Attributes:
        frame: the centres of the classified ones. Its type names are their formulas.
        crystals: the references, as they suit the kinds that are there.
        orientations: (m, LANES) or None if no reference has any.
        sets_spacing: (m,) the molecules, if atoms of a wall or a chain stand beside them.
        is_classified: (held,) which particles are in `frame`.
        is_substrate: (m,) whether any of a particle's atoms is; None if no substrate is given.
        is_seen: (held,) whether any of a particle's atoms is seen.
        bystanders: how many particles of all ranks are seen, but are of a kind that no reference
            has. They are other, and are no one's neighbours.
        atom_count: the atoms of all ranks' particles that are seen.
        guessed_elements: by atom type, those that no name or setting gave.
    """

    frame: Frame
    crystals: Sequence[Crystal]
    orientations: NDArray[np.float32] | None
    sets_spacing: NDArray[np.bool_] | None
    is_classified: NDArray[np.bool_]
    is_seen: NDArray[np.bool_]
    is_substrate: NDArray[np.bool_] | None
    bystanders: int
    atom_count: int
    guessed_elements: dict[int, str]
    notes: tuple[str, ...]
    groups: Groups
    ranks: Ranks

    def species_codes(self, species: Sequence[str]) -> NDArray[np.uint8]:
        """Returns (m,) the index of each particle's formula in `species`, or their number."""
        names = "", *self.frame.type_names.values()
        codes = [species.index(name) if name in species else len(species) for name in names]
        return np.array(codes, np.uint8).take(self.frame.types)

    def with_bystanders(self, labelled: LabelledFrame) -> LabelledFrame:
        """Returns the labelled frame with them among its counts."""
        if not self.bystanders:
            return labelled
        others = labelled.counts[OTHER] + self.bystanders
        counts = {**labelled.counts, OTHER: others}
        return replace(labelled, counts=counts, bystanders=self.bystanders)

    def identities(self) -> dict[str, Any]:
        """Returns the fields of a `Result` that tell its molecules. All ranks must call it."""
        groups = self.groups
        is_first = np.zeros(len(groups.order), np.bool_)
        is_first[groups.order.take(groups.starts[:-1])] = True
        return {
            "molecule_ids": self.of_held(groups.ids.take(groups.starts[:-1])),
            "is_first_atom": groups.gathering.returned(is_first),
            "atoms_seen": self.atom_count,
        }

    def of_atoms(self, values: Any, fill: float = 0) -> Any:
        """Gives each atom the row of its particle in `frame`. All ranks must call it."""
        if isinstance(values, Deferred) and self.ranks.size == 1:
            return Deferred(lambda: self.of_atoms(values.compute(), fill))
        if len(self.frame) < len(self.groups):
            return self.of_held(with_unseen(resolved(values), self.is_classified, fill))
        return self.of_held(resolved(values))

    def of_held(self, values: NDArray[Any]) -> NDArray[Any]:
        """Does the same for a row of each particle that this rank holds."""
        return self.groups.gathering.returned(values.take(self._particle_of_atoms, axis=0))

    @cached_property
    def _particle_of_atoms(self) -> NDArray[np.intp]:
        return self.groups.particle_of_atoms()


class ParticleFinder:
    """Turns each frame into the particles that the references can be compared with.

    Attributes:
        crystals: the references, with a particle for each molecule.
    """

    def __init__(self, refs: References, settings: LabelSettings) -> None:
        self._references, self._settings = MolecularReferences(refs, settings), settings
        self.crystals = self._references.crystals
        self._crystals: dict[tuple[frozenset[str], bool], list[Crystal]] = {}
        self.forget_frames()

    def forget_frames(self) -> None:
        self._verdicts: dict[str, Verdict] = dict(self._references.verdicts)

    def reference_notes(self, method: Method) -> Iterator[str]:
        if method.paper and method.paper.has_orientations:
            yield (
                "the p-values allow for no libration of the molecules, so those of a warm crystal "
                "are too low"
            )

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
        crystals = self._crystals_for(kinds)
        self._require_a_match(free, crystals)

        is_named = np.array([_has_a_site(kind, crystals) for kind in groups.kinds], np.bool_)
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
                *groups.notes,
                *doubtful_mass_notes(frame, guessed),
                *self._notes(groups, kinds, free, crystals),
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

    def _crystals_for(self, kinds: Sequence[Kind]) -> list[Crystal]:
        references, formulas = self._references, {kind.formula for kind in kinds}
        named = frozenset(one for crystal in references.crystals for one in crystal.species)
        absent = (named if self._settings.only else named & references.guests) - formulas
        key = absent, len(formulas) > 1 and any(kind.is_water for kind in kinds)
        if key not in self._crystals:
            self._crystals[key] = references.as_seen(*key)
        return self._crystals[key]

    def _require_a_match(self, kinds: Sequence[Kind], crystals: Sequence[Crystal]) -> None:
        named = sorted({one for crystal in crystals for one in crystal.species})
        unknown = sorted({n for kind in kinds for n, one, _ in kind.atoms if not one.is_known})
        if named and unknown and not self._references.is_numbered:
            numbers = ", ".join(map(str, unknown))
            raise CrgwError(f"a reference needs the element of atom type {numbers}; {_TYPES}")
        if kinds and not any(_has_a_site(kind, crystals) for kind in kinds):
            raise CrgwError(
                f"without their hydrogens, the references' molecules are {_some(named)} and the "
                f"atoms' are {_some(kind.formula for kind in kinds)}; check the molecule ids and "
                "`types`, and that the reference has one place for each heavy atom. A chain of "
                "`chain_length` heavy atoms or more counts atom by atom"
            )

    def _notes(
        self,
        groups: Groups,
        kinds: Sequence[Kind],
        free: Sequence[Kind],
        crystals: Sequence[Crystal],
    ) -> Iterator[str]:
        references, chosen = self._references, self._points()
        if groups.has_networks:
            yield (
                "some atoms that share a molecule id reach across the box, as a wall or a network "
                "does, so each counts as a molecule; if they are separate molecules, give each its "
                "own id"
            )
        if groups.has_chains:
            yield (
                f"a long chain, of {self._settings.chain_length} heavy atoms or more in a row, is "
                "labelled atom by atom, and each of its atoms counts as a molecule; so is one "
                f"of over {MOST_ATOMS} atoms, such as a wall. `chain_length` sets that limit"
            )
        elif not groups.has_networks and {one.size == 1 for one in free} == {True, False}:
            lone = _some(kind.formula for kind in free if kind.size == 1)
            yield f"each atom that is in no molecule counts as one of its own: {lone}"
        formulas = {kind.formula for kind in kinds}
        for given, crystal in zip(references.crystals, crystals, strict=True):
            if kinds and (lacking := {min(x) for x in crystal.occupants if x and not x & formulas}):
                yield f"'{crystal.name}' has molecules that the atoms lack: {_some(lacking)}"
            elif given.species - {"H"} > crystal.species - {"H"} and not self._settings.only:
                guests = _some(given.species - crystal.species)
                yield f"'{crystal.name}' is compared without its {guests}, which the atoms lack"
        for word in references.points:
            if kinds and not any(kind.has(word) for kind in kinds):
                yield f"no molecule has an atom {word}, which `molecule_points` names"
        for kind in free:
            if (shape := references.shapes.get(kind.formula)) and not references.multipoles_of(
                kind
            ):
                yield (
                    f"the references' {kind.formula} shows its orientation by "
                    f"{formula_of(shape.arms)}, which the atoms' does not have; so only its centre "
                    "is compared"
                )
            is_vague = any(not one.is_known and one.role == HEAVY for _, one, _ in kind.atoms)
            if is_vague and len(kind.points(chosen)) > 1 and not (chosen or references.is_numbered):
                yield (
                    "nothing tells which atoms are hydrogens or massless sites, so all count "
                    f"towards the centre of a molecule, and a crystal may be missed; {_TYPES}"
                )


def _has_a_site(kind: Kind, crystals: Sequence[Crystal]) -> bool:
    return any(not one.species or kind.formula in one.species for one in crystals)


def _some(formulas: Any) -> str:
    distinct = sorted(set(formulas))
    return ", ".join(distinct[:8]) + (" and more" if len(distinct) > 8 else "")
