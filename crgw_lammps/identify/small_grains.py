"""Finds the common crystals in pieces that are too small or too faulted to fit a cell to.

The grains of a decahedral particle are such pieces. The classifier needs only the neighbours of an
atom, but it knows only the phases that it is given.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classifier import Classifier
from crgw_lammps.frame import Frame
from crgw_lammps.identify.find import phase_of
from crgw_lammps.identify.folding import Folded
from crgw_lammps.identify.naming import named_cell, prototype_cell
from crgw_lammps.identify.phase import Phase, Phases
from crgw_lammps.identify.sample import Sample
from crgw_lammps.identify.shares import least_atoms, leaves_order
from crgw_lammps.identify.survey import Survey
from crgw_lammps.identify.symmetry import TRACE_SHARE
from crgw_lammps.references.sites import periodic_images

# These are the common geometries and their ordered forms.
_ORDERED_FORMS = {
    "fcc": ("L12", "L10"),
    "hcp": ("D0_19",),
    "bcc": ("B2",),
    "sc": ("rocksalt",),
    "diamond": ("zincblende",),
    "hex_diamond": ("wurtzite",),
    "graphite": ("hBN",),
}
*_GEOMETRIES, _STACKED = _ORDERED_FORMS
_SHEET = "graphene"  # It labels the sheets of graphite however they are stacked.
_SAME = 0.7  # A fitted phase has a geometry if that labels this share of its ball.
FAULT_LAYERS = ("hcp", "D0_19", "hex_diamond", "wurtzite")  # Twin boundaries look like these.

NO_CELL = (
    "unsure: many atoms are ordered, but no cell was found for them; their crystal may be too "
    "small, too faulted or too hot for its cell. A larger sample or --average may show it"
)
_SHEETS = (
    "{share:.0%} of the atoms are in honeycomb sheets, which repeat in two directions only; "
    "`ref graphene` labels them"
)
_SLID = (
    "the sheets are those of {name}, but no regular stacking was found; they may have slid or "
    "turned, and `ref graphene` labels them whatever their stacking"
)


def in_small_grains(
    frame: Frame, types: Sequence[str], survey: Survey, is_free: NDArray[np.bool_]
) -> Phases:
    """Returns the common phases among the free atoms, which no fitted phase labels.

    Some of them may be mere layers, as the hcp of a twin boundary is.
    """
    result = Classifier([*_GEOMETRIES, _SHEET], types=types).classify(frame)
    labels, phases, notes = np.where(is_free, result.labels, 0), [], []
    for label, geometry in enumerate(result.phases, start=1):
        is_in = labels == label
        # A fitted phase with this geometry loses some of its own atoms, as at its surface.
        for find in survey.found:
            in_ball = (result.labels[find.fit.ball.rows] == label).mean()
            if find.phase.name == geometry or in_ball > _SAME:
                is_in &= ~np.take(find.phase.occupancies.any(axis=0), survey.codes)
        if is_in.sum() < least_atoms(len(frame)):
            continue
        if geometry != _SHEET:
            phases.append(_phase(frame, types, survey, geometry, is_in))
        elif _are_stacked(survey.sample, is_in):
            phase = _phase(frame, types, survey, _STACKED, is_in)
            phases.append(replace(phase, failed_checks=(_SLID.format(name=phase.name),), notes=()))
        else:
            notes.append(_SHEETS.format(share=is_in.mean()))
    is_unexplained = leaves_order(result) and not (phases or notes or survey.found)
    return Phases(phases, [NO_CELL] if is_unexplained else notes)


def _are_stacked(sample: Sample, is_in: NDArray[np.bool_]) -> bool:
    """Whether most of these atoms have another sheet beside their own."""
    rows = np.flatnonzero(is_in)
    balls = (sample.ball(sample.copy_of(row), 60) for row in rows[:: len(rows) // 20 + 1])
    thinnest = [np.linalg.eigvalsh(np.cov(ball.positions.T))[0] for ball in balls]
    return bool(np.median(thinnest) > 0.5)  # That is a variance, in square bonds.


def _phase(
    frame: Frame, types: Sequence[str], survey: Survey, geometry: str, is_in: NDArray[np.bool_]
) -> Phase:
    """Returns the phase of the atoms with this geometry, in its ordered form if they have one."""
    amounts = np.bincount(survey.codes[is_in], minlength=len(survey.species))
    common = np.argsort(-amounts)[: (amounts > TRACE_SHARE * amounts.sum()).sum()].tolist()
    forms = [(geometry, amounts[None])]
    specs = [geometry]
    for name in _ORDERED_FORMS[geometry] if len(common) == 2 else ():
        # Only A3B changes when its species are exchanged.
        is_symmetric = 2 * prototype_cell(name)[2].sum() == len(prototype_cell(name)[2])
        for order in list(permutations(common))[: 2 - is_symmetric]:
            forms.append((name, np.eye(len(amounts), dtype=np.intp)[list(order)]))
            specs.append(f"p{len(specs)}={name}:{','.join(survey.species[k] for k in order)}")
    result = Classifier(specs, types=types, outputs=["scale"]).classify(frame)
    label = 1 + int(np.bincount(result.labels[is_in], minlength=len(specs) + 1)[1:].argmax())
    name, counts = forms[label - 1]
    lattice, fractions, kinds = prototype_cell(name)
    sites = fractions @ lattice
    around = periodic_images(lattice, sites - sites[0], 2 * np.linalg.norm(lattice, axis=1).max())
    shortest = np.sort(np.linalg.norm(around, axis=1))[1]
    cell = Folded(lattice / shortest, sites / shortest, counts[kinds], 1.0, 0.0, int(is_in.sum()))
    bond = float(np.median(result.scales[result.labels == label]))
    phase = replace(phase_of(named_cell(cell), survey.species, bond, noise=np.nan), strain=None)
    text = (
        f"no piece of {phase.formula} is large enough to fit a cell to, so it is named {name} by "
        "the neighbours of its atoms, and its strain is not measured"
    )
    if len(common) > 1 and name == geometry:
        return replace(phase, failed_checks=(f"{text}; its species may well be ordered",))
    return replace(phase, notes=(text,))
