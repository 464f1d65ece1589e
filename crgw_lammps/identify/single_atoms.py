"""Finds the crystalline phases among atoms, or among the centres of molecules.

A ball of atoms is cut out, a cell is fitted to it, and the cell is made ideal and named. The
classifier then labels that phase everywhere, and the next ball is cut from what is left.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from crgw_lammps.errors import CrgwError
from crgw_lammps.frame import Frame
from crgw_lammps.identify.folding import ON_SITE, Folded, nearest_sites
from crgw_lammps.identify.naming import are_alike, built_in_name, kinds_of
from crgw_lammps.identify.phase import Phase
from crgw_lammps.identify.sample import LARGEST_UNIT_CELL, Sample
from crgw_lammps.identify.search import BALLS, SURE_NOISE, crystal_around
from crgw_lammps.identify.shares import LEAST_ATOMS, classified, counts_of, large
from crgw_lammps.identify.symmetry import IdealCell, idealised
from crgw_lammps.identify.translations import local_noise
from crgw_lammps.references.builtin import PROTOTYPES
from crgw_lammps.references.catalogue import prototype_of
from crgw_lammps.references.species import species_of_type

_TRIAL_CENTRES = 200  # This many random atoms are candidates for the centre of a ball.
# The most ordered tenth of those are taken to be in a crystal, where all noise is thermal.
_NOISE_QUANTILE = 0.1
_ATTEMPTS = 24  # At most this many centres are tried.
# If one lattice explains this share of the atoms, there is nothing more to find.
_SINGLE_CRYSTAL_SHARE = 0.9
# A ball is no new phase if more of its atoms than this have a label already. The limit is above a
# half so that dhcp, half of whose atoms look like fcc, can be found beside fcc.
_MOSTLY_KNOWN = 0.55


class Find(NamedTuple):
    """A phase, with the cell that was fitted to the ball around one atom of the sample."""

    phase: Phase
    cell: IdealCell
    fit: Folded
    atom: int
    sample: Sample


def search_phases(
    frame: Frame,
    types: Sequence[str],
    report: Callable[[float], None],
    largest_cell: int = LARGEST_UNIT_CELL,
) -> list[Find]:
    """Returns the phases, largest first. `report` is told the share of the work that is done."""
    if len(frame) < (1 if all(frame.periodic) else LEAST_ATOMS):
        return []
    numbers, type_indices = np.unique(frame.types, return_inverse=True)
    names = [species_of_type(frame, number, types) for number in numbers.tolist()]
    distinct, codes = np.unique(
        numbers.astype(str) if None in names else np.array(names), return_inverse=True
    )
    species = distinct.tolist()
    sample = Sample(frame, codes[type_indices], BALLS[-1], largest_cell)
    if not sample.bond > 0:
        raise CrgwError("most atoms lie on top of another; remove the duplicates")

    centres = np.random.default_rng(0).permutation(sample.count)[:_TRIAL_CENTRES]
    deepest = int(centres[sample.ball_radii(centres, BALLS[-1]).argmin()])
    noises = [local_noise(sample.ball(atom, BALLS[1])) for atom in centres]
    centres, thermal_noise = (
        centres[np.argsort(noises)],
        float(np.quantile(noises, _NOISE_QUANTILE)),
    )
    found: list[Find] = []
    doubtful: list[Find] = []
    labels = np.zeros(len(frame), np.int32)
    for attempt in range(_ATTEMPTS):
        report((attempt + 1) / (_ATTEMPTS + 1))
        if not len(centres):
            break
        # A crystal with a large cell looks disordered in a small ball. So the first attempt starts
        # deep inside the sample, and only the later ones start at the most ordered centres.
        atom = int(centres[0]) if attempt else _first_centre(sample, deepest, any(frame.periodic))
        fit = crystal_around(sample, atom, tries_all_sizes=attempt < 2, thermal_noise=thermal_noise)
        centres = centres[centres != atom]
        if fit is None:
            continue
        cell, share = idealised(fit), _share_on_lattice(sample, atom, fit)
        find = Find(_phase(cell, fit, species, sample.bond, share), cell, fit, atom, sample)
        if share >= _SINGLE_CRYSTAL_SHARE:
            return [find]
        if _is_doubtful(cell, fit):
            doubtful += [find] * (fit.atoms > BALLS[0])
            continue
        same = next((k for k, other in enumerate(found) if are_alike(cell, other.cell)), None)
        if same is None:
            if (labels[sample.atoms_around(atom, fit.atoms)] > 0).mean() > _MOSTLY_KNOWN:
                continue  # This is a known crystal, with a few faults that are evenly spaced.
            found.append(find)
            labels = classified(frame, [one.phase for one in found], types=types).labels
        elif (cell.group, fit.atoms) > (found[same].cell.group, found[same].fit.atoms):
            # Strain can only lower the symmetry, so the more symmetric fit is the truer one.
            found[same] = find
        # Labelled atoms stay candidates at first, since another grain may be less strained.
        if attempt > 1:
            centres = centres[labels[sample.frame_indices[centres]] == 0]
    if doubtful and not found:
        found = [max(doubtful, key=lambda one: (one.fit.atoms, one.cell.group))]
    if not found:
        return []
    counts = counts_of(classified(frame, [one.phase for one in found], types=types), len(found))
    return [
        found[k]._replace(phase=replace(found[k].phase, fraction=float(counts[k] / len(frame))))
        for k in large(counts, len(frame))
    ]


def _is_doubtful(cell: IdealCell, fit: Folded) -> bool:
    """Whether the cell may fit by chance, so that it is reported only if nothing else is found.

    A small, hot piece of a faulted crystal can fit some unusual cell.
    """
    is_common = (built_in_name(cell) or [None])[0] in PROTOTYPES
    is_small = fit.atoms <= (BALLS[1] if fit.noise > SURE_NOISE else BALLS[0])
    return is_small and not is_common


def _first_centre(sample: Sample, atom: int, is_periodic: bool) -> int:
    """Returns `atom`, or the atom nearest the centroid if no side of the sample is periodic."""
    if is_periodic:
        return atom
    offsets = sample.offsets(atom)
    return int(np.linalg.norm(offsets - offsets.mean(axis=0), axis=1).argmin())


def _share_on_lattice(sample: Sample, atom: int, fit: Folded) -> float:
    """Returns the share of all atoms that lie on the lattice that was fitted around `atom`.

    It is 0 if the sample is much larger than the ball, as errors in the edges grow with distance.
    """
    if sample.count > 8 * fit.atoms:
        return 0.0
    return float((nearest_sites(sample.offsets(atom), fit.lattice, fit.sites)[2] < ON_SITE).mean())


def _phase(cell: IdealCell, fit: Folded, species: list[str], bond: float, share: float) -> Phase:
    """Names a cell and converts it to distance units. `share` of the atoms belong to it."""
    name = spec = None
    if match := built_in_name(cell):
        name, order = match
        # These are the species on each sublattice of the prototype, in formula order.
        occupants = [np.flatnonzero(cell.occupancies[kinds_of(cell) == kind][0]) for kind in order]
        if not prototype_of(name).example:
            spec = name
        elif all(len(one) == 1 for one in occupants):
            spec = f"{name}:{','.join(species[one[0]] for one in occupants)}"
    return Phase(
        name=name,
        spec=spec,
        space_group=int(cell.group),
        symbol=cell.symbol,
        fraction=share,
        lattice=cell.lattice * bond,
        fractions=cell.fractions,
        species=species,
        occupancies=cell.occupancies,
        noise=fit.noise,
        other_group=cell.other_group,
    )
