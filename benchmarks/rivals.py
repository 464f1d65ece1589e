"""Labels from OVITO's template matching (PTM), adaptive CNA and CHILL+, on one thread."""

import os
from collections.abc import Sequence

import ase
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.special import sph_harm_y

os.environ.setdefault("OVITO_THREAD_COUNT", "1")  # Read once, when OVITO loads.

from ovito.data import DataCollection, NearestNeighborFinder
from ovito.io.ase import ase_to_ovito
from ovito.modifiers import (
    ChillPlusModifier,
    CommonNeighborAnalysisModifier,
    DislocationAnalysisModifier,
    GrainSegmentationModifier,
    IdentifyFCCPlanarFaultsModifier,
    PolyhedralTemplateMatchingModifier,
    WignerSeitzAnalysisModifier,
)
from ovito.pipeline import StaticSource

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


def chill_plus(oxygens: ase.Atoms, cutoff: float) -> NDArray[np.int32]:
    """1 for hexagonal ice and 2 for cubic ice. All else is 0, interfacial ice too."""
    data = prepared(oxygens)
    data.apply(ChillPlusModifier(cutoff=cutoff))
    found, kinds = np.asarray(data.particles.structure_types), ChillPlusModifier.Type
    is_kind = [found == int(kinds.HEXAGONAL_ICE), found == int(kinds.CUBIC_ICE)]
    return np.select(is_kind, [1, 2]).astype(np.int32)


def ptm_with_vote(atoms: ase.Atoms, phases: Sequence[str] = METALS) -> NDArray[np.int32]:
    """PTM at an RMSD of 0.15. Then an unlabelled atom takes the label of half its 12 neighbours."""
    labels = ptm(atoms, phases, 0.15)
    around = labels[NearestNeighborFinder(12, prepared(atoms)).find_all()[0]]
    votes = np.stack([(around == label).sum(axis=1) for label in range(1, len(phases) + 1)], axis=1)
    return np.where((labels == 0) & (votes.max(axis=1) >= 6), votes.argmax(axis=1) + 1, labels)


def agreed_labels(atoms: ase.Atoms) -> NDArray[np.int32]:
    """Where PTM and a-CNA agree, their label; elsewhere -1. Give it time-averaged positions."""
    first, second = ptm(atoms), acna(atoms)
    return np.where(first == second, first, -1)


def ten_wolde_cluster(atoms: ase.Atoms) -> int:
    """The largest cluster of atoms with 7 or more of 12 bonds whose q6 vectors overlap by 0.5."""
    neighbours, bonds = NearestNeighborFinder(12, prepared(atoms)).find_all()
    polar = np.arccos(bonds[..., 2] / np.linalg.norm(bonds, axis=2))
    azimuth = np.arctan2(bonds[..., 1], bonds[..., 0])
    q6 = np.stack([sph_harm_y(6, m, polar, azimuth).mean(axis=1) for m in range(-6, 7)], axis=1)
    q6 /= np.linalg.norm(q6, axis=1, keepdims=True)
    is_solid = ((q6[:, None] * q6[neighbours].conj()).sum(axis=2).real > 0.5).sum(axis=1) >= 7
    first, place = np.nonzero(is_solid[:, None] & is_solid[neighbours])
    links = coo_array((np.ones(len(first)), (first, neighbours[first, place])), (len(atoms),) * 2)
    return int(np.bincount(connected_components(links)[1], is_solid).max())


def ptm_strains(atoms: ase.Atoms) -> NDArray[np.float64]:
    """Of the atoms that PTM labels at an RMSD of 0.15, scaled and in the box's axes as ours are."""
    data = prepared(atoms)
    data.apply(
        PolyhedralTemplateMatchingModifier(rmsd_cutoff=0.15, output_deformation_gradient=True)
    )
    known = data.particles["Structure Type"][...] > 0
    gradients = (
        data.particles["Elastic Deformation Gradient"][known].reshape(-1, 3, 3).swapaxes(1, 2)
    )
    gradients = gradients / np.cbrt(np.linalg.det(gradients))[:, None, None]
    return (gradients @ gradients.swapaxes(1, 2) - np.eye(3)) / 2


def ptm_grains(
    data: DataCollection, algorithm: str = "GraphClusteringAuto", threshold: float = 0.0
) -> NDArray[np.int64]:
    """With grains of at least 100 atoms, and by default the automatic merge threshold."""
    data = data.clone()
    data.apply(PolyhedralTemplateMatchingModifier(output_orientation=True))
    chosen = getattr(GrainSegmentationModifier.Algorithm, algorithm)
    data.apply(GrainSegmentationModifier(algorithm=chosen, merging_threshold=threshold))
    return np.array(data.particles["Grain"])


def ptm_faults(atoms: ase.Atoms, rmsd: float) -> int:
    """The hcp atoms of fcc that OVITO puts in a twin plane, an intrinsic fault or a thicker one."""
    data, outputs = (
        prepared(atoms),
        {"output_orientation": True, "output_interatomic_distance": True},
    )
    data.apply(PolyhedralTemplateMatchingModifier(rmsd_cutoff=rmsd, **outputs))
    data.apply(IdentifyFCCPlanarFaultsModifier())
    kinds = IdentifyFCCPlanarFaultsModifier.Types
    return int(
        (~np.isin(data.particles["Planar Fault Type"], [int(kinds.NONHCP), int(kinds.OTHER)])).sum()
    )


def wigner_seitz_against(perfect: ase.Atoms, atoms: ase.Atoms) -> tuple[int, int]:
    """The vacancies and interstitials against a perfect crystal, whose cell is mapped to theirs."""
    modifier = WignerSeitzAnalysisModifier(
        reference=StaticSource(data=prepared(perfect)),
        affine_mapping=WignerSeitzAnalysisModifier.AffineMapping.ToReference,
    )
    data = prepared(atoms)
    data.apply(modifier)
    found = data.attributes
    return found["WignerSeitz.vacancy_count"], found["WignerSeitz.interstitial_count"]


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


def dxa(atoms: ase.Atoms | DataCollection, lattice: str, circuit: int = 14) -> DataCollection:
    """The lines of OVITO's dislocation analysis. The default `circuit` is OVITO's."""
    structure = getattr(DislocationAnalysisModifier.Lattice, lattice.upper())
    data = (atoms if isinstance(atoms, DataCollection) else prepared(atoms)).clone()
    data.apply(
        DislocationAnalysisModifier(input_crystal_structure=structure, trial_circuit_length=circuit)
    )
    return data
