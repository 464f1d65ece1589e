"""How much of a snapshot each phase holds. The classifier finds a phase in every orientation."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.errors import CrgwError
from crgw_lammps.frame import Frame
from crgw_lammps.identify.phase import Phase
from crgw_lammps.references.specs import Reference

if TYPE_CHECKING:
    from crgw_lammps.result import Result

LEAST_ATOMS = 50  # Fewer atoms than this make no phase.


def with_shares(frame: Frame, phases: Sequence[Phase], **settings: Any) -> list[Phase]:
    """Returns the phases that hold enough, largest first. The keywords are the classifier's."""
    if not phases:
        return []
    result = classified(frame, phases, **settings)
    counts, total = counts_of(result, len(phases)), result.particle_count
    return [replace(phases[k], fraction=float(counts[k] / total)) for k in large(counts, total)]


def counts_of(result: "Result", phases: int) -> NDArray[np.intp]:
    return np.bincount(result.labels[result.once_each(result.labels > 0)], minlength=phases + 1)[1:]


def large(counts: NDArray[np.intp], total: int) -> list[int]:
    """Returns the phases that hold enough, largest first."""
    return [k for k in np.argsort(-counts).tolist() if counts[k] >= min(LEAST_ATOMS, total / 2)]


def classified(frame: Frame, phases: Sequence[Phase], **settings: Any) -> "Result":
    from crgw_lammps.classifier import Classifier

    refs: list[Reference | tuple[str, Reference]] = [
        phase.as_reference(f"p{k}") for k, phase in enumerate(phases)
    ]
    while True:
        try:
            return Classifier(refs, **settings).classify(frame)
        except CrgwError:  # The last phase may repeat an earlier one, or have too many sites.
            refs.pop()
            if not refs:
                raise
