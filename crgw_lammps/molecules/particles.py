"""A frame as the classifier sees it with `molecules yes`, and the way back to its atoms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify import OTHER
from crgw_lammps.classify.deferred import Deferred, resolved
from crgw_lammps.classify.labelled import LabelledFrame
from crgw_lammps.classify.selection import with_unseen
from crgw_lammps.frame import Frame
from crgw_lammps.molecules.grouping import Groups
from crgw_lammps.parallel.ranks import Ranks
from crgw_lammps.references.crystal import Crystal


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
