"""The log, the lists and the nucleation trigger, for dynamics that ASE runs."""

from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any
from warnings import warn

import numpy as np

from crgw_lammps.analyses.built_in import with_lists
from crgw_lammps.analyses.watched import LARGEST, trigger_size, watched_sizes
from crgw_lammps.classifier import Classifier
from crgw_lammps.errors import CrgwError
from crgw_lammps.formats.from_ase import frame_from_ase
from crgw_lammps.insitu.options import Options
from crgw_lammps.parallel.ranks import Ranks
from crgw_lammps.recording.checkpoint import Checkpoint
from crgw_lammps.recording.lists import path_beside
from crgw_lammps.recording.recorder import Recorder
from crgw_lammps.recording.step_result import StepResult
from crgw_lammps.recording.trigger import Trigger
from crgw_lammps.references.specs import References


class Observer:
    """Classifies the atoms of an ASE dynamics or optimiser. Give it to `dyn.attach`.

    Args:
        dynamics: the object that it is attached to.
        refs: the references, or a `Classifier` with any settings.
        log: the CSV log, or "none". Times in it are in ps. An earlier file is kept as FILE.1.
            The lists of the analyses go beside it, as in crgw.grains.csv.
        trigger: the size that the largest cluster must exceed to count as a nucleus. By default
            it is 50, or 100 if the nucleus is watched.
        hold: for how many calls in a row.
        watch: "nucleus" makes the trigger follow `nucleus_size`. By default it follows what the
            classifier's own `watch` names, which is the largest cluster unless you have set it.
        callback: called with each result.

    Attributes:
        classifier: the `Classifier` in use.
        result: the latest `StepResult`; None before the first step.

    Example:
        >>> from ase.build import bulk
        >>> from ase.calculators.emt import EMT
        >>> from ase.md import VelocityVerlet
        >>> atoms = bulk("Cu", cubic=True)
        >>> atoms.calc = EMT()
        >>> dyn = VelocityVerlet(atoms, timestep=0.2)
        >>> observer = Observer(dyn, ["fcc", "hcp"], log="none")
        >>> dyn.attach(observer, interval=2)
        >>> _ = dyn.run(4)
        >>> observer.result.step, observer.result.counts["fcc"], observer.nucleated
        (4, 4, False)
    """

    def __init__(
        self,
        dynamics: Any,
        refs: References | Classifier,
        *,
        log: str | PathLike[str] = "crgw.csv",
        trigger: int | None = None,
        hold: int = Options.hold,
        watch: str | None = None,
        callback: Callable[[StepResult], object] | None = None,
    ) -> None:
        from ase.parallel import world

        options = Options(trigger=trigger, hold=hold)
        if not isinstance(refs, Classifier):
            refs = Classifier(refs, watch=watch or LARGEST)
        self.classifier, watch = refs, watch or refs.settings.watch
        if watch not in (sizes := watched_sizes(refs.analyses)):
            raise CrgwError(
                f"this classifier has no size {watch!r} to watch, but only {', '.join(sizes)}; "
                "give `watch` to the Classifier, which turns its analysis on"
            )
        self.result: StepResult | None = None
        self._dynamics, self._callback = dynamics, callback
        self._notes_shown: set[str] = set()
        paths = {}
        if log != "none" and world.rank == 0:  # Under MPI, every rank of ASE has all the atoms.
            path = paths["log"] = Path(log).absolute()
            for keyword, (_, listing) in with_lists(self.classifier.analyses).items():
                paths[keyword] = path_beside(path, listing)
        start = Checkpoint(Trigger(trigger_size(options.trigger, watch), options.hold, watch=watch))
        self._recorder = Recorder(Ranks(), self.classifier, paths, start)

    @property
    def nucleated(self) -> bool:
        """Whether the trigger has fired."""
        return self._recorder.checkpoint.trigger.fired

    def __call__(self) -> None:
        from ase.units import fs

        dynamics, step = self._dynamics, int(self._dynamics.nsteps)
        if self.result and self.result.step == step:
            return
        atoms = getattr(dynamics.atoms, "atoms", dynamics.atoms)  # They may be in a cell filter.
        time = float(dynamics.get_time() / (1000 * fs)) if hasattr(dynamics, "get_time") else 0.0
        frame = replace(frame_from_ase(atoms), step=step, time=time)
        found = self.classifier.classify(frame, memory=self._recorder.memory_before(step))
        edges = atoms.cell[atoms.cell.lengths() > 0]
        volume = float(np.linalg.det(edges @ edges.T) ** 0.5) if len(edges) else 0.0
        self._recorder.add(frame, found, volume)
        self._recorder.make_final()
        self.result = self._recorder.step_result(frame, found)
        for note in self.classifier.notes:
            if note not in self._notes_shown:
                self._notes_shown.add(note)
                warn(f"crgw: {note}", stacklevel=2)
        if self._callback:
            self._callback(self.result)

    def close(self) -> None:
        """Closes the log. Its rows are written at once, so none are lost without this."""
        self._recorder.close()
