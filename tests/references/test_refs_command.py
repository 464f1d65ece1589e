from crystals import RUTILE, saved
from typer.testing import CliRunner

from crgw_lammps.cli.main import app
from crgw_lammps.references.builtin import PROTOTYPES


def rows(*arguments):
    result = CliRunner().invoke(app, ["refs", *arguments], catch_exceptions=False)
    return [line.split() for line in result.stdout.splitlines() if line]


def test_with_no_argument_it_lists_the_built_ins():
    assert set(PROTOTYPES) <= {row[0].split(":")[0] for row in rows()}


def test_it_shows_sites_radii_and_mutual_distances(tmp_path):
    _, fcc, titanium, oxygen, *_ = rows("fcc", saved(RUTILE, tmp_path / "rutile.cif"))
    assert fcc[:6] == ["1", "1", "fcc", "any", "1", "42"]
    assert 3**0.5 < float(fcc[6]) < 2
    assert (titanium[2:5], oxygen[2:5]) == (["rutile", "Ti", "2"], ["rutile", "O", "4"])
    assert float(oxygen[-1]) == 0 < float(oxygen[-2])
