"""The ids and types of the atoms in a file, and each type's name and mass."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, TypedDict

import numpy as np
from numpy.typing import NDArray

from crgw_lammps.formats.numbering import TypeNumbers
from crgw_lammps.formats.text.table import Column, Table
from crgw_lammps.frame import MAX_TYPE

UNNAMED = "X"  # The species of an atom of no known element, as ASE writes it.
_MAX_DISTINCT_MASSES = 120
_MOLECULE_COLUMN = re.compile(r"mol(ecule)?[-_]?(id|identifier)?|residuenumbers", re.IGNORECASE)
_REPEATED_ID = "two atoms of a frame have the same id; labels do not depend on ids"


class Identity(TypedDict):
    """The fields of a `Frame` that identify its atoms."""

    ids: NDArray[np.int64]
    types: NDArray[np.int32]
    type_names: dict[int, str]
    type_masses: dict[int, float]
    is_numbered_by_mass: bool
    notes: tuple[str, ...]


def identify(table: Table, columns: Mapping[str, Column], numbering: TypeNumbers) -> Identity:
    """Works out ids, types, names and masses from the columns id, type, element and mass."""
    kinds, elements, masses = (columns.get(key) for key in ("type", "element", "mass"))
    if kinds is None or (elements is not None and _mixes_elements(kinds, elements)):
        kinds = elements
    if kinds is None:
        types = types_from_masses(masses, table.count, numbering)
    else:
        types = _types(table, kinds, numbering)
    naming = elements if elements is not None and (elements < 0).all() else kinds
    codes = {} if naming is None else per_type(types, naming)
    names = {kind: table.names[-1 - int(code)] for kind, code in codes.items() if code < 0}
    ids = _ids(table, columns.get("id"))
    return Identity(
        ids=ids,
        types=types,
        type_names={kind: name for kind, name in names.items() if name != UNNAMED},
        type_masses={} if masses is None else per_type(types, masses),
        is_numbered_by_mass=kinds is None and masses is not None,
        notes=() if repeated_id(ids) is None else (_REPEATED_ID,),
    )


def molecules_in(column: Column | None, count: int) -> NDArray[np.int64]:
    """Returns the molecule ids of a LAMMPS file, which has none if it lacks their column."""
    return np.zeros(count, np.int64) if column is None else column.astype(np.int64)


def given_molecules(arrays: Mapping[str, NDArray[Any]]) -> NDArray[np.int64] | None:
    """Returns the molecule ids among the arrays of ASE or an XYZ file, unless all are the same."""
    return next((x for x in molecule_columns(arrays) if len(x) and x.min() < x.max()), None)


def molecule_columns(arrays: Mapping[str, NDArray[Any]]) -> Iterator[NDArray[np.int64]]:
    for name, values in arrays.items():
        if is_molecule_column(name) and values.ndim == 1 and values.dtype.kind in "iuf":
            # Residues may count from 0, which to LAMMPS means no molecule.
            yield values.astype(np.int64) + (name == "residuenumbers")


def is_molecule_column(name: str) -> bool:
    return bool(_MOLECULE_COLUMN.fullmatch(name))


def has_placeholder_elements(names: Mapping[int, str], masses: Mapping[int, float]) -> bool:
    """Whether the elements in a dump mean nothing.

    Without `dump_modify element`, LAMMPS calls every type carbon.
    """
    is_other = len(names) > 1 or any(round(mass) != 12 for mass in masses.values())
    return set(names.values()) == {"C"} and is_other


def per_type(types: NDArray[np.integer], values: NDArray[Any]) -> dict[int, Any]:
    """Returns the value of each type, leaving out zeros; nothing if a type's atoms disagree."""
    by_type = np.zeros(types.max(initial=0) + 1, values.dtype)
    by_type[types] = values
    if not np.array_equal(by_type[types], values):
        return {}
    return {int(kind): by_type[kind].item() for kind in np.flatnonzero(by_type)}


def _mixes_elements(kinds: Column, elements: Column) -> bool:
    """Whether one type or type label covers several named elements."""
    if not len(kinds) or elements.max() >= 0 or kinds.max() > MAX_TYPE:
        return False
    return not per_type((kinds - kinds.min()).astype(np.intp), elements)


def repeated_id(ids: NDArray[np.integer]) -> int | None:
    """An id that occurs twice, if there is one."""
    if (ids[1:] > ids[:-1]).all():
        return None
    if ids.min() >= 0 and ids.max() < 16 * len(ids):
        seen = np.zeros(ids.max() + 1, bool)
        seen[ids] = True
        if np.count_nonzero(seen) == len(ids):
            return None
    ordered = np.sort(ids)
    repeats = ordered[1:][ordered[1:] == ordered[:-1]]
    return int(repeats[0]) if len(repeats) else None


def _ids(table: Table, column: Column | None) -> NDArray[np.int64]:
    if column is None or not column.any():  # `atom_modify id no` writes zeros.
        return np.arange(1, table.count + 1)
    return _whole_numbers(table, column, "ids", 2**53 - 1)


def _types(table: Table, column: Column, numbering: TypeNumbers) -> NDArray[np.int32]:
    codes = _whole_numbers(table, column, "types", MAX_TYPE)
    if not len(codes) or codes.min() > 0:
        return codes.astype(np.int32)
    if codes.min() == 0:
        return (codes + 1).astype(np.int32)
    if codes.max() >= 0:
        raise table.source.error("the atom types of this frame mix numbers and names")
    used = np.flatnonzero(np.bincount(-1 - codes))
    numbers = np.zeros(len(table.names), np.int32)
    numbers[used] = numbering([table.names[index] for index in used])
    return numbers[-1 - codes]


def types_from_masses(
    masses: Column | None, count: int, numbering: TypeNumbers
) -> NDArray[np.int32]:
    """A type for each distinct mass; one for all if there are no masses, or very many."""
    if masses is not None:
        distinct, first, which = np.unique(masses, return_index=True, return_inverse=True)
        if len(distinct) <= _MAX_DISTINCT_MASSES:
            numbers = np.zeros(len(distinct), np.int32)
            numbers[np.argsort(first)] = numbering(masses[np.sort(first)].tolist())
            return numbers[which]
    return np.ones(count, np.int32)


def _whole_numbers(table: Table, column: Column, what: str, limit: int) -> NDArray[np.int64]:
    wrong = (np.abs(column) > limit) | (column != np.rint(column))
    if wrong.any():
        found = column[wrong.argmax()]
        raise table.source.error(f"atom {what} must be whole numbers up to {limit}, not {found:g}")
    return column.astype(np.int64)
