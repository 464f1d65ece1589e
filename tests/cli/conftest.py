import pytest
from cli.commands import copper, iron, warm, write_dump


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder. Its in.dump has frames of fcc, bcc, fcc, bcc and a larger fcc."""
    monkeypatch.chdir(tmp_path)
    crystals = [copper(), iron(), copper(), iron(), copper(5)]
    write_dump("in.dump", [warm(atoms, seed) for seed, atoms in enumerate(crystals)])
    return tmp_path
