"""The parts of the LAMMPS C API that we use, alike in every release since 29 Sep 2021.

The `lammps` Python module is no substitute: each release of it fits only its own library.
"""

import ctypes
from collections.abc import Callable
from ctypes import c_char_p, c_double, c_int, c_int64, c_void_p
from functools import partial
from typing import Any

import numpy as np

from crgw_lammps.errors import CrgwError

ExternalCallback = ctypes.CFUNCTYPE(None, c_void_p, c_int64, c_int, c_void_p, c_void_p, c_void_p)

_PER_ATOM, _VECTOR = 1, 1
_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "close": (None,),
    "command": (c_void_p, c_char_p),
    "extract_atom": (c_void_p, c_char_p),
    "extract_fix": (c_void_p, c_char_p, c_int, c_int, c_int, c_int),
    "extract_global": (c_void_p, c_char_p),
    "extract_setting": (c_int, c_char_p),
    "extract_variable": (c_void_p, c_char_p, c_char_p),
    "eval": (c_double, c_char_p),
    "file": (None, c_char_p),
    "get_last_error_message": (c_int, c_char_p, c_int),
    "get_mpi_comm": (c_int,),
    "get_thermo": (c_double, c_char_p),
    "has_id": (c_int, c_char_p, c_char_p),
    "has_style": (c_int, c_char_p, c_char_p),
    "is_running": (c_int,),
    "set_fix_external_callback": (None, c_char_p, ExternalCallback, c_void_p),
    "set_show_error": (c_int, c_int),
    "set_string_variable": (c_int, c_char_p, c_char_p),
    "set_variable": (c_int, c_char_p, c_char_p),
    "version": (c_int,),
}


class LammpsError(CrgwError):
    """LAMMPS refused a command. `everywhere` is false if only some ranks may know."""

    def __init__(self, message: str, everywhere: bool) -> None:
        super().__init__(message)
        self.everywhere = everywhere


class Lammps:
    """One LAMMPS instance. Arrays are views of its memory, valid until it next moves atoms."""

    def __init__(self, library: ctypes.CDLL, handle: int) -> None:
        self.library = library
        self.handle = handle
        # Prototypes of our own, so that those of the `lammps` module are left as they are.
        self.api: dict[str, Callable[..., Any]] = {
            name: partial(
                ctypes.CFUNCTYPE(returns, c_void_p, *takes)((f"lammps_{name}", library)), handle
            )
            for name, (returns, *takes) in _SIGNATURES.items()
            if hasattr(library, f"lammps_{name}")
        }
        self._free = ctypes.CFUNCTYPE(None, c_void_p)(("lammps_free", library))

    def command(self, line: str) -> None:
        """Never call this during a run: LAMMPS does not survive it."""
        self.api["command"](line.encode(errors="surrogateescape"))
        self.raise_pending_error()

    def raise_pending_error(self) -> None:
        message = ctypes.create_string_buffer(2048)
        if kind := self.api["get_last_error_message"](message, len(message)):
            raise LammpsError(message.value.decode(errors="replace").strip(), kind == 1)

    def print(self, text: str, screen: bool = True) -> None:
        """Write to the LAMMPS log, between runs."""
        # LAMMPS would expand a $, stop at a " and garble what is not ASCII.
        inert = text.encode("ascii", "backslashreplace").decode()
        inert = inert.replace("$", r"\x24").replace('"', "'")
        for line in inert.splitlines():
            self.command(f'print "{line}"' + ("" if screen else " screen no"))

    def has(self, category: str, name: str) -> bool:
        return bool(self.api["has_id"](category.encode(), name.encode()))

    def setting(self, name: str) -> int:
        return int(self.api["extract_setting"](name.encode()))

    def thermo(self, keyword: str) -> float:
        return float(self.api["get_thermo"](keyword.encode()))

    def address(self, name: str) -> int | None:
        """Where a global quantity is kept; None if there is none."""
        return self.api["extract_global"](name.encode())

    def quantity(self, name: str, dtype: type, length: int = 1) -> np.ndarray:
        return _view(self.address(name), dtype, length)

    @property
    def step(self) -> int:
        return int(self.quantity("ntimestep", np.int64)[0])

    @property
    def owned(self) -> int:
        """The number of atoms on this rank."""
        return self.setting("nlocal")

    def positions(self) -> np.ndarray:
        count = self.owned
        rows = c_void_p.from_address(self.api["extract_atom"](b"x")).value if count else None
        return _view(rows, np.float64, 3 * count).reshape(count, 3)

    def types(self) -> np.ndarray:
        return _view(self.api["extract_atom"](b"type"), np.int32, self.owned)

    def ids(self) -> np.ndarray:
        dtype = np.int64 if self.setting("tagint") == 8 else np.int32
        return _view(self.api["extract_atom"](b"id"), dtype, self.owned)

    def masses(self) -> np.ndarray:
        """By type; empty if each atom has its own. They mean nothing until a run is set up."""
        address = self.api["extract_atom"](b"mass")
        return _view(address, np.float64, self.setting("ntypes") + 1 if address else 0)[1:]

    def fix_vector(self, fix: str) -> np.ndarray:
        """The per-atom vector of a fix."""
        address = self.api["extract_fix"](fix.encode(), _PER_ATOM, _VECTOR, 0, 0)
        if not address:
            self._require(self.has("fix", fix), f"fix {fix}")
        return _view(address, np.float64, self.owned)

    def text(self, variable: str) -> str:
        """The value of a variable that holds a string."""
        address = self.api["extract_variable"](variable.encode(), None)
        return ctypes.string_at(address).decode(errors="surrogateescape") if address else ""

    def evaluate(self, variable: str, length: int = 1) -> np.ndarray:
        """The value of an equal-style variable, or the `length` values of an atom-style one."""
        self._require(self.has("variable", variable), f"variable {variable}")
        address = self.api["extract_variable"](variable.encode(), b"all")
        self.raise_pending_error()
        values = _view(address, np.float64, length).copy()
        self._free(address)
        return values

    def set_text(self, variable: str, text: str) -> None:
        setter = self.api.get("set_string_variable") or self.api["set_variable"]
        self._require(setter(variable.encode(), text.encode()) == 0, f"variable {variable}")

    @staticmethod
    def _require(present: bool, what: str) -> None:
        if not present:
            raise CrgwError(f"{what} was deleted or redefined, and crgw needs it; leave it be")


def _view(address: int | None, dtype: type, length: int) -> np.ndarray:
    if not length:
        return np.empty(0, dtype)
    if not address:
        raise CrgwError("this LAMMPS lacks data that crgw needs; use 29 Sep 2021 or later")
    memory = (ctypes.c_char * (length * np.dtype(dtype).itemsize)).from_address(address)
    return np.frombuffer(memoryview(memory), dtype)
