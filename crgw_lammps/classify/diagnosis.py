"""Looking for a mistake in the set-up when many atoms match nothing."""

from collections.abc import Iterator, Sequence

from crgw_lammps.classify import OTHER
from crgw_lammps.classify.blind_trial import BlindTrial
from crgw_lammps.classify.coincident import coincident_atom_notes
from crgw_lammps.classify.labelled import LabelledFrame
from crgw_lammps.classify.only_notes import only_notes
from crgw_lammps.classify.preparer import Preparer
from crgw_lammps.classify.rules.unlisted import NOTE as UNLISTED_NOTE
from crgw_lammps.classify.rules.unlisted import atoms_worth_a_note
from crgw_lammps.classify.species_notes import exchanged_species_notes
from crgw_lammps.classify.substrate import types_besides
from crgw_lammps.frame import Frame

_MOSTLY, _NEARLY_ALL = 0.5, 0.99
# A compound with a few antisites needs no note, so more than this share must be out of order.
_DISORDERED_SHARE = 0.05
_MOST_BLIND_TRIALS = 4


class Diagnosis:
    """Tries other species on the atoms that match nothing, and says if that would help.

    The trials take a while, and a melt matches nothing for many frames. So they are made on the
    frames 1, 2, 4, 8 and so on. Frames that seem to hold an unlisted crystal are also counted on
    their own, since the species may explain those too.

    Args:
        specs: the references as the user gave them.
    """

    def __init__(self, preparer: Preparer, specs: Sequence[str]) -> None:
        self._preparer, self._specs = preparer, specs
        self._blind_trials: dict[tuple[int, int], BlindTrial] = {}
        self.forget_frames()

    def forget_frames(self) -> None:
        self._frames = self._unlisted_frames = 0
        self._order_notes: tuple[str, ...] = ()

    def notes(self, frame: Frame, labelled: LabelledFrame) -> tuple[str, ...]:
        """Returns the rule's notes with what the trials add. All ranks must call it."""
        unlisted = [note for note in labelled.notes if note.startswith(UNLISTED_NOTE)]
        self._frames += 1
        self._unlisted_frames += bool(unlisted)
        is_due = self._frames.bit_count() == 1
        if is_due or (unlisted and self._unlisted_frames.bit_count() == 1):
            self._order_notes = self._wrong_order_notes(frame, labelled, bool(unlisted))
        if self._order_notes and (is_due or unlisted):  # They explain the ordered atoms better.
            return (*(note for note in labelled.notes if note not in unlisted), *self._order_notes)
        if is_due:
            return (*labelled.notes, *self._extra_atom_notes(frame, labelled))
        return labelled.notes

    def _wrong_order_notes(
        self, frame: Frame, labelled: LabelledFrame, seems_unlisted: bool
    ) -> tuple[str, ...]:
        library = self._preparer.method.library
        if len(library.matcher.species) > 1 and (
            exchanged := tuple(exchanged_species_notes(labelled))
        ):
            return exchanged
        return tuple(self._disorder_notes(frame, labelled, seems_unlisted))

    def _extra_atom_notes(self, frame: Frame, labelled: LabelledFrame) -> tuple[str, ...]:
        share, prepared = labelled.fraction(OTHER), labelled.frame
        if share > _MOSTLY and (coincident := tuple(coincident_atom_notes(prepared))):
            return coincident
        if share > _NEARLY_ALL:
            present = types_besides(frame, prepared.is_substrate, prepared.domain.ranks)
            return tuple(only_notes(self._preparer, frame, prepared, present))
        return ()

    def _disorder_notes(
        self, frame: Frame, labelled: LabelledFrame, seems_unlisted: bool
    ) -> Iterator[str]:
        preparer, library = self._preparer, self._preparer.method.library
        many = atoms_worth_a_note(labelled.atom_count)
        many = many if seems_unlisted else max(many, _DISORDERED_SHARE * labelled.atom_count)
        if not labelled.counts[OTHER] >= many > 0:
            return
        ordered = [
            phase
            for phase, crystal in enumerate(preparer.crystals)
            if crystal.species and len(crystal.lattice) and not library.listed_refines[phase].any()
        ]
        ordered.sort(key=lambda phase: -labelled.counts[library.phases[phase]])
        is_other, prepared = labelled.labels == 0, labelled.frame
        if prepared.is_substrate is not None:
            is_other &= ~prepared.is_substrate
        for phase in ordered[:_MOST_BLIND_TRIALS]:
            crystal, key = preparer.crystals[phase], (phase, frame.dimension)
            new = BlindTrial(crystal, self._specs[phase], preparer.settings, frame.dimension)
            trial = self._blind_trials.setdefault(key, new)
            if seems_unlisted or trial.is_promising(library, prepared, is_other, many):
                for note in trial.notes(frame, prepared, is_other, many):
                    yield note
                    return
