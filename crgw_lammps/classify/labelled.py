"""A frame before and after a rule has labelled it: what the rules and the analyses work with."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.deferred import Deferred
from crgw_lammps.classify.kernel.details import Details
from crgw_lammps.classify.kernel.fit import Fits
from crgw_lammps.classify.matcher import SortedAtoms
from crgw_lammps.classify.method import Method
from crgw_lammps.domain.local_domain import LocalDomain

NONE = -1  # This is the phase of an atom that is labelled other. A label is a phase plus 1.


class PreparedFrame(NamedTuple):
    """This rank's atoms, ready for the kernel.

    Attributes:
        domain: the box, the ranks and the ghosts.
        atoms: own atoms and ghosts, sorted into cells.
        species: (n,) the codes of the own atoms, in their given order.
        ids: (n,) their ids, in the same order.
        wants_distances: whether the distances of disordered atoms, which no label needs, are
            computed at once. Otherwise they are computed when read, with the same values.
        is_substrate: (n,) which of the own atoms are substrate. It is None on all ranks if no
            substrate was asked for.
    """

    domain: LocalDomain
    atoms: SortedAtoms
    species: NDArray[np.uint8]
    ids: NDArray[np.int64]
    wants_distances: bool = False
    is_substrate: NDArray[np.bool_] | None = None


class PaperTest(NamedTuple):
    """The thermal displacement that was assumed, and (n, phases) the p-values."""

    sigma: float
    pvalues: NDArray[np.float32]


class Poses(NamedTuple):
    """Two arrays of `Fits`, which are a third less to keep than all of them."""

    neighbours: NDArray[np.int32]
    poses: NDArray[np.float32]


class Decision(NamedTuple):
    """What a rule returns: (n,) each atom's phase or NONE, and what it computed on the way."""

    phases: NDArray[np.int8]
    fits: Fits
    paper_test: PaperTest | None = None
    notes: tuple[str, ...] = ()
    details: Details | None = None


@dataclass(frozen=True)
class LabelledFrame:
    """What the analyses are computed from.

    Attributes:
        phases: (n,) each atom's phase, or NONE.
        labels: (n,) each atom's phase plus 1.
        counts: the atoms of all ranks, under "other" and each phase.
        distances: (n,) to each atom's phase, or to the nearest one.
        sites: (n,) the site that matched, from 1; 0 for NONE.
        units: (n,) each atom's local unit of length.
        paper_test: its outcome, if the rule has run it.
        notes: what the user should know about this frame.
        nearest_details: each atom's match to its nearest site, if the rule has kept it.
        kept_fits: the fits that the default rule has kept.
        bystanders: how many molecules are counted as other, but are in none of the arrays.
        kept_poses: those of the default rule, until they are taken.
    """

    method: Method
    frame: PreparedFrame
    phases: NDArray[np.int8]
    labels: NDArray[np.int32]
    counts: Mapping[str, int]
    distances: NDArray[np.float32] | Deferred
    sites: NDArray[np.int32]
    units: NDArray[np.float32]
    paper_test: PaperTest | None
    notes: tuple[str, ...]
    nearest_details: Details | None
    kept_fits: Fits | None = None
    bystanders: int = 0
    kept_poses: list[Poses] = field(default_factory=list)

    @property
    def atom_count(self) -> int:
        """The number of atoms on all ranks."""
        return sum(self.counts.values())

    def fraction(self, name: str) -> float:
        """Returns the share of all ranks' atoms that have this phase, or are "other"."""
        return self.counts[name] / max(self.atom_count, 1)

    @cached_property
    def fits(self) -> Fits:
        """Each atom's neighbours and, unless it is disordered, its distances to likely phases."""
        method = self.method
        return self.kept_fits or method.library.matcher.fit_likely_phases(
            self.frame.atoms, method.margin, guess_limit=method.guess_limit
        )

    def take_poses(self) -> Poses:
        """Hands over each atom's rough match. The caller can then free its memory."""
        if self.kept_poses:
            return self.kept_poses.pop()
        method = self.method
        fits = method.library.matcher.fit_likely_phases(
            self.frame.atoms, method.margin, guess_limit=method.guess_limit, keeps_poses=True
        )
        return Poses(fits.neighbours, fits.poses)

    @cached_property
    def details(self) -> Details:
        """Each atom's match to its own phase. It is computed once, and the analyses share it."""
        matcher, details = self.method.library.matcher, self.nearest_details
        if details is None:
            return matcher.describe(self.frame.atoms, self.phases)[1]
        described = np.append(matcher.site_phases, NONE).take(details.sites)
        if len(which := np.flatnonzero(described != self.phases)):
            more = matcher.describe_some(self.frame.atoms, which, self.phases[which])
            for name in Details._fields:
                getattr(details, name)[which] = getattr(more, name)
        return details
