"""Running the chosen analyses on one labelled frame."""

import inspect
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from crgw_lammps.analyses.added import described
from crgw_lammps.analyses.base import Analysis
from crgw_lammps.analyses.frame_view import FrameView
from crgw_lammps.analyses.memory import Memories, memory_in, memory_key, text_of
from crgw_lammps.analyses.returned import checked_outputs, own_state, require_same_on_all_ranks
from crgw_lammps.classify.needs import Needs
from crgw_lammps.errors import CrgwError
from crgw_lammps.frame import Frame

if TYPE_CHECKING:
    from crgw_lammps.classify.labelled import LabelledFrame


class Analysed(NamedTuple):
    """The outputs by attribute, what is remembered for the next frame, and notes for the user."""

    outputs: dict[str, Any]
    memory: Memories
    notes: tuple[str, ...]


def needs_of(analyses: Sequence[Analysis]) -> Needs:
    return Needs(
        reaches=tuple(analysis.reach for analysis in analyses),
        details=any(analysis.needs_details for analysis in analyses),
        paper_test=any(analysis.needs_paper_test for analysis in analyses),
        fits=any(analysis.needs_fits for analysis in analyses),
        poses=any(analysis.needs_poses for analysis in analyses),
    )


def run_analyses(
    analyses: Sequence[Analysis], atoms: Frame, labelled: "LabelledFrame", memory: Memories
) -> Analysed:
    """All ranks must call it. `memory` is what the analyses left after the frame before."""
    outputs: dict[str, Any] = {}
    next_memory: dict[str, str] = {}
    notes: list[str] = []
    for analysis in analyses:
        frame = FrameView(atoms, labelled, analysis.reach, outputs)
        key = (
            memory_key(analysis, frame.phases, labelled.method.settings)
            if analysis.remembers
            else None
        )
        if key and key in memory:
            frame.memory = memory_in(memory[key])
        computed, remembered = (_compute_checked if analysis.is_checked else _compute)(
            analysis, frame
        )
        outputs |= computed
        if key:
            next_memory[key] = remembered
        notes += frame.notes
    return Analysed(outputs, next_memory, tuple(dict.fromkeys(notes)))


def _compute(analysis: Analysis, frame: FrameView) -> tuple[Mapping[str, Any], str]:
    """Returns the outputs of an analysis, and the text of its memory if it has one."""
    outputs = analysis.compute(frame)
    return outputs, text_of(frame.memory) if analysis.remembers else ""


def _compute_checked(analysis: Analysis, frame: FrameView) -> tuple[Mapping[str, Any], str]:
    """Does the same, and raises if what the analysis gives would be wrong in a file."""
    try:
        before = own_state(analysis)
        returned, remembered = _compute(analysis, frame)
        outputs = checked_outputs(analysis, returned, frame)
        after = own_state(analysis)
        frame.notes += [
            f"it changes self.{name}, which then counts repeated steps twice and is lost on a "
            "restart; keep what it remembers in frame.memory"
            for name in before
            if after.get(name) != before[name]
        ]
        require_same_on_all_ranks(analysis, outputs, remembered, frame)
    except (Exception, SystemExit) as error:
        if frame.labelled.frame.domain.ranks.is_from_another_rank(error):
            raise
        file = inspect.unwrap(type(analysis).compute).__code__.co_filename
        raise CrgwError(f"analysis '{analysis.name}': {described(error, file)}") from error
    return outputs, remembered
