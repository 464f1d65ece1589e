"""Where the files of an analysis inside LAMMPS go."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from crgw_lammps.analyses import Analysis
from crgw_lammps.analyses.built_in import with_lists
from crgw_lammps.errors import CrgwError
from crgw_lammps.insitu.binding import Lammps
from crgw_lammps.insitu.options import Options
from crgw_lammps.recording.frame_files import is_folder, require_folder
from crgw_lammps.recording.log_writer import require_writable


def output_paths(
    lammps: Lammps, options: Options, analyses: Iterable[Analysis], keywords: Mapping[str, Any]
) -> dict[str, Path]:
    """Returns the files to write, by keyword. `keywords` may name those of the lists."""
    names = {"log": options.log or f"{options.id}.csv"}
    for keyword, (_, listing) in with_lists(analyses).items():
        names[keyword] = keywords.get(keyword) or f"{options.id}.{listing.ending}"
    if options.history:
        names["history_file"] = options.history_file or f"{options.id}.history.dump"
    return {key: path_of(lammps, name) for key, name in names.items() if name != "none"}


def path_of(lammps: Lammps, name: str | os.PathLike[str]) -> Path:
    """Under -partition, x.csv becomes x.0.csv, x.1.csv and so on."""
    path = Path(name).expanduser()
    if lammps.setting("universe_size") > lammps.setting("world_size"):
        path = path.parent / f"{path.stem}.{int(lammps.thermo('part'))}{path.suffix}"
    return Path(os.path.realpath(path))  # It is absolute, as a script may change folder later.


def require_free(
    paths: Mapping[str, Path], taken: Iterable[Path], analyses: Iterable[Analysis]
) -> None:
    used = set(taken)
    lists = {key: listing for key, (_, listing) in with_lists(analyses).items()}
    for key, path in paths.items():
        if path in used:
            raise CrgwError(f"two outputs would share the file {path}; give each its own")
        used.add(path)
        (require_folder if key in lists and is_folder(lists[key], path) else require_writable)(path)
