"""The atoms that are labelled other only because their crystal was not listed."""

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.labelled import NONE, LabelledFrame

_LARGEST_SCORE = 0.8  # This share of a site's threshold keeps out most atoms of a boundary.


def is_unlisted_crystal(labelled: LabelledFrame) -> NDArray[np.bool_]:
    """Says which atoms fit a common crystal that is tested beside the listed ones.

    So the stacking faults of fcc are known to be crystal even if hcp is not listed.
    """
    library, is_unlisted = labelled.method.library, np.zeros(len(labelled.phases), np.bool_)
    if library.unlisted:
        atoms, columns = np.flatnonzero(labelled.phases == NONE), slice(library.phase_count, None)
        limits = _LARGEST_SCORE * library.thresholds[labelled.fits.sites[atoms, columns]]
        is_unlisted[atoms] = (labelled.fits.distances[atoms, columns] < limits).any(axis=1)
    return is_unlisted
