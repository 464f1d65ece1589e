"""Tells a small snapshot from an ideal cell. A large one is refused for its many sites."""

import numpy as np

from crgw_lammps.errors import CrgwError
from crgw_lammps.references.crystal import Crystal
from crgw_lammps.references.symmetry import (
    MAX_SITES,
    closed_cell,
    reduce_by_symmetry,
    snapshot_error,
)

SNAPSHOT_DOUBT = (
    "has no symmetry, so each of its atoms is a site; if it is a snapshot it may match nothing, "
    "and `crgw identify` makes an ideal cell from it"
)
_LOOSE_TOLERANCES = (0.1, 0.2, 0.35)  # Atoms in a hot crystal stray about this far, in bonds.
# A real distorted crystal may nearly repeat a few times within its cell, but hardly this often.
_CLEAR_REPEATS = 8
_FEWEST_ORDERED = 3  # One or two like atoms are symmetric wherever they are.


def snapshot_notes(crystal: Crystal) -> tuple[str, ...]:
    """Refuses a cell that is clearly a shaken supercell, and doubts any other with no symmetry."""
    if not len(crystal.lattice) or len(crystal.positions) > MAX_SITES:
        return ()
    try:
        primitive, _, rotations = reduce_by_symmetry(crystal)
    except CrgwError:  # It is raised again later, unless `only` hides the atoms at fault.
        return ()
    if len(rotations) > 1 or _has_ordered_species(primitive):
        return ()
    if (repeats := _loose_repeats(primitive)) >= _CLEAR_REPEATS:
        raise snapshot_error(
            crystal, f"has no symmetry, and is {repeats} shaken copies of a smaller cell"
        )
    return (f"the reference '{crystal.name}' {SNAPSHOT_DOUBT}",)


def _has_ordered_species(crystal: Crystal) -> bool:
    """Whether some species has symmetry on its own, which shows that the cell is no snapshot.

    Heat would shake every species. In an ideal cell of ice, only the protons are out of order.
    """
    parts = [crystal.showing_only({one}) for one in crystal.species]
    return any(
        _FEWEST_ORDERED <= len(part.positions) < len(crystal.positions)
        and len(reduce_by_symmetry(part)[2]) > 2
        for part in parts
    )


def _loose_repeats(crystal: Crystal) -> int:
    """How many times a smaller cell repeats in this one, if atoms may be well out of place."""
    from crgw_lammps.references.repeats import PeriodicAtoms, folded

    kinds = list(dict.fromkeys(crystal.occupants))
    numbers = np.array([kinds.index(one) for one in crystal.occupants])
    atoms = PeriodicAtoms.in_short_cell(closed_cell(crystal)[0], crystal.positions, numbers)
    bond = float(np.median(atoms.bonds()))
    return len(atoms) // min(len(folded(atoms, share * bond)) for share in _LOOSE_TOLERANCES)
