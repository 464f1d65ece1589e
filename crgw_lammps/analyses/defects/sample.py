"""What all steps of the search for defects read of a frame."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.clusters import LINK
from crgw_lammps.analyses.lattices.tables import Lattices
from crgw_lammps.classify.kernel.details import Details
from crgw_lammps.classify.labelled import LabelledFrame
from crgw_lammps.classify.rules.neighbours import Neighbours
from crgw_lammps.domain.components import number_components
from crgw_lammps.domain.local_domain import LocalDomain
from crgw_lammps.domain.neighbour_lists import own_positions
from crgw_lammps.domain.places import keys_of_places


@dataclass(frozen=True)
class Sample:
    """A labelled frame with the lattices of its references. Arrays cover this rank's atoms."""

    labelled: LabelledFrame
    lattices: Lattices

    @property
    def domain(self) -> LocalDomain:
        return self.labelled.frame.domain

    @property
    def threads(self) -> int:
        return self.labelled.frame.atoms.threads

    @property
    def link(self) -> float:
        return LINK * self.domain.spacing

    @cached_property
    def positions(self) -> NDArray[np.float64]:
        return own_positions(self.domain.cells, self.domain.count)

    @cached_property
    def places(self) -> NDArray[np.int64]:
        """A key of each atom's position, which breaks ties in place of its id."""
        return keys_of_places(self.domain, self.positions)

    @cached_property
    def neighbours(self) -> Neighbours:
        return Neighbours(self.labelled.fits.neighbours, self.domain.halo, self.threads)

    @cached_property
    def is_matched(self) -> NDArray[np.bool_]:
        """Which atoms are labelled as a phase that has a lattice."""
        return np.isin(self.labelled.phases, self.lattices.phases)

    @cached_property
    def is_inner(self) -> NDArray[np.bool_]:
        """Which of those share their label with all neighbours. All ranks must read it."""
        labels = self.labelled.phases.astype(np.float32)
        is_alike = self.neighbours.least(labels) == self.neighbours.greatest(labels)
        return np.array(self.is_matched & is_alike)

    def matched(self, atoms: NDArray[np.intp], phases: NDArray[np.int8]) -> Details:
        """Returns the matches of some atoms to these phases. Those of all would cost much more."""
        matcher = self.labelled.method.library.matcher
        return matcher.describe_some(self.labelled.frame.atoms, atoms, phases)

    def share_around(self, values: NDArray[np.generic]) -> NDArray[np.float32]:
        """Returns the mean over two steps from each atom, or about 50 atoms. It is collective."""
        return self.neighbours.mean(self.neighbours.mean(values.astype(np.float32)))

    def components(
        self, is_member: NDArray[np.bool_], kinds: NDArray[np.int32] | None = None
    ) -> tuple[NDArray[np.int32], int]:
        """Numbers the connected sets of members by size, and counts them. It is collective."""
        return number_components(
            self.domain, is_member, self.places, self.link, self.threads, kinds
        )

    def beside(self, is_member: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Says which atoms are members or have one as a neighbour. It is collective."""
        return is_member | (self.neighbours.share(is_member) > 0)
