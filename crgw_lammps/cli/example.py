"""`crgw example`: list the bundled input scripts, or copy one with all that it needs.

A script `in.NAME` starts with a line that says what it does and a line `# Run: COMMAND`. It needs
the files `NAME.*` beside it, and the potentials that its `pair_coeff` lines name.
"""

import re
import sys
from pathlib import Path
from typing import Annotated

import typer

from crgw_lammps.errors import CrgwError, unknown

_PACKAGE = Path(__file__).parents[1]
_POTENTIAL = re.compile(r"^pair_coeff\s+\S+\s+\S+\s+([A-Za-z]\S*)", re.MULTILINE)


def example(
    name: Annotated[
        str | None,
        typer.Argument(metavar="[NAME]", help="The example to copy into the current folder."),
    ] = None,
) -> None:
    """List the example scripts, or copy one here with all that it needs. Nothing is overwritten."""
    scripts = _scripts()
    if name is None:
        width = max(map(len, scripts))
        for listed, path in scripts.items():
            print(f"{listed:{width}}  {_heading(path)[0]}")
        print("\n'crgw example NAME' copies one into this folder and prints its command, such as:")
        print(f"  {_heading(scripts['nucleation'])[1]}")
        return
    script = scripts.get(name.removeprefix("in."))
    if script is None:
        raise unknown("example", name, list(scripts))
    _copy_here([script, *script.parent.glob(f"{script.suffix[1:]}.*"), *_potentials(script)])
    print(f"Run it with:\n  {_heading(script)[1]}")


def _scripts() -> dict[str, Path]:
    """Finds the example scripts, which are inside an installed package and beside a checkout's."""
    for folder in (_PACKAGE / "input_scripts", _PACKAGE.parent / "input_scripts"):
        if scripts := sorted(folder.glob("in.*")):
            return {script.name.removeprefix("in."): script for script in scripts}
    raise CrgwError("this installation has no examples; install crgw_lammps again")


def _heading(script: Path) -> tuple[str, str]:
    """Returns a script's summary and the command that runs it, from its first two lines."""
    summary, command, *_ = script.read_text().splitlines()
    return summary.removeprefix("# "), command.removeprefix("# Run: ")


def _potentials(script: Path) -> list[Path]:
    from crgw_lammps.launch.installation import potentials_folder

    folder = potentials_folder()
    found = []
    for name in dict.fromkeys(_POTENTIAL.findall(script.read_text())):
        if folder and (folder / name).is_file():
            found.append(folder / name)
        else:
            print(
                f"crgw: note: {name} comes with LAMMPS, and no bundled LAMMPS has it here; copy it "
                "from the potentials folder of yours, or set LAMMPS_POTENTIALS to that folder",
                file=sys.stderr,
            )
    return found


def _copy_here(sources: list[Path]) -> None:
    """Copies all the files, or none if a different file already has one of their names."""
    contents = {Path(source.name): source.read_bytes() for source in sources}
    present = [path for path in contents if path.exists() or path.is_symlink()]
    others = [path for path in present if not path.is_file() or path.read_bytes() != contents[path]]
    if others:
        raise CrgwError(
            f"copying would overwrite {', '.join(map(str, others))}, so nothing was copied; "
            "rename what is in the way, or use an empty folder"
        )
    for path, content in contents.items():
        if path not in present:
            with path.open("xb") as file:
                file.write(content)
        print(f"{path} is already here" if path in present else f"Copied {path}")
