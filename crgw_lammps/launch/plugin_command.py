"""Adds an input command to a LAMMPS that has the PLUGIN package and no Python.

This is the one place that depends on the C++ ABI: LAMMPS asks a plugin for a `Command` object, and
gets a block of memory that starts with a table of three functions.
"""

import ctypes
from collections.abc import Callable
from ctypes import CFUNCTYPE, c_char_p, c_int, c_void_p
from typing import Any

from crgw_lammps.errors import CrgwError
from crgw_lammps.insitu.binding import Lammps

_REGISTER = "_ZN9LAMMPS_NS15plugin_registerEP14lammpsplugin_tPv"
_FORGET = "_ZN9LAMMPS_NS12plugin_eraseEPKcS1_"
_RUN_TABLE = "_ZTVN9LAMMPS_NS3RunE"
_RUN_METHOD = "_ZN9LAMMPS_NS3Run7commandEiPPc"
_TABLE_HEADER = 2  # The offset to the top and the type information precede the functions.
_DESTRUCTORS = 2
_OBJECT_WORDS = 64  # This leaves ample room for the members of the base class.


class _Plugin(ctypes.Structure):
    _fields_ = (
        *((name, c_char_p) for name in ("version", "style", "name", "info", "author")),
        ("creator", c_void_p),
        ("handle", c_void_p),
    )


def require_known_layout(library: ctypes.CDLL) -> None:
    """Checks the layout that we assume for a `Command` against LAMMPS's own `run`."""
    if all(hasattr(library, symbol) for symbol in (_REGISTER, _FORGET, _RUN_TABLE, _RUN_METHOD)):
        table = (c_void_p * (_TABLE_HEADER + _DESTRUCTORS + 1)).in_dll(library, _RUN_TABLE)
        if table[-1] == _address(library[_RUN_METHOD]):
            return
    raise CrgwError(
        "the installed `lammps` module lacks the PLUGIN package or is of an unknown layout; "
        "reinstall crgw_lammps with its dependencies, or use `crgw run --lmp` with a LAMMPS "
        "that has the PYTHON package"
    )


class Command:
    """Runs `action`, which must not raise, for the command `name`. Keep this object alive."""

    def __init__(self, lammps: Lammps, name: str, action: Callable[[], None]) -> None:
        self._destroy = CFUNCTYPE(None, c_void_p)(lambda _: None)
        self._execute = CFUNCTYPE(None, c_void_p, c_int, c_void_p)(lambda *_: action())
        functions = [*[self._destroy] * _DESTRUCTORS, self._execute]
        self._table = (c_void_p * len(functions))(*map(_address, functions))
        self._object = (c_void_p * _OBJECT_WORDS)(ctypes.addressof(self._table))
        self._create = CFUNCTYPE(c_void_p, c_void_p)(lambda _: ctypes.addressof(self._object))
        self._plugin = _Plugin(
            style=b"command",
            name=name.encode(),
            info=b"structure classification",
            author=b"crgw_lammps",
            creator=_address(self._create),
        )
        register = CFUNCTYPE(None, c_void_p, c_void_p)((_REGISTER, lammps.library))
        register(ctypes.addressof(self._plugin), lammps.handle)
        # The command outlives `clear`; a listed plugin would be registered again, with a warning.
        CFUNCTYPE(None, c_char_p, c_char_p)((_FORGET, lammps.library))(b"command", name.encode())


def _address(function: Any) -> int | None:
    return ctypes.cast(function, c_void_p).value
