"""The way in for a Python program that drives LAMMPS itself."""

from collections.abc import Callable, Sequence
from typing import Any

from crgw_lammps.errors import CrgwError
from crgw_lammps.insitu.attachment import Attachment
from crgw_lammps.insitu.binding import Lammps
from crgw_lammps.insitu.partition import Partition
from crgw_lammps.insitu.progress import StepResult


def attach(
    lmp: Any,
    refs: Sequence[str],
    every: int = 100,
    callback: Callable[[StepResult], object] | None = None,
    **keywords: Any,
) -> Attachment:
    """Classify the atoms of `lmp` during its runs. Call it on all ranks, once the box exists.

    Args:
        lmp: a `lammps.lammps` object.
        refs: the references, such as ["fcc", "hcp", "bcc"].
        every: analyse on multiples of this step.
        callback: called on every rank with the result of each logged step. It runs inside the
            time step, so it must not issue LAMMPS commands, and an exception in it ends the job.
        keywords: the other keywords of `crgw_args`, such as `id`, `group`, `log` or `types`.

    Raises:
        CrgwError: on every rank, for a bad reference, keyword or path.
    """
    handle = getattr(getattr(lmp, "lmp", None), "value", None)
    if not handle:
        raise CrgwError(f"attach needs an open lammps.lammps object, not {lmp!r}")
    if callback is not None and not callable(callback):
        raise CrgwError(f"callback must be a function of one result, not {callback!r}")
    lammps = Lammps(lmp.lib, handle)
    return Attachment(lammps, Partition(lammps), refs, {"every": every, **keywords}, callback)
