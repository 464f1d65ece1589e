"""ASE's atoms as a frame."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.formats.dimension import dimension_of
from crgw_lammps.formats.identity import given_molecules, per_type, repeated_id
from crgw_lammps.formats.numbering import TypeNumbers
from crgw_lammps.frame import MAX_TYPE, Frame

Types = tuple[NDArray[np.int32], dict[int, str], dict[int, tuple[str, ...]]]

_IN_A_FRAME = ("positions", "numbers", "id", "type", "masses", "spacegroup_kinds")
_PER_ATOM_RESULTS = ("forces", "energies", "stresses", "charges", "magmoms")
_TIE = 0.8  # Elements of a site whose shares are this close have no majority between them.


def frame_from_ase(atoms: Any) -> Frame:
    """The frame of an `ase.Atoms`, whose positions it shares.

    The arrays `id` and `type` are kept if they are valid. Otherwise ids count from 1, and types
    number the elements in order of first appearance.
    """
    positions = np.ascontiguousarray(atoms.positions, np.float64)
    cell = np.array(atoms.cell.array, np.float64)
    x, y, z = (atoms.pbc & cell.any(axis=1)).tolist()
    types, names, shared = _shared_sites(atoms) or _given_types(atoms) or _element_types(atoms)
    ids = _integers(atoms, "id")
    is_repeated = ids is not None and repeated_id(ids) is not None
    if ids is None or is_repeated:
        ids = np.arange(1, len(positions) + 1)
    return Frame(
        positions=positions,
        cell=cell,
        periodic=(x, y, z),
        types=types,
        ids=ids,
        origin=np.array(atoms.get_celldisp(), np.float64).reshape(3),
        type_names=names,
        type_masses=per_type(types, atoms.arrays["masses"]) if atoms.has("masses") else {},
        shared_types=shared,
        dimension=dimension_of(positions, cell, (x, y, z)),
        molecules=None if is_repeated else given_molecules(atoms.arrays),
    )


def other_arrays(atoms: Any) -> dict[str, NDArray[Any]]:
    """Returns the per-atom arrays and results that a frame does not hold, as single columns."""
    arrays = {name: array for name, array in atoms.arrays.items() if name not in _IN_A_FRAME}
    results = getattr(atoms.calc, "results", {})
    arrays |= {name: results[name] for name in _PER_ATOM_RESULTS if name in results}
    columns = {}
    for name, array in arrays.items():
        if array.ndim == 1:
            columns[name] = array
        elif len(array):
            parts = array.reshape(len(array), -1).T
            columns |= {f"{name}[{k}]": part for k, part in enumerate(parts, start=1)}
    return columns


def site_types(occupants: Sequence[Mapping[str, float]]) -> Types:
    """Gives each site a type from the shares of its elements. The commonest names the type.

    A site also accepts its minor elements, as solutes, unless they have sites of their own: those
    are antisite defects, and accepting them would erase the order of the crystal.
    """
    leading = [[e for e in site if site[e] >= _TIE * max(site.values())] for site in occupants]
    has_own_site = {elements[0] for elements in leading if len(elements) == 1}
    accepted = [
        sorted({*first, *site.keys() - has_own_site}, key=lambda e: (-site[e], e))
        for first, site in zip(leading, occupants, strict=True)
    ]
    kinds = TypeNumbers()(map(frozenset, accepted))
    by_kind = dict(reversed(list(zip(kinds, accepted, strict=True))))
    names = {kind: by_kind[kind][0] for kind in sorted(by_kind)}
    shared = {kind: tuple(elements) for kind, elements in by_kind.items() if len(elements) > 1}
    return np.array(kinds, np.int32), names, shared


def _integers(atoms: Any, name: str) -> NDArray[np.int64] | None:
    values = atoms.arrays.get(name)
    if values is None or values.ndim != 1 or values.dtype.kind not in "iu" or not len(values):
        return None
    return np.ascontiguousarray(values, np.int64)


def _names(numbers: Mapping[int, int]) -> dict[int, str]:
    from ase.data import chemical_symbols

    return {
        kind: chemical_symbols[z] for kind, z in numbers.items() if 0 < z < len(chemical_symbols)
    }


def _shared_sites(atoms: Any) -> Types | None:
    """Returns types from ASE's occupancies, or None unless some site has several elements."""
    occupancy = atoms.info.get("occupancy")
    if not isinstance(occupancy, Mapping) or all(len(site) < 2 for site in occupancy.values()):
        return None
    sites = atoms.arrays.get("spacegroup_kinds", atoms.get_tags())
    occupancy = {int(site): shares for site, shares in occupancy.items()}
    numbers = per_type(sites, atoms.numbers)
    names = _names(numbers)
    # Elements that were changed after reading outrank the occupancies.
    if not names or any(name not in occupancy.get(site, ()) for site, name in names.items()):
        return None
    kinds, type_names, shared = site_types([occupancy[site] for site in names])
    by_site = np.ones(max(numbers) + 1, np.int32)
    by_site[list(names)] = kinds
    return by_site[sites], type_names, shared


def _given_types(atoms: Any) -> Types | None:
    """Returns the types in the array `type`, or None if it is missing or unusable."""
    types = _integers(atoms, "type")
    if types is None or types.min() < 1 or types.max() > MAX_TYPE:
        return None
    # Where a LAMMPS file names no elements, ASE takes type 1 for hydrogen, 2 for helium and so on.
    if np.array_equal(types, atoms.numbers) or not atoms.numbers.any():
        return types.astype(np.int32), {}, {}
    numbers = per_type(types, atoms.numbers)
    return (types.astype(np.int32), _names(numbers), {}) if numbers else None


def _element_types(atoms: Any) -> Types:
    numbers = atoms.numbers
    present = np.flatnonzero(np.bincount(numbers)).tolist()
    present.sort(key=lambda number: (numbers == number).argmax())
    by_number = np.zeros(max(present, default=0) + 1, np.int32)
    by_number[present] = kinds = TypeNumbers()(present)
    return by_number[numbers], _names(dict(zip(kinds, present, strict=True))), {}
