"""Where the molecule ids of a frame come from, and what to say if there are none."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.errors import CrgwError
from crgw_lammps.frame import Frame
from crgw_lammps.molecules.bonds import bonded_molecules, why_no_bonds
from crgw_lammps.molecules.elements import Element
from crgw_lammps.parallel.ranks import Ranks

_NO_IDS = (
    "molecules are asked for, but no atom has a molecule id. In LAMMPS, use `atom_style molecular` "
    "or `full`, and number the molecules in the data file or from their bonds with `reset_atoms "
    "mol all`; in another style, add `fix ID all property/atom mol` and `set` them. For a dump, "
    "write the column `mol`, or give the data file as --structure"
)


def molecule_ids(
    frame: Frame, elements: Mapping[int, Element], ranks: Ranks
) -> NDArray[np.integer]:
    """Returns the frame's own, or else those that its bond lengths give. All ranks must call it."""
    given = frame.molecules
    own = given is None and len(frame) > 0, given is not None and given.any(), len(frame) > 0
    has_no_column, has_any, has_atoms = ranks.sum(np.array(own, np.int64))
    if has_no_column:
        reason = "they are spread over ranks" if ranks.size > 1 else why_no_bonds(frame, elements)
        if reason:
            raise CrgwError(
                "the atoms have no molecule ids, so give them a column or an array `mol`; bond "
                f"lengths cannot tell, as {reason}"
            )
        return bonded_molecules(frame, elements)
    if has_atoms and not has_any:
        raise CrgwError(_NO_IDS)
    return np.zeros(0, np.int64) if given is None else given
