"""A library as bytes, without pickle: reading one can make only the types that are listed here.

The bytes are the length of a JSON table, the table, and the raw arrays. The table has a row for
each distinct object, after the rows of its parts, so objects that were shared come back shared.
"""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import fields
from typing import Any

import numpy as np

from crgw_lammps.classify.calibration import NoiseCurves
from crgw_lammps.classify.library import Library
from crgw_lammps.classify.matcher import Matcher
from crgw_lammps.references.cage import Cage
from crgw_lammps.references.crystal import Crystal
from crgw_lammps.references.sites import Site
from crgw_lammps.references.tables import Tables
from crgw_lammps.references.voxels import Voxels

# A library may hold these dataclasses and named tuples. A new field needs no change here.
CLASSES: tuple[type, ...] = (Cage, Crystal, Library, Matcher, NoiseCurves, Site, Tables, Voxels)

_SCALARS = (type(None), bool, int, float, str)
_COLLECTIONS: dict[str, type] = {"tuple": tuple, "list": list, "frozenset": frozenset}
# These kinds of NumPy array hold numbers or text, and never Python objects.
_PLAIN_DTYPES = "biufcSU"
_LENGTH_BYTES = 8  # The length of the JSON table is written in this many bytes.
_ALIGNMENT = 64  # Each array starts at a multiple of this many bytes, as in `aligned_zeros`.


class UnstorableError(TypeError):
    """A value has a type that this format cannot hold."""

    def __init__(self, what: object) -> None:
        super().__init__(f"{__name__} does not list {what}")


def encode(value: Any) -> list[bytes | memoryview]:
    """Returns the bytes of a value, as pieces to be written one after the other.

    Cached properties are stored too, unless `__getstate__` omits them.
    """
    table = _Table()
    table.add(value)
    text = json.dumps(table.rows, separators=(",", ":")).encode()
    head = len(text).to_bytes(_LENGTH_BYTES, "little") + text
    return [head, _padding(len(head)), *table.pieces]


def decode(content: memoryview) -> Any:
    """Returns the value that `encode` stored. Its arrays are views of `content`, not copies."""
    end = _LENGTH_BYTES + int.from_bytes(content[:_LENGTH_BYTES], "little")
    data = content[end + len(_padding(end)) :]
    classes = _COLLECTIONS | {kind.__name__: kind for kind in CLASSES}
    values: list[Any] = []
    for row in json.loads(bytes(content[_LENGTH_BYTES:end])):
        if not isinstance(row, list):
            values.append(row)
        elif row[0] in ("array", "number"):
            array = _array(data, *row[1:])
            values.append(array if row[0] == "array" else array[()])
        else:
            parts = map(values.__getitem__, row[1])
            values.append(
                _to_dict(parts) if row[0] == "dict" else _construct(classes[row[0]], parts)
            )
    return values[-1]


def fingerprint(value: Any) -> str:
    """Returns text that is the same for equal values in every process.

    Cached properties do not count.
    """
    kind = type(value)
    if kind in _SCALARS:
        return repr(value)
    if _is_array(value):
        return f"{value.dtype.str}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    if kind is frozenset:
        return f"{{{','.join(sorted(map(fingerprint, value)))}}}"
    if kind is dict:
        parts = list(value.items())
    elif _is_collection(value):
        parts = value
    elif kind in CLASSES:
        parts = [getattr(value, field.name) for field in fields(value)]
    else:
        raise UnstorableError(kind)
    # Each distinct object is done once: a site has hundreds of occupants, but few distinct ones.
    ids = list(map(id, parts))
    texts = {part_id: fingerprint(x) for part_id, x in dict(zip(ids, parts, strict=True)).items()}
    return f"{kind.__name__}({','.join(map(texts.__getitem__, ids))})"


class _Table:
    """The rows of the JSON table and the bytes of the arrays, as they are collected."""

    def __init__(self) -> None:
        self.rows: list[Any] = []
        self.pieces: list[bytes | memoryview] = []
        self._size = 0
        # This maps an id to a row. It also keeps the object alive, so that its id is not reused.
        self._seen: dict[int, tuple[int, Any]] = {}

    def add(self, value: Any) -> int:
        """Adds a value and its parts, unless it is there already, and returns its row."""
        if id(value) not in self._seen:
            self.rows.append(self._row(value))
            self._seen[id(value)] = len(self.rows) - 1, value
        return self._seen[id(value)][0]

    def _row(self, value: Any) -> Any:
        kind = type(value)
        if kind in _SCALARS:
            return value
        if _is_array(value):
            return [
                "array" if kind is np.ndarray else "number",
                *self._add_array(np.asarray(value)),
            ]
        if _is_collection(value):
            return [kind.__name__, list(map(self.add, value))]
        state = value.__getstate__() if kind in CLASSES else value
        if type(state) is not dict:
            raise UnstorableError(kind)
        return [kind.__name__, [self.add(part) for item in state.items() for part in item]]

    def _add_array(self, array: np.ndarray) -> list[Any]:
        """Adds an array's bytes, and returns the arguments with which `_array` reads it back.

        The array keeps its memory order and whether it is writeable. Numba would otherwise compile
        the kernels anew for it.
        """
        order: Any = "F" if np.isfortran(array) else "C"
        start, padding = self._size, _padding(array.nbytes)
        self.pieces += [array.ravel(order).view(np.uint8).data, padding]
        self._size += array.nbytes + len(padding)
        return [array.dtype.str, array.shape, order, array.flags.writeable, start]


def _is_array(value: Any) -> bool:
    is_numpy = type(value) is np.ndarray or isinstance(value, np.generic)
    return is_numpy and value.dtype.kind in _PLAIN_DTYPES


def _is_collection(value: Any) -> bool:
    kind = type(value)
    return kind in _COLLECTIONS.values() or (kind in CLASSES and isinstance(value, tuple))


def _array(
    data: memoryview, dtype: str, shape: list[int], order: Any, is_writeable: bool, start: int
) -> np.ndarray:
    if np.dtype(dtype).kind not in _PLAIN_DTYPES:
        raise UnstorableError(dtype)
    array: np.ndarray = np.ndarray(shape, dtype, data, start, order=order)
    array.flags.writeable = is_writeable
    return array


def _construct(kind: Any, parts: Iterator[Any]) -> Any:
    """Builds an object of this class from its stored parts. A dataclass skips its `__init__`."""
    if kind not in CLASSES:
        return kind(parts)
    if issubclass(kind, tuple):
        return kind(*parts)
    value = object.__new__(kind)
    vars(value).update(_to_dict(parts))
    return value


def _to_dict(parts: Iterator[Any]) -> dict[Any, Any]:
    """Returns the dictionary whose keys and values alternate in `parts`."""
    return dict(zip(parts, parts, strict=True))


def _padding(size: int) -> bytes:
    return bytes(-size % _ALIGNMENT)
