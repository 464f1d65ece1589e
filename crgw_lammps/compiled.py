"""How kernels are compiled: once per kind of machine, into a cache outside the installation."""

import fcntl
import hashlib
import os
import re
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_OWN_IMPORT = re.compile(rb"^from (crgw_lammps[\w.]*) import", re.MULTILINE)
_ANNOUNCEMENT = "crgw: compiling kernels (once, under a minute) into {}"
# Without the runtime there is no reference counting, and allocating fails to compile.
_WITHOUT_ALLOCATION = {"_nrt": False}
_COMMON = {"error_model": "numpy", "no_cfunc_wrapper": True}
_PAUSE_SECONDS = 30
_compiling = threading.RLock()
_holds_file_lock = False


def kernel(function: Function) -> Function:
    """A function that Python calls: cached on disk, run without the GIL, free to allocate."""
    return _cached(function, {})


def hot_kernel(function: Function) -> Function:
    """A `kernel` that cannot allocate, for loops over atoms."""
    return _cached(function, _WITHOUT_ALLOCATION)


def step(function: Function) -> Function:
    """A part of a kernel: it cannot allocate, and Python cannot call it."""
    options = {**_COMMON, **_WITHOUT_ALLOCATION, "no_cpython_wrapper": True, "forceinline": True}
    return cast(Function, numba.njit(**options)(function))


@cache
def cache_folder() -> Path:
    """The first writable one of CRGW_CACHE_DIR, NUMBA_CACHE_DIR, the user's cache and /tmp."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    choices = [os.environ.get("CRGW_CACHE_DIR"), os.environ.get("NUMBA_CACHE_DIR")]
    choices += [f"{user_cache}/crgw_lammps", f"{tempfile.gettempdir()}/crgw_lammps-{os.getuid()}"]
    for choice in filter(None, choices):
        with suppress(OSError):
            folder = Path(choice).absolute()
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            # The cache holds code, so a folder that another user planted will not do.
            if choice != choices[-1] or folder.stat().st_uid == os.getuid():
                return folder
    return Path(tempfile.mkdtemp(prefix="crgw_lammps-"))


@cache
def _fingerprint(module: str) -> str:
    """Covers what a module imports too: Numba alone misses changes to the functions it calls."""
    source = Path(__file__).parents[1].joinpath(*module.split(".")).with_suffix(".py").read_bytes()
    imported = [_fingerprint(name.decode()) for name in _OWN_IMPORT.findall(source)]
    machine = [llvmlite.binding.get_host_cpu_name(), numba.__version__, sys.version_info[:2]]
    return hashlib.sha256(source + repr([imported, machine]).encode()).hexdigest()[:16]


def _cached(function: Function, options: dict[str, Any]) -> Function:
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(cache_folder() / _fingerprint(function.__module__))
    try:
        dispatcher = numba.njit(cache=True, nogil=True, **_COMMON, **options)(function)
    finally:
        numba.config.CACHE_DIR = users_folder
    load_or_compile = dispatcher.compile

    def is_cached() -> bool:
        return any(Path(dispatcher.stats.cache_path).glob(f"*.{function.__name__}-*.nbc"))

    def compile_once(signature: Any) -> Any:
        if is_cached():
            return load_or_compile(signature)
        with _one_process_at_a_time():
            if is_cached():
                return load_or_compile(signature)
            with _announced():
                return load_or_compile(signature)

    dispatcher.compile = compile_once
    return cast(Function, dispatcher)


@contextmanager
def _one_process_at_a_time() -> Iterator[None]:
    """Ranks that start together wait here, and then find what the first one compiled."""
    global _holds_file_lock
    with _compiling:
        if _holds_file_lock:
            yield
            return
        with (cache_folder() / "lock").open("a") as lock:
            with suppress(OSError):  # Without file locks, each rank compiles for itself.
                fcntl.flock(lock, fcntl.LOCK_EX)
            _holds_file_lock = True
            try:
                yield
            finally:
                _holds_file_lock = False


@contextmanager
def _announced() -> Iterator[None]:
    """Ranks may take turns at the kernels, so only the first after a pause speaks up."""
    marker = cache_folder() / "last-compiled"
    if not marker.exists() or time.time() - marker.stat().st_mtime > _PAUSE_SECONDS:
        print(_ANNOUNCEMENT.format(cache_folder()), file=sys.stderr, flush=True)
    yield
    marker.touch()
