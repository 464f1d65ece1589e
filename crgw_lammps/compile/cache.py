"""Kernels are compiled once for each kind of machine, into a cache outside the installation.

Numba's own cache unpickles whatever it finds, and fails if it cannot write. Ours stands in for it,
with one checked file for each kernel and signature, and so needs no index.
"""

import hashlib
import inspect
import os
import pickle
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import sigutils
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.core.types.containers import BaseNamedTuple, BaseTuple

from crgw_lammps.compile.cache_files import read_entry, write_entry
from crgw_lammps.compile.cache_folders import KERNELS, choose_folder, folder_to_write
from crgw_lammps.compile.cache_key import cache_key
from crgw_lammps.compile.cache_lock import lead_or_wait
from crgw_lammps.compile.cache_notes import is_first_rank, say

_PAUSE_SECONDS = 30
_MARKER = ".last-compiled"
_last_compiled = 0.0


@cache
def cache_folder() -> Path:
    """Returns the cache's folder. With no cache, it is a new temporary one that stays empty."""
    return choose_folder().folder or Path(tempfile.mkdtemp(prefix="crgw_lammps-"))


def cached_dispatcher(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """Works like `numba.njit(cache=True)`, but in our folder, and one process compiles for all."""
    dispatcher = numba.njit(nogil=True, **options)(function)
    if Path(inspect.getfile(function)).is_file():  # Without the source, a change would not show.
        dispatcher._cache = _KernelCache(dispatcher)
        dispatcher.compile = dispatcher._cache.compile_once
    return dispatcher


class _KernelCache(NullCache):
    """The stored signatures of one kernel. Numba calls `load_overload` and `save_overload`."""

    def __init__(self, dispatcher: Any) -> None:
        function = dispatcher.py_func
        self._dispatcher, self._function = dispatcher, function
        self._load_or_compile = dispatcher.compile
        self._key = cache_key(function.__module__, Path(inspect.getfile(function)))
        self._loaded: dict[str, Any] = {}

    def compile_once(self, signature: Any) -> Any:
        """Loads the kernel, or waits for a process that is compiling it, or compiles it."""
        with global_compiler_lock:
            name = self._name(signature)
            if _arguments(signature) in self._dispatcher.overloads or self._load(name):
                return self._load_or_compile(signature)
            with lead_or_wait(KERNELS, name) as is_leader:
                if self._load(name):
                    return self._load_or_compile(signature)
                with _announced(may_speak=is_leader or is_first_rank()):
                    return self._load_or_compile(signature)

    def load_overload(self, signature: Any, _context: Any) -> Any:
        return self._loaded.pop(self._name(signature), None)

    def save_overload(self, signature: Any, result: Any) -> None:
        # Such code holds addresses that mean nothing to another process.
        if not (result.library.has_dynamic_globals or result.lifted):
            write_entry(KERNELS, self._name(signature), [dumps(result._reduce())])

    def _load(self, name: str) -> bool:
        """Loads a stored kernel, and returns whether that worked.

        Numba's loader would first import its whole compiler, which is a quarter of a job's start.
        """
        if content := read_entry(KERNELS, name):
            context = self._dispatcher.targetctx
            rtsys.initialize(context)
            with suppress(Exception):  # A sound file may still name a class that has moved.
                self._loaded[name] = CompileResult._rebuild(context, *pickle.loads(content))
        return name in self._loaded

    def _name(self, signature: Any) -> str:
        """Returns a file name that changes with the source, the machine and the argument types."""
        function, code = self._function, self._function.__code__
        closure = [dumps(cell.cell_contents) for cell in function.__closure__ or ()]
        source = self._key, function.__qualname__, code.co_firstlineno, code.co_code, closure
        target = self._dispatcher.targetctx.codegen().magic_tuple()
        arguments = list(map(_described, _arguments(signature)))
        digest = hashlib.sha256(repr((source, target, arguments)).encode()).hexdigest()
        return f"{function.__name__}-{digest[:32]}.kernel"


def _arguments(signature: Any) -> tuple[Any, ...]:
    return tuple(sigutils.normalize_signature(signature)[0])


def _described(kind: Any) -> Any:
    """Describes a Numba type, for the name of a file in the cache.

    Numba's own name for a named tuple omits its fields, whose order is compiled into the code.
    """
    if isinstance(kind, BaseNamedTuple):
        origin = kind.instance_class.__module__, kind.instance_class.__qualname__
        return origin, kind.fields, list(map(_described, kind))
    return list(map(_described, kind)) if isinstance(kind, BaseTuple) else str(kind)


@contextmanager
def _announced(may_speak: bool) -> Iterator[None]:
    """Prints one notice for a burst of compiling, whichever ranks do it."""
    folder, moments = choose_folder().folder, [_last_compiled]
    if folder:
        with suppress(OSError):
            moments.append((folder / KERNELS / _MARKER).lstat().st_mtime)
    # The clock of a file server may be ahead of ours.
    if may_speak and all(abs(time.time() - moment) > _PAUSE_SECONDS for moment in moments):
        how = f"(once, under a minute) into {folder}" if folder else "(under a minute)"
        say(f"compiling kernels {how}")
        _mark_compiling()
    yield
    _mark_compiling()


def _mark_compiling() -> None:
    """Records the time, so that other processes do not repeat the notice.

    Only the marker's time counts, so it does no harm if something else takes its place.
    """
    global _last_compiled
    _last_compiled = time.time()
    with suppress(OSError):
        if folder := folder_to_write(KERNELS):
            with suppress(FileExistsError):
                (folder / _MARKER).touch(mode=0o600, exist_ok=False)
            os.utime(folder / _MARKER, follow_symlinks=False)
