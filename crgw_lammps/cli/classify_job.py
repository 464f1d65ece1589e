"""The work of `crgw classify`."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from crgw_lammps.analyses import Analysis
from crgw_lammps.analyses.added import load_analyses
from crgw_lammps.analyses.built_in import BUILT_IN, column_names, per_atom_columns, with_lists
from crgw_lammps.classifier import Classifier
from crgw_lammps.cli.frame_log import FrameLog, LoggedFrame
from crgw_lammps.cli.frame_loop import chosen_analyses, run_on_frames
from crgw_lammps.cli.summary import SummaryTable, Totals
from crgw_lammps.errors import CrgwError, unknown
from crgw_lammps.formats.writers.csv_rows import csv_text
from crgw_lammps.formats.writers.output_file import Output
from crgw_lammps.formats.writers.trajectory import format_of
from crgw_lammps.frame import Frame
from crgw_lammps.parallel.ranks import Ranks
from crgw_lammps.plots.slice import Plane, Slice, cut_slice, draw_slice
from crgw_lammps.plots.style import check_picture_name
from crgw_lammps.recording.frame_files import FrameFiles, is_folder
from crgw_lammps.recording.history import with_molecule_column
from crgw_lammps.recording.lists import list_columns, list_text, path_beside
from crgw_lammps.references.species import species_of_type


@dataclass(frozen=True)
class _Outcome:
    """What one frame adds to each output."""

    totals: Totals
    texts: dict[Path, Iterable[bytes]]
    headers: dict[Path, bytes]
    logged: LoggedFrame | None
    cut: Slice | None
    notes: list[str]

    def __getstate__(self) -> dict[str, Any]:
        """Text is made piece by piece as it is written, unless it has to go to another rank."""
        return vars(self) | {"texts": {path: list(text) for path, text in self.texts.items()}}


class ClassifyJob:
    """Takes the command's options by name."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        self._output, self._picture, self._log_path = (
            Path(options[name]) if options[name] else None for name in ("output", "picture", "log")
        )
        self._options = {**options, "keep_columns": bool(self._output)}
        self._known = (*BUILT_IN, *load_analyses(options["analyses"]))
        lists = with_lists(self._known)
        self._listed = {keyword: Path(options[keyword]) for keyword in lists if options[keyword]}
        self._colours = _colours(self._known)
        self._colour = self._colours.get(options["colour"] or "label", "")
        coloured = [one for one in self._known if self._colour in _own_words(one)]
        for analysis in (*(lists[keyword][0] for keyword in self._listed), *coloured):
            self._turn_on(analysis)
        if self._log_path:
            for keyword, (_, listing) in with_lists(chosen_analyses(self._options)).items():
                self._listed.setdefault(keyword, path_beside(self._log_path, listing))
        # A format other than CSV has a file for each frame.
        self._formats = {
            x: lists[key][1] for key, x in self._listed.items() if lists[key][1].file_format
        }
        written = [self._output, self._log_path, *self._listed.values()]
        self._paths = [x for x in (*written, self._picture) if not self._is_old_folder(x)]
        self._files = {path: Output(path) for path in written if path and path not in self._formats}
        self._frame_files: dict[Path, FrameFiles] = {}
        self._log: FrameLog
        self._table = None if options["json"] or options["details"] else SummaryTable()
        self._last: _Outcome | None = None

    def run(self) -> None:
        """If the input is cut short, all outputs are finished with the frames before the cut."""
        with ExitStack() as stack:
            stack.callback(self._finish)
            for file in self._files.values():
                stack.enter_context(closing(file))
            run_on_frames(self._options, self._paths, self._check, self._analyse, self._record)

    def _is_old_folder(self, path: Path | None) -> bool:
        return bool(
            path
            and path in self._formats
            and path.is_dir()
            and is_folder(self._formats[path], path)
        )

    def _turn_on(self, analysis: Analysis) -> None:
        if analysis.asked_by == "switch":
            self._options[analysis.name] = True
        elif analysis.asked_by == "outputs":
            self._options["outputs"] = [*(self._options["outputs"] or ()), analysis.name]

    def _check(self) -> None:
        Plane.parse(self._options["plane"])
        self._log = FrameLog(
            self._log_path, *(self._options[x] for x in ("trigger", "hold", "watch"))
        )
        if self._output:
            format_of(self._output)
        if self._picture:
            check_picture_name(self._picture)
        elif self._options["plane"]:
            raise CrgwError("--slice says where --picture slices; add --picture slice.png")
        elif self._options["colour"]:
            raise CrgwError("--colour says what --picture shows; add --picture slice.png")
        if not self._colour:
            raise unknown("colour", self._options["colour"], self._colours)

    def _analyse(self, classifier: Classifier, number: int, frame: Frame) -> _Outcome:
        reads_distances = bool(self._output or self._picture)
        result = classifier.classify(frame, reads_distances=reads_distances)
        texts: dict[Path, Iterable[bytes]] = {}
        notes: list[str] = []
        step = number if frame.step is None else frame.step
        if self._output:
            types = classifier.settings.types
            given = {n: species_of_type(frame, n, types) or "" for n in range(1, len(types) + 1)}
            names = {**frame.type_names, **given}
            named = with_molecule_column(replace(frame, type_names=names, step=step), result)
            added = column_names(classifier.settings.added_analyses)
            notes = [
                f"-o has the new column '{x}' in place of the input's"
                for x in added
                if x in frame.other_columns
            ]
            texts[self._output] = format_of(self._output)(named, result.columns())
        headers, lists = {}, with_lists(classifier.analyses)
        for keyword, path in self._listed.items():
            analysis, listing = lists[keyword]
            # A list that goes beside the log has the form that it has in a run.
            frames = {"frame": number} if self._options[keyword] else {}
            first = [
                *frames.values(),
                step if self._log_path or listing.file_format else frame.step,
            ]
            headers[path] = csv_text([[*frames, *list_columns(listing, result.phases)]])
            texts[path] = [list_text(analysis, listing, result, Ranks(), first)]
        logged = LoggedFrame.of(classifier, frame, step, result) if self._log_path else None
        cut = None
        if self._picture:
            when = f"frame {number}" if frame.step is None else f"step {frame.step}"
            title = f"{Path(self._options['files'][0]).name}, {when}"
            plane = Plane.parse(self._options["plane"])
            seen = classifier.seen(frame)
            made_by = classifier.analyses, classifier.library
            cut = cut_slice(frame, result, seen, plane, title, self._colour, *made_by)
        totals = Totals.of(number, frame, result, self._options["details"], classifier.analyses)
        return _Outcome(totals, texts, headers, logged, cut, notes)

    def _record(self, outcome: _Outcome) -> None:
        for note in outcome.notes:
            if self._last is None or note not in self._last.notes:
                print(f"crgw: note: {note}", file=sys.stderr)
        for path, text in outcome.texts.items():
            if path in self._formats:
                self._write_frame(path, outcome.totals, b"".join(text))
            else:
                self._files[path].append(outcome.headers.get(path, b""), text)
        if self._log_path and (logged := outcome.logged):
            self._files[self._log_path].append(logged.header, [self._log.row(logged)])
        totals, details = outcome.totals, self._options["details"]
        print(self._table.row(totals) if self._table else totals.json_line(details), flush=True)
        self._last = outcome

    def _write_frame(self, path: Path, totals: Totals, text: bytes) -> None:
        if path not in self._frame_files:
            self._frame_files[path] = FrameFiles(self._formats[path], path, last_step=-1)
            for note in self._frame_files[path].notes:
                print(f"crgw: note: {note}", file=sys.stderr)
        self._frame_files[path].write(totals.frame if totals.step is None else totals.step, text)

    def _finish(self) -> None:
        if self._last and self._last.cut and self._picture:
            draw_slice(self._last.cut, self._picture)
        if self._last and self._table:
            print(self._table.closing(), flush=True)


def _own_words(analysis: Analysis) -> list[str]:
    return [*column_names([analysis]), *(column.name for column in analysis.columns)]


def _colours(analyses: Sequence[Analysis]) -> dict[str, str]:
    """Returns the column that each word for --colour stands for."""
    colours: dict[str, str] = {}
    for analysis in analyses:
        for column in analysis.columns:
            has_palette = type(analysis).palette is not Analysis.palette
            if len(column.names) == 1 or column.coloured_by or has_palette:
                shown = column.name if has_palette else column.coloured_by or column.names[0]
                colours |= {analysis.name: colours.get(analysis.name, shown), column.name: shown}
    return colours | {name: name for name in per_atom_columns(analyses)}
