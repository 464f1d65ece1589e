"""One classifier attached to one LAMMPS: from a call of the hook to variables and files."""

import ctypes
import re
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from crgw_lammps.analyses.built_in import BUILT_IN, per_atom_columns, totals_of, with_lists
from crgw_lammps.analyses.memory import Memories
from crgw_lammps.classifier import Classifier
from crgw_lammps.errors import CrgwError, unknown
from crgw_lammps.frame import Frame
from crgw_lammps.insitu.binding import Lammps
from crgw_lammps.insitu.hook import Hook, choose_hook, refuse_hmc
from crgw_lammps.insitu.options import END_OF_STEP, KEYWORDS, split_keywords
from crgw_lammps.insitu.output_paths import output_paths, require_free
from crgw_lammps.insitu.run_state import RunState, frame_values
from crgw_lammps.insitu.stores import first_store
from crgw_lammps.insitu.system import System
from crgw_lammps.insitu.variables import Variables
from crgw_lammps.parallel.threads import cores_per_rank, threads_in
from crgw_lammps.recording.log_header import all_log_columns
from crgw_lammps.recording.step_result import StepResult
from crgw_lammps.references.guesses import describe_guesses
from crgw_lammps.references.specs import References
from crgw_lammps.result import Result

_DYNAMICS = 1


class Attachment:
    """What `attach` returns.

    Attributes:
        classifier: the `Classifier` in use.
        hook: "external", "python/invoke" or "end_of_step".
        result: the latest `StepResult`; None before the first run.
    """

    def __init__(
        self,
        lammps: Lammps,
        refs: References,
        keywords: dict[str, Any],
        callback: Callable[[StepResult], object] | None = None,
        embedded: bool = False,
    ) -> None:
        ranks = lammps.ranks
        self._lammps, self._ranks, self._callback = lammps, ranks, callback
        self.result: StepResult | None = None
        self._checksum: int | None = None
        self._analysed: tuple[int, np.ndarray] | None = None
        self._notes_shown: set[str] = set()
        cores = cores_per_rank(ranks)
        with ranks.together():
            if callback is not None and not callable(callback):
                raise CrgwError(f"callback must be a function of one result, not {callback!r}")
            options, settings = split_keywords(keywords)
            self._id, self._has_distances = options.id, options.distances
            self._check_lammps(settings.get("types"))
            self.hook = choose_hook(lammps, options.hook, embedded)
            settings["threads"] = _threads(settings.get("threads"), cores)
            earlier = lammps.attachments.get(self._id)
            self._recipe = repr((refs, settings))
            # A loop may include us again with the same settings. The classifier is then reused,
            # unless it was built from files, which may have changed.
            is_from_files = settings.get("analyses") or not _are_built_in(refs)
            if earlier and earlier._recipe == self._recipe and not is_from_files:
                self.classifier: Classifier = earlier.classifier
                self.classifier.forget_frames()
            else:
                self.classifier = Classifier(refs, **settings)
            analyses = self.classifier.analyses
            self._paths = output_paths(lammps, options, analyses, keywords)
            if ranks.rank == 0:
                require_free(self._paths, self._paths_of_others(), self.classifier.analyses)
        self._system = System(lammps, options.id, options.group, options.substrate_group)
        # Without `types`, the species follow from the masses, which the script may set later.
        if self.classifier.settings.types:
            with ranks.together():
                self.classifier.check(self._system.frame(), self._system.substrate())

        replaced = earlier if lammps.has("fix", first_store(self._id)) else None
        self._state = RunState(
            lammps,
            options,
            self._paths,
            self.classifier,
            self._system.frame(),
            replaced._state if replaced else None,
        )
        self._variables = Variables(
            lammps,
            options.id,
            [
                name
                for name in per_atom_columns(analyses)
                if options.distances or name != "distance"
            ],
            all_log_columns(self.classifier.phases, analyses),
            [name for name, total in totals_of(analyses).items() if total.kind is float],
            self.hook,
            self._before_reading,
            replaced._variables if replaced else None,
        )
        self._variables.set_totals(self._state.trigger_values())
        self._hook = Hook(lammps, options, self.hook, self._analyse, self._variables)
        if earlier:
            earlier.close_files()
            self._variables.delete(earlier._variables.names - self._variables.names)
        lammps.attachments[self._id] = self
        if self._state.is_from_restart or self.hook == END_OF_STEP:
            self._fill_variables()
        self._print_settings(options.every, _unused_file_notes(keywords, self._paths))

    def detach(self) -> None:
        """Stops the analysis. Call it between runs, on all ranks.

        The variables keep their last values. It may be called twice, or after LAMMPS is closed.
        """
        if not self._lammps.is_open:
            self._lammps.close()
        elif self._lammps.attachments.get(self._id) is self:
            self._hook.remove()
            self.close_files()

    def close_files(self) -> None:
        self._state.close()

    def _check_lammps(self, types: Sequence[str] | None) -> None:
        lammps = self._lammps
        if not lammps.setting("box_exist"):
            raise CrgwError("there is no box yet; start crgw after create_box or read_data")
        if lammps.has("fix", self._id) and not lammps.has("fix", first_store(self._id)):
            raise CrgwError(f"id '{self._id}' is taken by a fix of the script; choose another id")
        refuse_hmc(lammps)
        count = lammps.setting("ntypes")
        if isinstance(types, list | tuple) and len(types) > count:
            surplus = unknown("keyword", types[count], KEYWORDS)
            raise CrgwError(f"types has more names than the {count} atom types, or {surplus}")

    def _paths_of_others(self) -> list[Path]:
        return [
            path
            for name, other in self._lammps.attachments.items()
            if name != self._id and self._lammps.has("fix", name)
            for path in other._paths.values()
        ]

    def _print_settings(self, every: int, notes: Iterable[str]) -> None:
        labels = ", ".join(f"{k} {name}" for k, name in enumerate(self.classifier.phases, start=1))
        threads = self.classifier.settings.threads
        fix = f"python/invoke {END_OF_STEP}" if self.hook == END_OF_STEP else self.hook
        for line in (
            f"hook fix {fix}, every {every} steps, {threads} thread(s) per rank",
            f"labels 0 other, {labels}",
            *notes,
            *self._ranks.broadcast(self._new_notes()),
        ):
            self._lammps.print(f"{self._id}: {line}")

    def _new_notes(self) -> list[str]:
        """Returns what the user has yet to be told on the first rank, and nothing on the others."""
        known = *describe_guesses(self.classifier.guessed_elements), *self.classifier.notes
        notes = [note for note in known if note not in self._notes_shown]
        self._notes_shown.update(notes)
        notes += self._state.take_notes()
        return [] if self._ranks.rank else notes

    def _fill_variables(self) -> None:
        """Fills them ahead of any run. If the species are not known yet, the run will say so."""
        settings = self.classifier.settings
        # Masses tell the hydrogens of a molecule, and only a restart file is sure to have set them.
        needs_masses = settings.molecules and not settings.types
        if needs_masses and not self._state.is_from_restart:
            return
        with suppress(CrgwError), self._ranks.together():
            frame, select = self._system.frame(is_set_up=needs_masses), self._system.selection()
            result = self._state.preview(
                frame, partial(self._classify, select, self._system.substrate())
            )
            self._variables.set_per_atom(result.columns(self._has_distances))
            self._variables.set_totals(frame_values(frame, result))

    def _classify(
        self,
        select: np.ndarray | None,
        substrate: np.ndarray | None,
        frame: Frame,
        memory: Memories,
    ) -> Result:
        return self.classifier.classify(
            frame,
            select=select,
            substrate=substrate,
            comm=self._ranks,
            memory=memory,
            reads_distances=self._has_distances,
        )

    def _before_reading(self) -> None:
        """`fix deform` and some barostats change the box between the hook and the dump."""
        lammps = self._lammps
        if self._analysed and lammps.api["is_running"]() == _DYNAMICS:
            step, cell = self._analysed
            if step == lammps.step and not np.array_equal(cell, self._system.frame().cell):
                self._analyse(False, calls_back=False)

    def _analyse(self, starting: bool, calls_back: bool = True) -> None:
        is_accelerated = self._hook.is_accelerated
        with self._ranks.together():
            frame, select = self._system.frame(), self._system.selection()
            substrate = self._system.substrate()
            self._analysed = self._lammps.step, frame.cell
            if starting and not is_accelerated:
                self._state.start_run()
            previous, self._checksum = self._checksum, _checksum(frame, select, substrate)
            if not self._ranks.any(previous != self._checksum):
                return
            classify = partial(self._classify, select, substrate)
            self.result, values, logged = self._state.advance(frame, classify, is_accelerated)
            self._variables.set_per_atom(self.result.columns(self._has_distances))
            self._variables.set_totals(values)
        _show(f"{self._id}: {note}" for note in self._new_notes())
        if logged and calls_back and self._callback:
            self._callback(self.result)


