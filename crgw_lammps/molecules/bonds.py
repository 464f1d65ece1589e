"""Molecule ids from bond lengths, for files such as CIF and XYZ. Lengths are in angstroms."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.domain.box import Box
from crgw_lammps.domain.halo import Halo
from crgw_lammps.domain.points import place_in_box
from crgw_lammps.frame import Frame
from crgw_lammps.molecules.elements import HEAVY, MASSLESS, Element
from crgw_lammps.parallel.ranks import Ranks

_SLACK = 0.4  # A bond may be this much longer than the sum of two covalent radii.
_LEAST_VOLUME = 2.0  # With fewer cubic units for each atom, the lengths are not in angstroms.
_NON_METALS = frozenset("H He B C N O F Ne Si P S Cl Ar Ge As Se Br Kr Sb Te I Xe".split())  # noqa: SIM905
_IONS = frozenset("Li Na K Rb Cs Mg Ca Sr Ba".split())  # noqa: SIM905


def why_no_bonds(frame: Frame, elements: Mapping[int, Element]) -> str:
    """Returns what keeps bond lengths from telling the molecules of a frame, or ""."""
    from ase.data import atomic_numbers

    real = (one.name for one in elements.values() if one.role != MASSLESS)
    if not all(name in atomic_numbers for name in real):
        return "not every atom type has an element, which `types` can give"
    if all(frame.periodic) and abs(np.linalg.det(frame.cell)) < _LEAST_VOLUME * len(frame):
        return "the lengths are not in angstroms"
    return ""


def bonded_molecules(frame: Frame, elements: Mapping[int, Element]) -> NDArray[np.int64]:
    """Returns (n,) a number from 1 for each set of atoms that bonds connect.

    A hydrogen or a site has one bond, to the nearest heavy atom if it can. So it joins no two
    molecules, wherever a disordered structure puts it. The metals of a salt and of a metallic
    crystal have none.
    """
    from ase.data import atomic_numbers, covalent_radii
    from scipy.sparse import coo_array, csgraph

    def per_atom(of_type: dict[int, float]) -> NDArray[np.float64]:
        table = np.zeros(max(of_type, default=0) + 1)
        table[list(of_type)] = list(of_type.values())
        return table[frame.types]

    names = {n: one.name if one.role == HEAVY else "H" for n, one in elements.items()}
    radii = per_atom({n: covalent_radii[atomic_numbers[name]] for n, name in names.items()})
    is_light = per_atom({n: name == "H" for n, name in names.items()}) > 0
    is_metal = per_atom({n: name not in _NON_METALS for n, name in names.items()}) > 0
    is_lone = per_atom({n: name in _IONS for n, name in names.items()}) > 0
    first, second, lengths = _pairs_within(frame, 2 * radii.max(initial=0) + _SLACK)
    is_bond = lengths < radii[first] + radii[second] + _SLACK
    is_lone[first[is_bond & is_metal[first] & is_metal[second]]] = True
    is_bond &= ~is_lone[first] & ~is_lone[second]
    of_light = np.flatnonzero(is_bond & is_light[first])
    of_light = of_light[
        np.lexsort((lengths[of_light], is_light[second[of_light]], first[of_light]))
    ]
    is_bond &= ~is_light[first] & ~is_light[second]
    is_bond[of_light[np.unique(first[of_light], return_index=True)[1]]] = True
    links = coo_array((is_bond[is_bond], (first[is_bond], second[is_bond])), (len(frame),) * 2)
    return np.array(csgraph.connected_components(links, directed=False)[1] + 1, np.int64)


def _pairs_within(
    frame: Frame, radius: float
) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.float64]]:
    """Returns each pair of atoms in both orders, periodic images included, and its length."""
    from scipy.spatial import KDTree

    box = Box.of(frame)
    points = place_in_box(frame.positions, box)
    if points.invalid >= 0:  # The classifier names the atom that has blown up.
        return np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0)
    halo = Halo(points, box, Ranks(), points.bounds[None], radius)
    positions, atoms = np.concatenate([points.positions, halo.positions]), np.arange(len(frame))
    tree = KDTree(positions, balanced_tree=False, compact_nodes=False)
    pairs = tree.query_pairs(radius, output_type="ndarray")
    lengths = np.linalg.norm(positions[pairs[:, 0]] - positions[pairs[:, 1]], axis=1)
    first, second = halo.extended(atoms)[pairs].T
    return np.concatenate([first, second]), np.concatenate([second, first]), np.tile(lengths, 2)
