"""The order parameter of a labelled frame, and the nucleus that it measures."""

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.analyses.built_in import column_names
from crgw_lammps.analyses.watched import LARGEST
from crgw_lammps.classifier import Classifier
from crgw_lammps.domain.box import Box
from crgw_lammps.errors import CrgwError
from crgw_lammps.frame import Frame
from crgw_lammps.parallel.ranks import Ranks
from crgw_lammps.result import Result
from crgw_lammps.sampling.ffs.order_names import is_count, is_of_labels, phase_of
from crgw_lammps.sampling.ffs.records import Point

_NEAREST_ATOMS = 5
_BINS = 256
# A cluster has a skin of about one layer that is not labelled, and so has its image. They meet if
# the gap between the labelled atoms is less than this many times `link`.
_NARROWEST_GAP_IN_LINKS = 2.0
# A real size can be below 1 itself. Such sizes get the orders above this, and 0 gets those below.
_LEAST_ORDER_OF_A_SIZE = 0.5


class OrderParameter:
    """Measures the results of a classifier that has the `watch_of` this name.

    Every rank must make each call.

    Attributes:
        columns: the per-atom results that show its nucleus, besides the labels and the clusters.
    """

    def __init__(self, name: str, classifier: Classifier, ranks: Ranks) -> None:
        self._name, self._ranks = name, ranks
        self._size = classifier.settings.watched_size
        own = [one for one in classifier.analyses if one.name == self._size.analysis]
        self.columns = [] if is_of_labels(name) else column_names(own)

    def has_nucleus(self, result: Result) -> bool:
        return bool(self._size.of(result))

    def of(self, result: Result) -> float:
        """Returns the order.

        In many melts the size is 0 for much of the time, which would show no progress. So 0 is
        replaced by a part of one atom, which rises as the most crystalline atoms get nearer to a
        reference.
        """
        if is_of_labels(self._name):
            atoms = self._labelled_atoms(result) or self._closeness(result)
            return atoms if is_count(self._name) else atoms / max(result.particle_count, 1)
        size, least = self._size.of(result), _LEAST_ORDER_OF_A_SIZE
        if not size >= 0:
            raise CrgwError(f"{self._size.log_column} is {size}, and a size must be 0 or more")
        if size:
            return size if size >= 1 else least + (1 - least) * size
        return least * self._closeness(result)

    def other_phases(self, result: Result) -> float:
        """Returns the atoms of the largest cluster that this order leaves out, on its own scale."""
        if not (phase := phase_of(self._name)):
            return 0.0
        atoms = result.largest.size - result.largest.counts[phase]
        return float(atoms if is_count(self._name) else atoms / max(result.particle_count, 1))

    def point(self, name: str, order: float, frame: Frame, result: Result) -> Point:
        """Returns the record of a configuration that was saved under this name."""
        members = self._size.members(result)
        labels = result.labels[result.once_each(members)]
        own = np.bincount(labels, minlength=len(result.phases) + 1)
        counts = self._ranks.sum(own).tolist()
        # The nucleus of an analysis includes its surface, so it meets its image only by a link.
        links = _NARROWEST_GAP_IN_LINKS if is_of_labels(self._name) else 1.0
        meets = any(counts) and self._meets_image(frame, members, links * result.link)
        polymorphs = dict(zip(result.phases, counts[1:], strict=True))
        return Point(name, order, self._size.of(result), polymorphs, meets)

    def _labelled_atoms(self, result: Result) -> float:
        """Returns the atoms that an order of the labels counts. Those of a substrate do not."""
        kind, _, phase = self._name.partition("_")
        if kind == LARGEST:
            return float(result.largest.counts[phase] if phase else result.largest.size)
        if result.is_substrate is None:
            return float(result.counts[phase])
        labels = result.labels[result.once_each(~result.is_substrate)]
        return float(self._ranks.sum(np.count_nonzero(labels == result.phases.index(phase) + 1)))

    def _closeness(self, result: Result) -> float:
        """A crystalline wall is always close to a reference, and would hide the melt's progress."""
        is_substrate, distances = result.is_substrate, result.distances
        is_free = np.ones(len(distances), np.bool_) if is_substrate is None else ~is_substrate
        distances = distances[result.once_each(is_free)]
        padded = np.append(distances, np.ones(_NEAREST_ATOMS + 1))
        nearest = self._ranks.gather(np.partition(padded, _NEAREST_ATOMS)[:_NEAREST_ATOMS])
        return min(1 - float(np.sort(nearest, axis=None)[:_NEAREST_ATOMS].mean()), 0.999)

    def _meets_image(self, frame: Frame, members: NDArray[np.bool_], least_gap: float) -> bool:
        """Returns whether these atoms nearly span the box along a periodic edge."""
        box = Box.of(frame)
        bins = np.floor(box.fractional(frame.positions[members]) * _BINS).astype(int) % _BINS
        for axis in np.flatnonzero(box.periodic):
            occupied = np.flatnonzero(self._ranks.sum(np.bincount(bins[:, axis], minlength=_BINS)))
            gap = np.diff(occupied, append=occupied[0] + _BINS).max() / _BINS * box.heights[axis]
            if gap < least_gap:
                return True
        return False
