"""Installs a clone of the project for a site's LAMMPS: no bundled LAMMPS or MPI, and mpi4py built
with the site's MPI. pip cannot leave a dependency out, hence this program.

It runs before anything is installed, so it uses the standard library alone.
"""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

_CLONE = Path(__file__).parents[2]


def pip_arguments(clone: Path) -> list[list[str]]:
    """Returns the arguments for each of the calls of `pip install`, in order."""
    project = tomllib.loads((clone / "pyproject.toml").read_text())["project"]
    needed = [name for name in project["dependencies"] if not name.startswith("lammps")]
    mpi4py = next(name for name in needed if name.startswith("mpi4py"))
    return [
        # A cached wheel may have been built with another MPI.
        ["--force-reinstall", "--no-cache-dir", "--no-binary", "mpi4py", mpi4py],
        needed,
        ["--no-deps", str(clone)],
    ]


def main() -> None:
    compiler = os.environ.get("MPICC") or shutil.which("mpicc")
    if compiler is None:
        sys.exit("crgw: error: there is no mpicc on PATH; load the MPI of LAMMPS, or set MPICC")
    if not (_CLONE / "pyproject.toml").exists():
        sys.exit("crgw: error: run this in a clone of the project")
    for arguments in pip_arguments(_CLONE):
        command = [sys.executable, "-m", "pip", "install", *arguments]
        if subprocess.run(command, env=os.environ | {"MPICC": compiler}, check=False).returncode:
            sys.exit("crgw: error: pip has failed; its message is above")
    print("Installed. Check it with: crgw doctor --lmp $(which lmp)")


if __name__ == "__main__":
    main()
