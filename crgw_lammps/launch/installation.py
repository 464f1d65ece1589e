"""Where things are: the include file, the `lammps` module's library and its potentials."""

import ctypes
import os
import re
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import metadata, util
from pathlib import Path

from crgw_lammps.errors import CrgwError

INCLUDE_FILE = Path(__file__).parents[1] / "insitu" / "crgw.lmp"


def include_variable() -> str:
    """The value of ${crgw}. LAMMPS splits a line after substitution, so it may need quotes."""
    path = str(INCLUDE_FILE)
    return path if re.fullmatch(r"[\w./+@-]+", path, re.ASCII) else f'"{path}"'


def python_path() -> str:
    """A PYTHONPATH under which another Python of this version finds our packages."""
    inherited = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    installed = [entry for entry in sys.path if entry.endswith(("site-packages", "dist-packages"))]
    entries = [*inherited, str(INCLUDE_FILE.parents[2]), *installed]
    return os.pathsep.join(dict.fromkeys(filter(None, entries)))


def embedded_python_path() -> str:
    """Returns the PYTHONPATH for a site's LAMMPS, where `import lammps` must get the site's."""
    return os.pathsep.join([str(Path(__file__).with_name("site_first")), python_path()])


def module_folder() -> Path | None:
    """Finds the folder of the `lammps` module without importing it, which would be slow."""
    spec = util.find_spec("lammps")
    return Path(spec.origin).parent if spec and spec.origin else None


def module_is_from_pypi() -> bool:
    folder = module_folder()
    return folder is not None and folder.with_name("lammps.libs").is_dir()


def potentials_folder() -> Path | None:
    module = module_folder()
    folder = module / "share" / "lammps" / "potentials" if module else None
    return folder if folder and folder.is_dir() else None


def prepare_start(arguments: Sequence[str]) -> list[str]:
    """Lets LAMMPS find the bundled potentials, and returns its flags with ${crgw} defined."""
    if potentials := potentials_folder():
        os.environ.setdefault("LAMMPS_POTENTIALS", str(potentials))
    # The variable goes first, as flags such as -restart2data take all that follows them.
    return ["-var", "crgw", include_variable(), *arguments]


def load_library(path: Path | None = None) -> ctypes.CDLL:
    """Loads the LAMMPS library at `path`, or the `lammps` module's, with no LD_LIBRARY_PATH."""
    if path is not None:
        return _load_site_library(path)
    folder = module_folder()
    if folder is None:
        raise CrgwError(
            "the `lammps` module is not installed; run `pip install 'lammps[mpi]'`, or name a "
            "LAMMPS that has the PYTHON package with `crgw run --lmp PATH`"
        )
    try:
        if module_is_from_pypi():
            _load_bundled_mpi()
        path = folder / "liblammps.so"
        return ctypes.CDLL(str(path) if path.exists() else path.name, ctypes.RTLD_GLOBAL)
    except OSError as error:
        raise CrgwError(
            f"cannot load LAMMPS ({error}); run `pip install 'lammps[mpi]'`, or put the "
            "missing library on LD_LIBRARY_PATH"
        ) from None


def _load_site_library(path: Path) -> ctypes.CDLL:
    try:
        library = ctypes.CDLL(str(path.absolute() if path.exists() else path), ctypes.RTLD_GLOBAL)
        library.lammps_open_fortran  # noqa: B018
    except (OSError, AttributeError) as error:
        raise CrgwError(
            f"cannot load LAMMPS from {path} ({error}); give the path of a liblammps.so, which "
            "LAMMPS builds with -D BUILD_SHARED_LIBS=on"
        ) from None
    return library


def _load_bundled_mpi() -> None:
    with suppress(metadata.PackageNotFoundError):  # A site's MPICH serves as well.
        for file in metadata.files("mpich") or ():
            if file.name == "libmpi.so.12":
                ctypes.CDLL(str(file.locate()), ctypes.RTLD_GLOBAL)
