"""`identify`, which looks at the atoms of a snapshot or at its molecules."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from crgw_lammps.classify.local_frame import local_frame
from crgw_lammps.errors import CrgwError
from crgw_lammps.frame import Frame
from crgw_lammps.identify.frames import with_only
from crgw_lammps.identify.molecular import identify_molecules, molecules_of
from crgw_lammps.identify.phase import Phases
from crgw_lammps.identify.single_atoms import identify_atoms
from crgw_lammps.parallel.ranks import Ranks

if TYPE_CHECKING:
    from ase import Atoms


def identify(
    atoms: "Atoms | Frame",
    *,
    types: Sequence[str] = (),
    only: Sequence[str] = (),
    molecules: bool | None = None,
    progress: Callable[[float], None] | None = None,
) -> Phases:
    """Finds the crystals in one warm snapshot, with no list of candidates.

    Args:
        atoms: an `ase.Atoms`, or a frame from `read_frames`, in three dimensions.
        types: the element of each atom type, if the frame does not tell.
        only: the elements or type numbers that are seen.
        molecules: whether to look at whole molecules. By default they are tried first if the atoms
            have molecule ids and `only` is not given.
        progress: called with the share of the work that is done.

    Returns:
        The phases, largest first. A melt or a glass has none. Each lists its `doubts`, and the
        list itself has `notes`, such as that some atoms are ordered and yet fit no cell.

    Example:
        >>> from ase.build import bulk
        >>> warm = bulk("Mg").repeat(8)
        >>> warm.rattle(0.1)
        >>> [(phase.name, phase.space_group) for phase in identify(warm)]
        [('hcp', 194)]
    """
    frame, report = local_frame(atoms, Ranks()), progress or (lambda done: None)
    if frame.dimension == 2:
        raise CrgwError(
            "identify needs three dimensions; in 2D, classify with triangular, square and honeycomb"
        )
    if not np.isfinite(frame.positions).all():
        raise CrgwError("an atom has a non-finite coordinate; the simulation has probably blown up")
    has_ids = frame.molecules is not None and frame.molecules.any()
    if molecules or (molecules is None and has_ids and not only):
        found = molecules_of(frame, types, only)
        if any(kind.size > 1 for kind in found.groups.kinds):
            phases = identify_molecules(frame, found, types, only, report)
            if phases or molecules:
                return Phases(phases)
    return identify_atoms(with_only(frame, only, types), types, report)
