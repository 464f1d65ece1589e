"""`rule pvalue`: the phase with the highest p-value under the paper's test, if that passes."""

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.labelled import NONE, Decision, PreparedFrame
from crgw_lammps.classify.method import Method
from crgw_lammps.classify.paper_test import run_paper_test
from crgw_lammps.classify.rules import default


def label_atoms(method: Method, frame: PreparedFrame) -> Decision:
    """Labels each atom by its p-values. Every rank must call this.

    The default rule runs first. It gives the distances, and the atoms on which sigma is measured.
    """
    by_default = default.label_atoms(method, frame)
    test = run_paper_test(method, frame, by_default.phases)
    phases = most_probable(test.pvalues, method.settings.significance, method.library.refines)
    return Decision(phases, by_default.fits, test)


def most_probable(
    pvalues: NDArray[np.float32], significance: float, refines: NDArray[np.bool_]
) -> NDArray[np.int8]:
    """Returns each atom's phase of highest p-value, or NONE if that is not above `significance`.

    Args:
        pvalues: (n, phases).
        refines: (phases, phases) whether the first is an ordered form of the second.
    """
    passes = pvalues > significance
    passes &= ~(passes @ refines)  # A species-blind phase yields to an ordered form that passes.
    return np.where(passes.any(axis=1), (pvalues * passes).argmax(axis=1), NONE).astype(np.int8)
