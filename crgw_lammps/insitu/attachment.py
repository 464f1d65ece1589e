"""One classifier at work in one LAMMPS: from a call of the hook to variables and files."""

import ctypes
import zlib
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from crgw_lammps.classify.classifier import Classifier
from crgw_lammps.classify.results import ORIENTATION_COLUMNS
from crgw_lammps.domain.threads import threads_in
from crgw_lammps.errors import CrgwError, unknown
from crgw_lammps.files.log import log_columns
from crgw_lammps.formats.frame import Frame
from crgw_lammps.insitu.binding import Lammps
from crgw_lammps.insitu.hook import Hook, choose_hook
from crgw_lammps.insitu.options import KEYWORDS, split_keywords
from crgw_lammps.insitu.partition import Partition
from crgw_lammps.insitu.progress import Progress, StepResult
from crgw_lammps.insitu.records import output_paths, require_free
from crgw_lammps.insitu.system import System
from crgw_lammps.insitu.variables import Variables

# By LAMMPS instance and id. LAMMPS holds bare pointers to the hooks, so these must stay alive.
_ATTACHED: dict[tuple[int, str], "Attachment"] = {}


class Attachment:
    """What `attach` returns.

    Attributes:
        classifier: the `Classifier` in use.
        hook: "external" or "python/invoke".
        result: the latest `StepResult`; None before the first run.
    """

    def __init__(
        self,
        lammps: Lammps,
        ranks: Partition,
        refs: Sequence[str],
        keywords: dict[str, Any],
        callback: Callable[[StepResult], object] | None = None,
        embedded: bool = False,
    ) -> None:
        self._lammps, self._ranks, self._callback = lammps, ranks, callback
        self.result: StepResult | None = None
        self._fingerprint: int | None = None
        self._notes_shown = False
        cores = ranks.cores_each()
        with ranks.all_or_none():
            options, settings = split_keywords(keywords)
            self._key = (lammps.handle, options.id)
            self._check_lammps(options.id, settings.get("types"))
            self.hook = choose_hook(lammps, options.hook, embedded)
            settings["threads"] = _threads(settings.get("threads"), cores)
            self.classifier = Classifier(refs, **settings)
            chosen = self.classifier.settings
            self._paths = output_paths(lammps, options, chosen.vacancies)
            if ranks.rank == 0:
                require_free(self._paths.values(), self._paths_of_others())
        self._system = System(lammps, ranks, options.id, options.group)
        if chosen.types:  # Without them masses decide, and those may be set later.
            with ranks.all_or_none():
                self.classifier.check(self._system.frame())

        columns = log_columns(self.classifier.phases, chosen.vacancies, "pvalue" in chosen.outputs)
        self._variables = Variables(lammps, ranks, options.id, _per_atom(chosen.outputs), columns)
        self._progress = Progress(lammps, ranks, options, self._paths, columns)
        self._variables.set_overall(self._progress.trigger_values())
        self._hook = Hook(
            lammps, ranks, options, self.hook, self._analyse, self._variables.clear_new_atoms
        )
        if earlier := _ATTACHED.get(self._key):
            earlier._close()
            self._variables.delete(earlier._variables.names - self._variables.names)
        _ATTACHED[self._key] = self
        self._introduce(options.id, options.every)

    def detach(self) -> None:
        """Stop analysing, between runs and on all ranks. The variables keep their last values."""
        if _ATTACHED.get(self._key) is self:
            self._hook.remove()
            self._close()

    def _close(self) -> None:
        self._progress.close()
        self._ranks.close()

    def _check_lammps(self, prefix: str, types: Sequence[str] | None) -> None:
        lammps = self._lammps
        if not lammps.setting("box_exist"):
            raise CrgwError("there is no box yet; start crgw after create_box or read_data")
        if lammps.has("fix", prefix) and not lammps.has("fix", f"{prefix}_label"):
            raise CrgwError(f"id '{prefix}' is taken by a fix of the script; choose another id")
        count = lammps.setting("ntypes")
        if isinstance(types, list | tuple) and len(types) > count:
            surplus = unknown("keyword", types[count], KEYWORDS)
            raise CrgwError(f"types has more names than the {count} atom types, or {surplus}")

    def _paths_of_others(self) -> list[Path]:
        return [
            path
            for (handle, prefix), other in _ATTACHED.items()
            if handle == self._key[0]
            and other._key != self._key
            and self._lammps.has("fix", prefix)
            for path in other._paths.values()
        ]

    def _introduce(self, prefix: str, every: int) -> None:
        labels = ", ".join(f"{k} {name}" for k, name in enumerate(self.classifier.phases, start=1))
        threads = self.classifier.settings.threads
        for line in (
            f"hook fix {self.hook}, every {every} steps, {threads} thread(s) per rank",
            f"labels 0 other, {labels}",
            *self._ranks.share(self._news()),
        ):
            self._lammps.print(f"{prefix}: {line}")

    def _news(self) -> list[str]:
        """What the user has yet to be told; nothing on other ranks than the first."""
        notes = () if self._notes_shown else self.classifier.notes
        self._notes_shown |= bool(notes)  # Some notes need a first frame.
        news = [*notes, *self._progress.take_remarks()]
        return [] if self._ranks.rank else news

    def _analyse(self, starting: bool) -> None:
        frame, select = self._system.frame(), self._system.selection()
        if starting:
            self._progress.start_run()
        fingerprint, self._fingerprint = self._fingerprint, _fingerprint(frame, select)
        if not self._ranks.any(fingerprint != self._fingerprint):
            return
        result = self.classifier.classify(frame, select=select, comm=self._ranks.comm)
        self._variables.set_per_atom(result.columns())
        self.result, values, logged = self._progress.advance(frame, result)
        self._variables.set_overall(values)
        _show(f"{self._key[1]}: {remark}" for remark in self._news())
        if logged and self._callback:
            self._callback(self.result)


def _per_atom(outputs: Sequence[str]) -> list[str]:
    several = {"orientation": ORIENTATION_COLUMNS}
    extra = [column for output in outputs for column in several.get(output, (output,))]
    return list(dict.fromkeys(["label", "distance", "cluster", *extra]))


def _threads(wanted: Any, cores: int) -> Any:
    if wanted is None:
        wanted = threads_in("OMP_NUM_THREADS") or 1
    return min(wanted, cores) if isinstance(wanted, int) else wanted


def _fingerprint(frame: Frame, select: np.ndarray | None) -> int:
    """LAMMPS may call twice on one step, with or without having changed anything."""
    checksum = zlib.crc32(repr((frame.step, frame.periodic, frame.type_masses)).encode())
    for array in (frame.cell, frame.origin, frame.positions, frame.types, frame.ids, select):
        if array is not None:
            checksum = zlib.crc32(array.data, checksum)
    return checksum


def _show(lines: Iterable[str]) -> None:
    """During a run the LAMMPS log is out of reach, so this goes to the screen."""
    for line in lines:
        ctypes.CDLL(None).fflush(None)
        print(line, flush=True)
