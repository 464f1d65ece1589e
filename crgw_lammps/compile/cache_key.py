"""What compiled code depends on: its source, all that this imports, and the machine.

Numba alone checks only the kernel's own file, and so misses a change to a helper or a constant.
"""

import ast
import hashlib
import re
import sys
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

import llvmlite.binding
import numba

_OUR_ROOT = Path(__file__).parents[2]
_NUMBA_SETTINGS = ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "BOUNDSCHECK", "OPT")


@cache
def cache_key(module: str, path: Path) -> str:
    """A digest of all that the kernels of `module` depend on. Its source is at `path`."""
    root = path.parents[module.count(".") + (path.name == "__init__.py")]
    found, unread = {module: path}, [module]
    while unread:
        name = unread.pop()
        for imported in _imports(name, found[name]) - found.keys():
            if source := _source_file(imported, root):
                found[imported] = source
                unread.append(imported)
    digest = hashlib.sha256(_machine().encode())
    for name in sorted(found):
        digest.update(name.encode() + _source(found[name]))
    return digest.hexdigest()[:16]


@cache
def _machine() -> str:
    """Describes the processor, Numba's settings and the versions that compiled code depends on.

    The processor's name is not enough, since a virtual machine can hide instructions.
    """
    processor = (
        llvmlite.binding.get_host_cpu_name(),
        sorted(llvmlite.binding.get_host_cpu_features().items()),
    )
    settings = [getattr(numba.config, name) for name in _NUMBA_SETTINGS]
    versions = numba.__version__, llvmlite.__version__, sys.version_info[:2]
    return repr((processor, settings, versions))


@cache
def _source(path: Path) -> bytes:
    return path.read_bytes() if path.is_file() else b""


@cache
def _imports(module: str, path: Path) -> frozenset[str]:
    """Every dotted name that the module imports, in any form. Some are not modules."""
    package = module if path.name == "__init__.py" else module.rpartition(".")[0]
    source = _source(path)
    # Parsing is slow, and most files have nothing but definitions after their last import.
    last_import = source.rfind(b"import")
    next_definition = re.compile(rb"\n\n\n(?=@|def |class )").search(source, max(last_import, 0))
    try:
        tree = ast.parse(source[: next_definition.start()] if next_definition else source)
    except SyntaxError:  # The cut fell inside a string.
        tree = ast.parse(source)
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            parent = resolve_name("." * node.level + (node.module or ""), package)
            names |= {parent, *(f"{parent}.{alias.name}" for alias in node.names)}
    return frozenset(names)


@cache
def _source_file(name: str, root: Path) -> Path | None:
    """Finds a module's source, if it belongs to this package or to the project at `root`."""
    if name.partition(".")[0] == "crgw_lammps":
        root = _OUR_ROOT
    elif root == _OUR_ROOT:
        return None
    stem = root.joinpath(*name.split("."))
    return next(filter(Path.is_file, (stem / "__init__.py", stem.with_suffix(".py"))), None)
