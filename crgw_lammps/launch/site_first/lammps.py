"""Stands first on the PYTHONPATH of a site's LAMMPS, and puts the site's module in its own place.

Our packages come before the site's, and among them is the `lammps` module of the bundled LAMMPS,
which works with no other LAMMPS. So that one is taken only if the site has none.
"""

import sys
from importlib import machinery, util
from pathlib import Path


def _replace_this_module() -> None:
    folders = [folder for folder in sys.path if Path(folder).name != Path(__file__).parent.name]
    folders.sort(key=lambda folder: Path(folder, "lammps.libs").is_dir())
    spec = machinery.PathFinder.find_spec("lammps", folders)
    if spec is None or spec.loader is None:
        raise ModuleNotFoundError("No module named 'lammps'", name="lammps")
    sys.modules["lammps"] = module = util.module_from_spec(spec)
    spec.loader.exec_module(module)


_replace_this_module()
