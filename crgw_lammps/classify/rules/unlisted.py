"""Noticing that many of the atoms that are labelled other form a crystal."""

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.classify.constants import ORDERED_MISMATCH
from crgw_lammps.classify.labelled import NONE
from crgw_lammps.classify.library import Library
from crgw_lammps.classify.rules.neighbours import Neighbours
from crgw_lammps.parallel.ranks import Ranks

# An ordered atom counts only if less than this share of its neighbours have a listed phase. That
# leaves out boundaries, faults and surfaces, which can be ordered too but are thin.
_MOST_LISTED_NEIGHBOURS = 0.2
# A note needs at least this number of atoms and this share of all. In a small cell, half will do.
_MANY_ATOMS, _MANY_SHARE = 100, 0.02

NOTE = (
    "many of the atoms labelled other are ordered, so there seems to be a crystal that was not "
    "listed; `crgw identify` on a snapshot finds it, to add to the references"
)


def atoms_worth_a_note(atoms: int) -> float:
    """Returns how many atoms are worth a note, in a frame that has `atoms` in all."""
    return min(max(_MANY_ATOMS, _MANY_SHARE * atoms), atoms / 2)


def unlisted_crystal_notes(
    library: Library,
    ranks: Ranks,
    phases: NDArray[np.int8],
    neighbours: Neighbours,
    mismatches: NDArray[np.float32],
    is_substrate: NDArray[np.bool_] | None = None,
) -> tuple[str, ...]:
    """Returns a note if many atoms are ordered but have no listed phase. Every rank must call this.

    Args:
        phases: (n,) each atom's phase, which may be a common crystal that was tested unlisted.
        mismatches: (n,) `Mismatches.means`.
        is_substrate: (n,) atoms to pass over, as a wall need not be among the references.
    """
    is_other = phases == NONE
    is_ordered = (phases >= library.phase_count) | (is_other & (mismatches < ORDERED_MISMATCH))
    if is_substrate is not None:
        is_ordered &= ~is_substrate
    atoms, ordered = ranks.sum([len(phases), int(np.count_nonzero(is_ordered))]).tolist()
    many = atoms_worth_a_note(atoms)
    if not ordered or ordered < many:
        return ()
    is_listed = ~is_other & (phases < library.phase_count)
    is_ordered &= neighbours.share(is_listed) < _MOST_LISTED_NEIGHBOURS
    by_phase = np.bincount(phases[is_ordered] + 1, minlength=len(library.matcher.phases) + 1)
    unknown, *known = ranks.sum(by_phase)
    if unknown + sum(known) < many:
        return ()
    if max(known) <= unknown:
        return (NOTE,)
    return (f"{NOTE} (it looks like {library.unlisted[np.argmax(known) - library.phase_count]})",)