def _unused_file_notes(keywords: Mapping[str, Any], paths: Mapping[str, Path]) -> Iterator[str]:
    for keyword, (analysis, _) in with_lists(BUILT_IN).items():
        if keywords.get(keyword) not in (None, "", "none") and keyword not in paths:
            yield f"{keyword} has no effect without `{analysis.name} yes`"


def _are_built_in(refs: References) -> bool:
    return isinstance(refs, list | tuple) and all(
        isinstance(ref, str) and re.fullmatch(r"[\w:,]+", ref) and not Path(ref).exists()
        for ref in refs
    )


def _threads(wanted: Any, cores: int) -> Any:
    if wanted is None:
        wanted = threads_in("OMP_NUM_THREADS") or 1
    return min(wanted, cores) if isinstance(wanted, int) else wanted


def _checksum(frame: Frame, *masks: np.ndarray | None) -> int:
    """LAMMPS may call twice on one step, with or without having changed anything."""
    checksum = zlib.crc32(repr((frame.step, frame.periodic, frame.type_masses)).encode())
    atoms = frame.positions, frame.types, frame.ids, frame.molecules
    for array in (frame.cell, frame.origin, *atoms, *masks):
        if array is not None:
            checksum = zlib.crc32(array.data, checksum)
    return checksum


def _show(lines: Iterable[str]) -> None:
    """During a run the LAMMPS log is out of reach, so this goes to the screen."""
    for line in lines:
        ctypes.CDLL(None).fflush(None)
        print(line, flush=True)
