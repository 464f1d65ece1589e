"""From a frame to what the kernel reads, for one set of references."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.labelled import PreparedFrame
from crgw_lammps.classify.matcher import SortedAtoms
from crgw_lammps.classify.method import Method, build_method
from crgw_lammps.classify.needs import Needs
from crgw_lammps.classify.settings import LabelSettings
from crgw_lammps.domain.box import Box
from crgw_lammps.domain.local_domain import LocalDomain, build_domain
from crgw_lammps.frame import Frame
from crgw_lammps.parallel.ranks import Ranks
from crgw_lammps.parallel.threads import default_threads
from crgw_lammps.references.crystal import Crystal
from crgw_lammps.references.sites import SHELL, Site, distinct_sites

_KEPT_METHODS = 16
# The spacing is measured on this many atoms. It mostly sets only the size of the cells.
_SAMPLES, _MANY_SAMPLES = 48, 256


class Preparer:
    """Calibrates the references for each kind of frame that comes, and sorts its atoms.

    Attributes:
        method: the method that suits the latest frame.
    """

    def __init__(
        self, crystals: Sequence[Crystal], settings: LabelSettings, dimension: int, needs: Needs
    ) -> None:
        self.crystals, self.settings, self._needs = tuple(crystals), settings, needs
        self._sites_by_dimension: dict[int, list[list[Site]]] = {}
        self._methods: dict[tuple[int, float], Method] = {}
        self._last_spacing = 0.0
        self.method = self._method_for(dimension, self._last_spacing)

    def prepare(
        self,
        frame: Frame,
        species: NDArray[np.uint8],
        ranks: Ranks,
        covers_cell: bool = False,
        orientations: NDArray[np.float32] | None = None,
        sets_spacing: NDArray[np.bool_] | None = None,
    ) -> PreparedFrame:
        """Adds the ghosts, sorts the atoms into cells and sets `method`. All ranks must call it.

        Args:
            orientations: (n, LANES) if the frame holds the centres of molecules.
            sets_spacing: (n,) the atoms on which the spacing is measured, if not all.
        """
        box = Box.of(frame)

        def domain_for(method: Method) -> LocalDomain:
            extents, hint = method.search_extents, self._last_spacing
            samples = _MANY_SAMPLES if self._depends_on_spacing else _SAMPLES
            asked = extents, hint, covers_cell, samples, sets_spacing
            return build_domain(frame.positions, frame.ids, box, ranks, *asked)

        domain = domain_for(self._method_for(frame.dimension, 0.0))
        self._last_spacing = domain.spacing
        self.method = self._method_for(frame.dimension, domain.spacing)
        if self._depends_on_spacing:  # The halo was built before the radius was known.
            domain = domain_for(self.method)

        slots = domain.halo.originals(domain.cells.points)
        is_blind = not self.method.library.matcher.species
        by_slot = (
            np.zeros(len(slots), np.uint8) if is_blind else domain.halo.known(species).take(slots)
        )
        bond = self.settings.spacing or 0.0
        threads = self.settings.threads or default_threads(ranks.size)
        known = None if orientations is None else domain.halo.known(orientations)
        atoms = SortedAtoms(
            domain.cells, by_slot, domain.count, domain.spacing, bond, threads, slots, known
        )
        ids = np.array(frame.ids, dtype=np.int64)
        return PreparedFrame(domain, atoms, species, ids)

    @property
    def _depends_on_spacing(self) -> bool:
        """A radius in distance units holds more neighbours in a denser frame."""
        return bool(self.settings.radius and not self.settings.spacing)

    def _method_for(self, dimension: int, spacing: float) -> Method:
        key = dimension, spacing if self._depends_on_spacing else 0.0
        if dimension not in self._sites_by_dimension:
            by_phase = [distinct_sites(crystal, SHELL[dimension]) for crystal in self.crystals]
            self._sites_by_dimension[dimension] = by_phase
        if key not in self._methods:
            if len(self._methods) >= _KEPT_METHODS:
                del self._methods[next(iter(self._methods))]
            sites = self._sites_by_dimension[dimension]
            method = build_method(sites, dimension, self.settings, key[1], self._needs)
            self._methods[key] = replace(method, crystals=self.crystals)
        return self._methods[key]
