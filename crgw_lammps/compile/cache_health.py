"""What `crgw doctor` asks of the cache, beyond the choice of its folder."""

import os
import tempfile
from pathlib import Path

from crgw_lammps.compile.cache_folders import KERNELS, LIBRARIES
from crgw_lammps.compile.privacy import NotPrivateError, require_private

_TRIAL_BYTES = 1 << 20


def why_full(folder: Path) -> str | None:
    """Says why the cache cannot store more, or returns None if it can.

    Only a trial shows a quota. Its bytes are random, so that no file system compresses them.
    """
    try:
        with tempfile.TemporaryFile(dir=folder / KERNELS) as file:
            file.write(os.urandom(_TRIAL_BYTES))
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        return f"it cannot store more ({error.strerror})"
    return None


def first_exposed_entry(folder: Path) -> str | None:
    """Says who else could change a file of the cache, if anyone could."""
    for path in (*(folder / KERNELS).glob("*.kernel"), *(folder / LIBRARIES).glob("*.library")):
        try:
            require_private(path, path.stat())
        except NotPrivateError as error:
            return str(error)
        except OSError:  # A job has just removed it.
            continue
    return None
