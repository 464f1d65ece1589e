import numpy as np
import pytest
from ase import units
from ase.build import bulk
from ase.calculators.emt import EMT
from ase.filters import FrechetCellFilter
from ase.md import VelocityVerlet
from ase.optimize import BFGS
from cli.commands import crgw

from crgw_lammps import Classifier, CrgwError, Observer
from crgw_lammps.recording.log import read_log
from crgw_lammps.recording.log_header import all_log_columns


def warm_copper():
    atoms = bulk("Cu", cubic=True).repeat(3)
    atoms.set_velocities(np.random.default_rng(0).normal(0, 0.03, (108, 3)))
    atoms.calc = EMT()
    return atoms


def test_the_log_and_the_trigger_of_a_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dyn, alone, seen = VelocityVerlet(warm_copper(), 5 * units.fs), warm_copper(), []
    observer = Observer(dyn, ["fcc", "hcp"], trigger=100, hold=3, callback=seen.append)
    dyn.attach(observer, interval=2)
    for _ in dyn.irun(50):
        if observer.nucleated:
            break
    observer.close()
    log = read_log("crgw.csv")
    assert list(log) == all_log_columns(["fcc", "hcp"], ())
    assert log["step"].tolist() == [result.step for result in seen] == [0, 2, 4]
    assert log["time"] == pytest.approx([0, 0.01, 0.02])
    assert log["volume"][0] == pytest.approx(alone.get_volume())
    assert (log["nucleated"].tolist(), log["first_passage"][-1]) == ([0, 0, 1], 0)
    assert "neither grew nor shrank" in crgw("report crgw.csv").out
    VelocityVerlet(alone, 5 * units.fs).run(4)
    assert (alone.positions == dyn.atoms.positions).all()


def test_an_optimiser_with_notes_and_an_earlier_log(tmp_path):
    (tmp_path / "log.csv").write_text("precious")
    dyn = BFGS(FrechetCellFilter(warm_copper()), logfile=None)
    observer = Observer(dyn, Classifier(["hcp"], vacancies=True), log=tmp_path / "log.csv")
    dyn.attach(observer)
    with pytest.warns(UserWarning, match="looks like fcc"):
        dyn.run(steps=1)
    observer.close()
    assert read_log(tmp_path / "log.csv")["vacancies"][0] == 0
    assert (tmp_path / "log.csv.1").read_text() == "precious"
    with pytest.raises(CrgwError, match="hold must be"):
        Observer(dyn, ["fcc"], hold=0)
