"""A LAMMPS instance, through the parts of the C API that are alike since 29 Sep 2021.

The `lammps` Python module is no substitute: each release of it fits only its own library.
"""

import ctypes
import os
import shlex
import sys
import tempfile
import weakref
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from ctypes import c_char_p, c_double, c_int, c_int64, c_void_p
from functools import cached_property, partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from crgw_lammps.errors import CrgwError
from crgw_lammps.parallel.ranks import Ranks
from crgw_lammps.parallel.world import running_mpi

ExternalCallback = ctypes.CFUNCTYPE(None, c_void_p, c_int64, c_int, c_void_p, c_void_p, c_void_p)

_PER_ATOM, _VECTOR, _ARRAY, _COLUMN_COUNT = 1, 1, 2, 5
_NAME_BYTES = 256
_WRITABLE = 0x200
# A ctypes array would do, but each new length of one costs a new type.
_memory_at = ctypes.PYFUNCTYPE(ctypes.py_object, c_void_p, ctypes.c_ssize_t, c_int)(
    ("PyMemoryView_FromMemory", ctypes.pythonapi)
)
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
    "fix_external_get_force": (c_void_p, c_char_p),
    "get_last_error_message": (c_int, c_char_p, c_int),
    "get_mpi_comm": (c_int,),
    "get_thermo": (c_double, c_char_p),
    "has_id": (c_int, c_char_p, c_char_p),
    "has_style": (c_int, c_char_p, c_char_p),
    "id_count": (c_int, c_char_p),
    "id_name": (c_int, c_char_p, c_int, c_char_p, c_int),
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
    """One LAMMPS instance. Arrays are views of its memory, valid until it next moves atoms.

    Get it from `open`, `at` or `of`, so that there is one object for each instance. Once the
    instance is closed, by us or by its `lammps.lammps` object, every call raises a `CrgwError`.

    Attributes:
        attachments: the analyses at work in it, by id. LAMMPS holds bare pointers to their hooks,
            so they must live as long as it does.
        cleanup: what to undo when it closes.
        failed_ranks: `ranks` on a second communicator, which only ranks that fail use.
    """

    _instances: ClassVar[dict[int, "Lammps"]] = {}

    def __init__(self, library: ctypes.CDLL, handle: int) -> None:
        self.library = library
        self.handle = handle
        self.attachments: dict[str, Any] = {}
        self.cleanup = ExitStack()
        self.failed_ranks = Ranks()
        self._is_closed = False
        self._owner: Callable[[], Any] | None = None
        # Prototypes of our own, so that those of the `lammps` module are left as they are.
        self._api: dict[str, Callable[..., Any]] = {
            name: partial(
                ctypes.CFUNCTYPE(returns, c_void_p, *takes)((f"lammps_{name}", library)), handle
            )
            for name, (returns, *takes) in _SIGNATURES.items()
            if hasattr(library, f"lammps_{name}")
        }
        self._free = ctypes.CFUNCTYPE(None, c_void_p)(("lammps_free", library))

    @classmethod
    def open(cls, library: ctypes.CDLL, arguments: Sequence[str], comm: Any = None) -> "Lammps":
        """A new instance, with the flags of `lmp`, on `comm` or else on all ranks."""
        words = [os.fsencode(word) for word in ("crgw run", *arguments)]
        argv = (c_char_p * (len(words) + 1))(*words)
        if comm is None:
            prototype = ctypes.CFUNCTYPE(c_void_p, c_int, c_void_p, c_void_p)
            handle = prototype(("lammps_open_no_mpi", library))(len(words), argv, None)
        else:
            prototype = ctypes.CFUNCTYPE(c_void_p, c_int, c_void_p, c_int)
            handle = prototype(("lammps_open_fortran", library))(len(words), argv, comm.py2f())
        if not handle:
            cls(library, 0).raise_pending_error()
            raise LammpsError("LAMMPS did not start; check its flags", everywhere=False)
        return cls.at(library, handle)

    @classmethod
    def at(cls, library: ctypes.CDLL, handle: int) -> "Lammps":
        """The instance at an address."""
        for known in list(cls._instances.values()):
            if not known.is_open:  # A new instance may have been given its address.
                known._forget()
        if handle not in cls._instances:
            cls._instances[handle] = cls(library, handle)
        return cls._instances[handle]

    @classmethod
    def of(cls, lmp: Any) -> "Lammps":
        """The instance behind a `lammps.lammps` object."""
        handle = getattr(getattr(lmp, "lmp", None), "value", None)
        if not handle:
            raise CrgwError(f"attach needs an open lammps.lammps object, not {lmp!r}")
        lammps = cls.at(lmp.lib, handle)
        if getattr(lmp, "opened", False):  # It closes the instance, at the latest when deleted.
            lammps._owner = weakref.ref(lmp)
        return lammps

    @property
    def is_open(self) -> bool:
        return not self._is_closed and (
            not self._owner or bool(getattr(self._owner(), "lmp", None))
        )

    def close(self) -> None:
        """All ranks must call it. Closing twice does no harm."""
        if self.is_open:
            # A library that the `lammps` module loaded would discard the end of an xtc dump.
            ctypes.CDLL(None).fflush(None)
            self._api["close"]()
        self._forget()

    def __enter__(self) -> "Lammps":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _forget(self) -> None:
        self._is_closed = True
        if self._instances.get(self.handle) is self:
            del self._instances[self.handle]
        while self.attachments:
            self.attachments.popitem()[1].close_files()
        self.cleanup.close()

    @property
    def api(self) -> dict[str, Callable[..., Any]]:
        """The functions of the C API that this release has, without their `lammps_`."""
        if not self.is_open:
            raise CrgwError("this LAMMPS instance is closed; open another, and attach to that")
        return self._api

    @cached_property
    def ranks(self) -> Ranks:
        """The ranks of this partition, on our own communicator. All must make the first call."""
        comm = None
        if self.setting("universe_size") > 1:
            comm = running_mpi().Comm.f2py(self.api["get_mpi_comm"]())
        ranks, self.failed_ranks = Ranks(comm).duplicate(), Ranks(comm).duplicate()
        self.cleanup.callback(ranks.free)
        self.cleanup.callback(self.failed_ranks.free)
        return ranks

    def command(self, line: str) -> None:
        """Never call this during a run: LAMMPS does not survive it."""
        self.api["command"](line.encode(errors="surrogateescape"))
        self.raise_pending_error()

    def output_of(self, command: str) -> str:
        """Returns what a command writes to the file that is its last argument, on every rank."""
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "report")
            self.command(f"{command} {shlex.quote(str(path))}")
            return self.ranks.broadcast(path.read_text() if path.exists() else "")

    def raise_pending_error(self) -> None:
        message = ctypes.create_string_buffer(2048)
        if kind := self.api["get_last_error_message"](message, len(message)):
            raise LammpsError(message.value.decode(errors="replace").strip(), kind == 1)

    def print(self, text: str, screen: bool = True) -> None:
        """Writes to the LAMMPS log, between runs."""
        # LAMMPS would expand a $, stop at a " and garble what is not ASCII.
        inert = text.encode("ascii", "backslashreplace").decode()
        inert = inert.replace("$", r"\x24").replace('"', "'")
        for line in inert.splitlines():
            if line.count("'") % 2:  # It would also refuse an apostrophe that has no partner.
                line = "`".join(line.rsplit("'", 1))
            self.command(f'print "{line}"' + ("" if screen else " screen no"))

    def has(self, category: str, name: str) -> bool:
        return bool(self.api["has_id"](category.encode(), name.encode()))

    def ids_of(self, category: str) -> list[str]:
        """The names of all fixes, or of all computes."""
        name, found = ctypes.create_string_buffer(_NAME_BYTES), []
        for index in range(self.api["id_count"](category.encode())):
            self.api["id_name"](category.encode(), index, name, len(name))
            found.append(name.value.decode(errors="replace"))
        return found

    @property
    def has_python(self) -> bool:
        return bool(self.api["has_style"](b"fix", b"python/invoke"))

    @cached_property
    def shows_external_forces(self) -> bool:
        """Whether a variable can read the array of a `fix external`. First ask between runs."""
        self.command("fix _crgw_trial all external pf/array 1")
        columns = self.api["extract_fix"](b"_crgw_trial", _PER_ATOM, _COLUMN_COUNT, 0, 0)
        self.api["get_last_error_message"](ctypes.create_string_buffer(_NAME_BYTES), _NAME_BYTES)
        self.command("unfix _crgw_trial")
        return bool(columns)

    def publish(self, name: str, function: Callable[..., object]) -> str:
        """Puts a function where the PYTHON package looks for it, and returns its name there."""
        unique = f"_crgw_{self.handle}_{name}"
        setattr(sys.modules["__main__"], unique, function)
        return unique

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
    def units(self) -> str:
        return ctypes.string_at(self.address("units") or 0).decode()

    @property
    def owned(self) -> int:
        """The number of atoms on this rank."""
        return self.setting("nlocal")

    def positions(self) -> np.ndarray:
        return _rows(self.api["extract_atom"](b"x"), self.owned, 3)

    def velocities(self) -> np.ndarray:
        return _rows(self.api["extract_atom"](b"v"), self.owned, 3)

    def forces(self) -> np.ndarray:
        return _rows(self.api["extract_atom"](b"f"), self.owned, 3)

    def charges(self) -> np.ndarray:
        return _view(self.api["extract_atom"](b"q"), np.float64, self.owned)

    def types(self) -> np.ndarray:
        return _view(self.api["extract_atom"](b"type"), np.int32, self.owned)

    def ids(self) -> np.ndarray:
        return self._tags(b"id")

    def molecules(self) -> np.ndarray:
        """Returns the molecule ids, which are all 0 if the atom style has none."""
        return (
            self._tags(b"molecule") if self.setting("molecule_flag") else np.zeros(self.owned, int)
        )

    def _tags(self, name: bytes) -> np.ndarray:
        dtype = np.int64 if self.setting("tagint") == 8 else np.int32
        return _view(self.api["extract_atom"](name), dtype, self.owned)

    def masses(self) -> np.ndarray:
        """Returns the mass of each type, or none if each atom has its own. Set up a run first."""
        address = self.api["extract_atom"](b"mass")
        return _view(address, np.float64, self.setting("ntypes") + 1 if address else 0)[1:]

    def atom_masses(self) -> np.ndarray:
        if self.setting("rmass_flag"):
            return _view(self.api["extract_atom"](b"rmass"), np.float64, self.owned)
        return self.masses()[self.types() - 1]

    def fix_vector(self, fix: str) -> np.ndarray:
        """The per-atom vector of a fix."""
        address = self.api["extract_fix"](fix.encode(), _PER_ATOM, _VECTOR, 0, 0)
        if not address:
            self._require(self.has("fix", fix), f"fix {fix}")
        return _view(address, np.float64, self.owned)

    def fix_array(self, fix: str, columns: int) -> np.ndarray:
        """The per-atom array of a fix."""
        self._require(self.has("fix", fix), f"fix {fix}")
        address = self.api["extract_fix"](fix.encode(), _PER_ATOM, _ARRAY, 0, 0)
        return _rows(address, self.owned, columns)

    def external_forces(self, fix: str) -> np.ndarray:
        """(n, 3) the array of a `fix external`."""
        self._require(self.has("fix", fix), f"fix {fix}")
        return _rows(self.api["fix_external_get_force"](fix.encode()), self.owned, 3)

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

    def set_texts(self, texts: Iterable[tuple[bytes, bytes]]) -> None:
        """Sets string variables, given pairs of a name and a value."""
        setter = self.api.get("set_string_variable") or self.api["set_variable"]
        for variable, text in texts:
            if setter(variable, text):
                self._require(False, f"variable {variable.decode()}")

    @staticmethod
    def _require(present: bool, what: str) -> None:
        if not present:
            raise CrgwError(f"{what} was deleted or redefined, and crgw needs it; leave it be")


def _rows(address: int | None, count: int, columns: int) -> np.ndarray:
    """LAMMPS keeps a table as one block of numbers, behind a list of pointers to its rows."""
    block = c_void_p.from_address(address).value if address and count else None
    return _view(block, np.float64, count * columns).reshape(count, columns)


def _view(address: int | None, dtype: type, length: int) -> np.ndarray:
    if not length:
        return np.empty(0, dtype)
    if not address:
        raise CrgwError("this LAMMPS lacks data that crgw needs; use 29 Sep 2021 or later")
    return np.frombuffer(_memory_at(address, length * np.dtype(dtype).itemsize, _WRITABLE), dtype)
