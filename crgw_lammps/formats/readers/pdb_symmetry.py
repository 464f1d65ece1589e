"""The space group in a PDB file, which may apply to its atoms or be left over from another file."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.errors import CrgwError
from crgw_lammps.formats.readers.cif_cell import Sites, expand
from crgw_lammps.formats.readers.cif_symmetry import named_operations

_MOST_LISTED = 200  # More atoms than this are a snapshot or a protein.
_CLASH = 0.7  # Two atoms clash within this share of the sum of their covalent radii.
_LOOSEST_PACKING = 120.0  # Even caesium has fewer cubic angstroms for each atom than this.


class WholeCell(NamedTuple):
    """The atoms of a cell. `sources` says which of the listed atoms each is an image of."""

    positions: NDArray[np.float64]
    sources: list[int]
    notes: tuple[str, ...] = ()


def whole_cell(
    positions: NDArray[np.float64], elements: list[str], cell: NDArray[np.float64], group: str
) -> WholeCell:
    """Applies the space group to the listed atoms, if they seem to be an asymmetric unit.

    They do if no atom is an image of another, and their images fill the cell without clashing.
    """
    listed = WholeCell(positions, list(range(len(positions))))
    if not np.linalg.det(cell):
        return listed
    cells = _expansions(positions, cell, group) if len(positions) <= _MOST_LISTED else []
    if any(sorted(one.sources) == listed.sources for one in cells):
        return listed
    fitting = [one for one in cells if _is_packed(one, elements, cell)]
    if len(fitting) == 1:
        counts = f"from {len(positions)} atoms to {len(fitting[0].sources)}"
        note = f"the space group {group} was applied, {counts}; write P 1 in CRYST1 to prevent that"
        return fitting[0]._replace(notes=(note,))
    note = (
        f"the space group {group} in CRYST1 was not applied; if the file holds only an asymmetric "
        "unit, give the whole cell or a CIF"
    )
    return listed._replace(notes=(note,))


def _expansions(
    positions: NDArray[np.float64], cell: NDArray[np.float64], group: str
) -> list[WholeCell]:
    """Returns a cell for each choice of origin. Atoms that already fill it are left alone."""
    name = f"R{group[1:]}" if group.startswith("H") else group  # The PDB's R on hexagonal axes.
    try:
        choices = named_operations({"_space_group_name_h-m_alt": [name]}, cell)
    except CrgwError:
        return []
    count = len(positions)
    listed = Sites(positions @ np.linalg.inv(cell), [{str(atom): 1.0} for atom in range(count)])
    cells = []
    for operations in choices:
        sites = expand(listed, operations, cell)
        if all(len(site) == 1 for site in sites.occupants):
            sources = [int(atom) for site in sites.occupants for atom in site]
            cells.append(WholeCell(sites.fractions @ cell, sources))
        elif len(sites.occupants) == count:
            cells.append(WholeCell(positions, list(range(count))))
    return cells


def _is_packed(whole: WholeCell, elements: list[str], cell: NDArray[np.float64]) -> bool:
    """Whether the atoms are as dense as a solid's, and none runs into another."""
    from ase import Atoms
    from ase.data import atomic_numbers, covalent_radii
    from ase.neighborlist import neighbor_list

    if abs(np.linalg.det(cell)) > _LOOSEST_PACKING * len(whole.sources):
        return False
    numbers = [atomic_numbers.get(elements[atom], 0) for atom in whole.sources]
    atoms = Atoms(numbers, whole.positions, cell=cell, pbc=True)
    return not len(neighbor_list("i", atoms, list(_CLASH * covalent_radii[numbers])))
