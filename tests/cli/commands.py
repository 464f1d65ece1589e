"""Running `crgw`, and crystals to run it on."""

import json
import os
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import ase.build
import ase.io

from crgw_lammps.cli.main import main

CRGW = Path(sys.executable).with_name("crgw")
MPIEXEC = Path(sys.executable).with_name("mpiexec")


class Done(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def frames(self):
        return [json.loads(line) for line in self.out.splitlines()]


def crgw(line):
    """In this process, which is quicker. An exception that would be a traceback fails the test."""
    out, err, status = StringIO(), StringIO(), 0
    with patch("sys.argv", ["crgw", *line.split()]), redirect_stdout(out), redirect_stderr(err):
        try:
            main()
        except SystemExit as stop:
            status = stop.code
    if isinstance(status, str):
        return Done(1, out.getvalue(), err.getvalue() + status)
    return Done(status, out.getvalue(), err.getvalue())


def launched(line, ranks, launcher=(MPIEXEC,)):
    command = [*launcher, "-n", str(ranks), CRGW, *line.split()]
    environment = {**os.environ, "OMP_NUM_THREADS": "1"}
    done = subprocess.run(command, capture_output=True, text=True, timeout=180, env=environment)
    return Done(done.returncode, done.stdout, done.stderr)


def warm(atoms, seed=0, noise=0.05):
    atoms = atoms.copy()
    atoms.rattle(noise, seed=seed)
    return atoms


def copper(cells=4):
    return ase.build.bulk("Cu", cubic=True).repeat(cells)


def iron(cells=5):
    return ase.build.bulk("Fe", cubic=True).repeat(cells)


def write_dump(name, frames):
    """With type numbers alone, in the order of the atomic numbers, and the ids backwards."""
    with Path(name).open("w") as file:
        for step, atoms in enumerate(frames):
            file.write(f"ITEM: TIMESTEP\n{100 * step}\nITEM: NUMBER OF ATOMS\n{len(atoms)}\n")
            file.write("ITEM: BOX BOUNDS pp pp pp\n")
            file.writelines(f"0 {edge}\n" for edge in atoms.cell.lengths())
            file.write("ITEM: ATOMS id type x y z\n")
            numbers = sorted(set(atoms.numbers))
            for index, (number, (x, y, z)) in enumerate(
                zip(atoms.numbers, atoms.positions, strict=True)
            ):
                file.write(f"{2 * (len(atoms) - index)} {numbers.index(number) + 1} {x} {y} {z}\n")


def read_dump(name):
    """The columns of the last frame."""
    header, *rows = Path(name).read_text().split("ITEM: ATOMS")[-1].strip().splitlines()
    return dict(zip(header.split(), zip(*map(str.split, rows), strict=True), strict=True))
