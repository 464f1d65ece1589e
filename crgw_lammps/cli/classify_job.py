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
from crgw_lammps.cli.frame_loop import run_on_frames
from crgw_lammps.cli.summary import SummaryTable, Totals
from crgw_lammps.errors import CrgwError, unknown
from crgw_lammps.formats.writers.csv_rows import csv_text
from crgw_lammps.formats.writers.output_file import Output
from crgw_lammps.formats.writers.trajectory import format_of
from crgw_lammps.frame import Frame
from crgw_lammps.parallel.ranks import Ranks
from crgw_lammps.plots.slice import Plane, Slice, cut_slice, draw_slice
from crgw_lammps.plots.style import check_picture_name
from crgw_lammps.recording.lists import list_columns, list_text
from crgw_lammps.references.species import species_of_type


@dataclass(frozen=True)
class _Outcome:
    """What one frame adds to each output."""

    totals: Totals
    texts: dict[Path, Iterable[bytes]]
    cut: Slice | None
    notes: list[str]

    def __getstate__(self) -> dict[str, Any]:
        """Text is made piece by piece as it is written, unless it has to go to another rank."""
        return vars(self) | {"texts": {path: list(text) for path, text in self.texts.items()}}


class ClassifyJob:
    """Takes the command's options by name."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        self._output, self._picture = (
            Path(options[name]) if options[name] else None for name in ("output", "picture")
        )
        self._options = {**options, "keep_columns": bool(self._output)}
        self._known = (*BUILT_IN, *load_analyses(options["analyses"]))
        listed = [
            (Path(options[key]), one)
            for key, one in with_lists(self._known).items()
            if options[key]
        ]
        self._listed = dict(listed)
        self._paths = [self._output, self._picture, *(path for path, _ in listed)]
        self._colours = _colours(self._known)
        self._colour = self._colours.get(options["colour"] or "label", "")
        coloured = [one for one in self._known if self._colour in column_names([one])]
        for analysis in (*self._listed.values(), *coloured):
            self._turn_on(analysis)
        self._files = {path: Output(path) for path in (self._output, *self._listed) if path}
        self._table = None if options["json"] or options["details"] else SummaryTable()
        self._last: _Outcome | None = None

    def run(self) -> None:
        """If the input is cut short, all outputs are finished with the frames before the cut."""
        with ExitStack() as stack:
            stack.callback(self._finish)
            for file in self._files.values():
                stack.enter_context(closing(file))
            run_on_frames(self._options, self._paths, self._check, self._analyse, self._record)

    def _turn_on(self, analysis: Analysis) -> None:
        if analysis.asked_by == "switch":
            self._options[analysis.name] = True
        elif analysis.asked_by == "outputs":
            self._options["outputs"] = [*(self._options["outputs"] or ()), analysis.name]

    def _check(self) -> None:
        Plane.parse(self._options["plane"])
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
        if self._output:
            types = classifier.settings.types
            given = {n: species_of_type(frame, n, types) or "" for n in range(1, len(types) + 1)}
            names = {**frame.type_names, **given}
            step = number if frame.step is None else frame.step
            named = replace(frame, type_names=names, step=step)
            added = column_names(classifier.settings.added_analyses)
            notes = [
                f"-o has the new column '{x}' in place of the input's"
                for x in added
                if x in frame.other_columns
            ]
            texts[self._output] = format_of(self._output)(named, result.columns())
        chosen = {analysis.name: analysis for analysis in classifier.analyses}
        for path, analysis in self._listed.items():
            texts[path] = [list_text(chosen[analysis.name], result, Ranks(), [number, frame.step])]
        cut = None
        if self._picture:
            when = f"frame {number}" if frame.step is None else f"step {frame.step}"
            title = f"{Path(self._options['files'][0]).name}, {when}"
            plane = Plane.parse(self._options["plane"])
            seen = classifier.seen(frame)
            cut = cut_slice(frame, result, seen, plane, title, self._colour, classifier.analyses)
        totals = Totals.of(number, frame, result, self._options["details"])
        return _Outcome(totals, texts, cut, notes)

    def _record(self, outcome: _Outcome) -> None:
        for note in outcome.notes:
            if self._last is None or note not in self._last.notes:
                print(f"crgw: note: {note}", file=sys.stderr)
        for path, text in outcome.texts.items():
            analysis = self._listed.get(path)
            header = csv_text([["frame", *list_columns(analysis)]]) if analysis else b""
            self._files[path].append(header, text)
        totals, details = outcome.totals, self._options["details"]
        print(self._table.row(totals) if self._table else totals.json_line(details), flush=True)
        self._last = outcome

    def _finish(self) -> None:
        if self._last and self._last.cut and self._picture:
            draw_slice(self._last.cut, self._picture)
        if self._last and self._table:
            print(self._table.closing(), flush=True)


def _colours(analyses: Sequence[Analysis]) -> dict[str, str]:
    """Returns the column that each word for --colour stands for."""
    colours: dict[str, str] = {}
    for analysis in analyses:
        for column in analysis.columns:
            if len(column.names) == 1 or column.coloured_by:
                shown = column.coloured_by or column.names[0]
                colours |= {analysis.name: colours.get(analysis.name, shown), column.name: shown}
    return colours | {name: name for name in per_atom_columns(analyses)}
