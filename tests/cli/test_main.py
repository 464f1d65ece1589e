import subprocess
import sys
from importlib.metadata import version

import pytest
import typer.main
from cli.commands import CRGW, crgw

from crgw_lammps.cli.main import app

COMMANDS = typer.main.get_command(app).commands


def imports_of(*arguments):
    command = [sys.executable, "-X", "importtime", CRGW, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=180, check=True)
    return {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}


def test_version():
    assert crgw("--version").out == f"crgw {version('crgw_lammps')}\n"


@pytest.mark.parametrize("name", COMMANDS)
def test_help_explains_every_option(name):
    assert COMMANDS[name].help and all(option.help for option in COMMANDS[name].params)
    assert crgw(f"{name} --help").status == 0


def test_help_loads_nothing_slow():
    slow = {"numpy", "numba", "scipy", "ase", "matplotlib", "mpi4py", "lammps"}
    loaded = imports_of("classify", "--help")
    assert "typer" in loaded and not loaded & slow


def test_a_single_process_loads_neither_mpi_nor_plotting(folder):
    loaded = imports_of("classify", "in.dump", "--ref", "fcc", "-o", "out.dump")
    assert "numba" in loaded and not loaded & {"mpi4py", "matplotlib"}
