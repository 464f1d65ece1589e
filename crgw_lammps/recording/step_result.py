"""A result with its place in a run."""

from dataclasses import dataclass

import numpy as np

from crgw_lammps.result import Result


@dataclass(frozen=True, kw_only=True)
class StepResult(Result):
    """A `Result` with its place in the run.

    Attributes:
        step: the time step.
        time: the simulated time.
        ids: (n,) the ids of this rank's atoms, in the order of the other arrays.
        nucleated: whether the trigger has fired.
        first_passage: the step at which the nucleus crossed the trigger size; -1 until then.
    """

    step: int
    time: float
    ids: np.ndarray
    nucleated: bool
    first_passage: int
