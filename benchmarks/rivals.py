"""Labels from OVITO's polyhedral template matching (PTM) and adaptive CNA, on one thread."""

import os
from collections.abc import Sequence

import ase
import numpy as np
from numpy.typing import NDArray

os.environ.setdefault("OVITO_THREAD_COUNT", "1")  # Read once, when OVITO loads.

from ovito.data import DataCollection
from ovito.io.ase import ase_to_ovito
from ovito.modifiers import CommonNeighborAnalysisModifier, PolyhedralTemplateMatchingModifier

METALS = ("fcc", "hcp", "bcc")
_OVITO_NAMES = {"diamond": "CUBIC_DIAMOND"}


def ptm(
    atoms: ase.Atoms | DataCollection, phases: Sequence[str] = METALS, rmsd: float = 0.1
) -> NDArray[np.int32]:
    """0 for other, then 1, 2, ... in the order of `phases`. The default `rmsd` is OVITO's."""
    return _labels(PolyhedralTemplateMatchingModifier(rmsd_cutoff=rmsd), atoms, phases)


def acna(atoms: ase.Atoms | DataCollection, phases: Sequence[str] = METALS) -> NDArray[np.int32]:
    """Labels as for `ptm`, from adaptive common neighbour analysis."""
    mode = CommonNeighborAnalysisModifier.Mode.AdaptiveCutoff
    return _labels(CommonNeighborAnalysisModifier(mode=mode), atoms, phases)


def prepared(atoms: ase.Atoms) -> DataCollection:
    """Convert beforehand, to leave the conversion out of a timing."""
    return ase_to_ovito(atoms)


def _labels(
    modifier: PolyhedralTemplateMatchingModifier | CommonNeighborAnalysisModifier,
    atoms: ase.Atoms | DataCollection,
    phases: Sequence[str],
) -> NDArray[np.int32]:
    wanted = [int(getattr(modifier.Type, _OVITO_NAMES.get(name, name.upper()))) for name in phases]
    for structure in modifier.structures[1:]:
        structure.enabled = structure.id in wanted
    data = prepared(atoms) if isinstance(atoms, ase.Atoms) else atoms.clone()
    data.apply(modifier)
    label_of_type = np.zeros(len(modifier.structures), np.int32)
    label_of_type[wanted] = np.arange(1, len(wanted) + 1)
    return label_of_type[np.asarray(data.particles.structure_types)]
