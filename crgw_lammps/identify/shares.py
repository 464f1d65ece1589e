"""How much of a snapshot each phase holds. The classifier finds a phase in every orientation."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.rules.unlisted import NOTE as UNLISTED
from crgw_lammps.classify.selection import left_by_only
from crgw_lammps.classify.settings import LabelSettings
from crgw_lammps.errors import CrgwError
from crgw_lammps.frame import Frame
from crgw_lammps.identify.phase import Phase
from crgw_lammps.references.specs import Reference

if TYPE_CHECKING:
    from crgw_lammps.result import Result

LEAST_ATOMS = 50  # Fewer atoms than this make no phase.
_LEAST_BY_SPEC = 0.8  # A built-in phase must label this share of what the fitted cell does.


class Claim(NamedTuple):
    """(n,) masks of the atoms that a phase labels on its own, and of those that it sees."""

    is_labelled: NDArray[np.bool_]
    is_seen: NDArray[np.bool_]

    def share_of(self, rows: NDArray[np.intp]) -> NDArray[np.float64]:
        """Returns the labelled share of these atoms, or of each row of them."""
        seen = np.maximum(self.is_seen[rows].sum(axis=-1), 1)
        return np.asarray(self.is_labelled[rows].sum(axis=-1) / seen)


class Shares(NamedTuple):
    """Phases with their fractions.

    Attributes:
        owners: (n,) the index of each atom's phase, or -1.
        leaves_order: whether many of the atoms that have none are ordered even so.
    """

    phases: list[Phase]
    owners: NDArray[np.intp]
    leaves_order: bool


def least_atoms(count: int) -> float:
    """Returns how many atoms a phase must label. A small particle is mostly surface."""
    return min(LEAST_ATOMS, count / 10)


def claim_of(frame: Frame, phase: Phase, types: Sequence[str], ball: NDArray[np.intp]) -> Claim:
    """A phase that the classifier refuses claims the `ball` that it was fitted to."""
    seen = left_by_only(frame, LabelSettings(types=types, only=phase.only))
    try:
        is_labelled = classified(frame, [phase], types=types).labels > 0
    except CrgwError:  # `with_shares` meets the error again, and reports it.
        is_labelled = np.isin(np.arange(len(frame)), ball)
    return Claim(is_labelled, np.ones(len(frame), np.bool_) if seen is None else seen)


def with_shares(frame: Frame, phases: Sequence[Phase], **settings: Any) -> Shares:
    """Measures what the phases label as references.

    Those that hide the same species are classified together, as they will be used. Where two such
    groups label an atom, it goes to the one that sees more. The keywords are the classifier's.
    """
    measured, owners, leave_order = list(phases), np.full(len(frame), -1), []
    for only in sorted({one.only for one in phases}, key=lambda only: (not only, len(only), only)):
        usable: list[int] = []
        # Phases are added one at a time, so that one which is refused takes no other with it.
        for index in (k for k, phase in enumerate(phases) if phase.only == only):
            try:
                result = classified(frame, [phases[k] for k in (*usable, index)], **settings)
            except CrgwError as error:
                measured[index] = _refused(phases[index], error)
            else:
                usable.append(index)
        if usable:
            for index, share in zip(usable, _shares(result).tolist(), strict=True):
                measured[index] = replace(phases[index], fraction=share)
            owners = np.where(result.labels > 0, np.take(usable, result.labels - 1), owners)
            leave_order.append(leaves_order(result))
    # What one group leaves may be what another labels.
    return Shares(measured, owners, leave_order == [True])


def leaves_order(result: "Result") -> bool:
    return any(note.startswith(UNLISTED) for note in result.notes)


def with_spec_shares(
    frame: Frame, phases: Sequence[Phase], types: Sequence[str], is_mixture: bool
) -> list[Phase]:
    """Measures what the specs label, and drops any that does much worse than the fitted cell.

    Args:
        is_mixture: whether the frame has several species, traces aside.
    """
    checked: list[Phase] = []
    for phase in phases:
        spec = _narrowed_spec(phase) if is_mixture and not phase.only else phase.spec
        is_repeated = any((other.spec, other.only) == (spec, phase.only) for other in checked)
        checked.append(replace(phase, spec=None if is_repeated else spec))
    for only in dict.fromkeys(phase.only for phase in phases):
        group = [k for k, one in enumerate(checked) if one.only == only and one.spec]
        while group:
            shares = np.zeros(len(group))
            with suppress(CrgwError):
                specs = [(f"p{k}", checked[k].spec or "") for k in group]
                shares = _shares(_result(frame, specs, {"types": types, "only": only}))
            for index, share in zip(group, shares.tolist(), strict=True):
                checked[index] = _with_spec_share(checked[index], share)
            # Without one that was dropped, the others may label more.
            working = [k for k in group if checked[k].spec]
            group = working if working != group else []
    return checked


def _with_spec_share(phase: Phase, share: float) -> Phase:
    if share >= _LEAST_BY_SPEC * phase.fraction:
        return replace(phase, spec_fraction=share)
    note = (
        f"the built-in {phase.name} labels only {share:.0%} of the atoms, so {phase.formula} needs "
        "its own cell as the reference"
    )
    return replace(phase, spec=None, spec_fraction=None, notes=(*phase.notes, note))


def classified(frame: Frame, phases: Sequence[Phase], **settings: Any) -> "Result":
    """Labels a frame with phases that hide the same species."""
    refs = [phase.as_reference(f"p{k}") for k, phase in enumerate(phases)]
    return _result(frame, refs, settings | ({"only": phases[0].only} if phases[0].only else {}))


def _result(
    frame: Frame, refs: Sequence[tuple[str, Reference]], settings: dict[str, Any]
) -> "Result":
    from crgw_lammps.classifier import Classifier

    return Classifier(refs, **settings).classify(frame)


def _shares(result: "Result") -> NDArray[np.float64]:
    counts = np.array([result.counts[name] for name in result.phases])
    return counts / max(result.particle_count, 1)


def _refused(phase: Phase, error: CrgwError) -> Phase:
    doubt = (
        f"{phase.formula} cannot serve as a reference, so its share is that of the atoms that it "
        f"was fitted to; the classifier says: {error}"
    )
    return replace(phase, is_usable=False, spec=None, failed_checks=(*phase.failed_checks, doubt))


def _narrowed_spec(phase: Phase) -> str | None:
    """Adds its element to a species-blind spec, as in fcc:Cu, or that would label others too."""
    species = np.compress(phase.occupancies.any(axis=0), phase.species)
    is_blind = phase.spec and ":" not in phase.spec
    return f"{phase.spec}:{species[0]}" if is_blind and len(species) == 1 else phase.spec
