"""Libraries that are slow to build are kept on disk, beside the compiled kernels.

Their arrays are mapped into memory, so that the ranks of a node share them.
"""

import hashlib
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from crgw_lammps.classify.library import NEIGHBOURS, Library, build_library
from crgw_lammps.classify.library_format import UnstorableError, decode, encode, fingerprint
from crgw_lammps.classify.settings import LabelSettings
from crgw_lammps.compile.cache_files import map_entry, remove, remove_abandoned_drafts, write_entry
from crgw_lammps.compile.cache_folders import LIBRARIES, folder_to_write
from crgw_lammps.compile.cache_key import cache_key
from crgw_lammps.compile.cache_lock import lead_or_wait
from crgw_lammps.compile.cache_notes import is_first_rank, note_once
from crgw_lammps.references.sites import Site
from crgw_lammps.references.snapshots import SNAPSHOT_DOUBT

# The cached libraries may take 2 GiB in all. Beyond that, those used least recently are removed.
MOST_BYTES = 2 << 30

# A library of at most this many sites is quick to build, unless its environments are large.
_FEW_SITES = 8
# Earlier releases gave their cache files such names. Those files are removed.
_OLD_PICKLE = re.compile(r"[0-9a-f]{24}(\.[0-9a-f]{8})?")
# A cached library is valid only for the code that built it. The code is identified on import, since
# its source may be updated while a job runs.
_CODE = cache_key(__name__, Path(__file__)), np.__version__


def cached_library(
    sites: Sequence[Site], dimension: int, settings: LabelSettings, radii: Sequence[float] | None
) -> Library:
    """Returns what `build_library` would, from the cache if it is there.

    A cache that is damaged or cannot be written only costs time.
    """
    # A library with given radii is not cached, since they change from frame to frame.
    name = _name(sites, dimension, settings) if radii is None else None
    # Half-written files are cleared here, or a cache that is only read would keep them for ever.
    if name and is_first_rank():
        remove_abandoned_drafts(LIBRARIES)
    if name and (library := _load(name)):
        return library
    _warn_of_snapshots(sites)
    library = build_library(sites, dimension, settings, radii)
    is_large = max(site.mean_neighbours for site in library.sites) > NEIGHBOURS[1] - 1
    if name and (is_large or len(sites) > _FEW_SITES):
        if settings.constants.follows_noise:
            # Reading the property computes the curves, so that they are stored too.
            library.noise_curves  # noqa: B018
        _store(library, name)
    return library


def _warn_of_snapshots(sites: Sequence[Site]) -> None:
    """Warns that the build will be slow, if a reference with many sites looks like a snapshot.

    The reference has a note of its own, but that is shown only after the build.
    """
    doubted = [
        site.phase
        for site in sites
        if site.crystal and any(note.endswith(SNAPSHOT_DOUBT) for note in site.crystal.notes)
    ]
    for phase in dict.fromkeys(doubted):
        if (count := doubted.count(phase)) > _FEW_SITES:
            note_once(
                f"snapshot {phase}",
                f"preparing the {count} sites of '{phase}' is slow; if it is a snapshot, stop and "
                "give it to `crgw identify`",
            )


def _name(sites: Sequence[Site], dimension: int, settings: LabelSettings) -> str | None:
    """Returns a file name that hashes all that the library depends on, or None if it cannot."""
    chosen = settings.neighbours, settings.weight, settings.threshold, settings.rule
    digest = hashlib.sha256(repr((_CODE, dimension, chosen, settings.tolerance)).encode())
    try:
        digest.update(fingerprint(tuple(sites)).encode())
    except UnstorableError as error:
        _note_unstorable(error)
        return None
    return f"{digest.hexdigest()[:32]}.library"


def _load(name: str) -> Library | None:
    if content := map_entry(LIBRARIES, name):
        with suppress(Exception):  # Whatever is wrong with it, building again is the cure.
            return decode(content)
    return None


def _store(library: Library, name: str) -> None:
    with lead_or_wait(LIBRARIES, name) as is_leader:
        # The process with the lock writes the file. The first rank tries too, since the file system
        # may have no locks, and since that rank is the one that prints notes.
        if not (is_leader or is_first_rank()) or _load(name):
            return
        try:
            pieces = encode(library)
        except UnstorableError as error:
            _note_unstorable(error)
            return
        _make_room(replaced=name)
        if write_entry(LIBRARIES, name, pieces):
            _make_room()


def _make_room(replaced: str = "") -> None:
    """Removes the file `replaced`, those of old releases, and the oldest beyond MOST_BYTES."""
    with suppress(OSError):
        if folder := folder_to_write(LIBRARIES):
            for path in folder.iterdir():
                if path.name == replaced or _OLD_PICKLE.fullmatch(path.name):
                    remove(path)
            files, used = {path: path.lstat() for path in folder.glob("*.library")}, 0
            for path in sorted(files, key=lambda path: -files[path].st_mtime):
                used += 512 * files[path].st_blocks  # A block is 512 bytes.
                if used > MOST_BYTES:
                    remove(path)


def _note_unstorable(error: UnstorableError) -> None:
    note_once("format", f"the references cannot be cached, as {error}; please report this")
