"""The released interface: old module paths, real signatures, and the examples in docstrings."""

import doctest
import inspect
import pickle
import re
import subprocess
import sys
from dataclasses import fields, replace
from importlib import import_module
from pathlib import Path

import pytest

import crgw_lammps
from crgw_lammps import Classifier, CrgwError, Result, attach
from crgw_lammps.aliases import MOVED, RENAMED
from crgw_lammps.analyses.built_in import BUILT_IN, with_lists
from crgw_lammps.cli.classify import classify
from crgw_lammps.insitu.options import Options
from crgw_lammps.settings import Settings

ROOT = Path(__file__).parents[1]
PACKAGE = Path(crgw_lammps.__file__).parent


@pytest.mark.parametrize("release", ["0.1", "0.2"])
def test_every_module_of_a_release_imports(release):
    for name in (ROOT / "tests" / f"modules-{release}.txt").read_text().split():
        assert import_module(name).__name__ == name


def test_old_names_are_the_same_objects():
    from crgw_lammps.files.log import read_log
    from crgw_lammps.formats.frame import Frame
    from crgw_lammps.insitu.attach import attach as old_attach

    from crgw_lammps.insitu import launchers

    assert Frame is import_module("crgw_lammps.frame").Frame and old_attach is attach
    assert read_log.__module__ == "crgw_lammps.recording.log" and launchers.MPICH == "MPICH"
    assert pickle.loads(b"ccrgw_lammps.formats.frame\nFrame\n.") is Frame
    modules = [import_module(f"crgw_lammps.{name}") for name in MOVED]
    assert [old for old in RENAMED if not any(hasattr(module, old) for module in modules)] == []
    with pytest.raises(ImportError):
        from crgw_lammps.files.log import no_such_name  # noqa: F401


def test_the_include_file_is_where_job_scripts_name_it():
    assert (PACKAGE / "insitu" / "crgw.lmp").is_file()


@pytest.mark.parametrize(
    ("function", "classes"), [(Classifier, [Settings]), (attach, [Settings, Options])]
)
def test_signatures_name_every_keyword_with_its_default(function, classes):
    parameters = inspect.signature(function).parameters
    described = inspect.getdoc(Classifier) + inspect.getdoc(function)
    for field in (field for one in classes for field in fields(one)):
        assert parameters[field.name].default == field.default
        assert f"    {field.name}: " in described


def test_attach_names_the_file_of_every_list():
    for keyword in with_lists(BUILT_IN):
        assert keyword in inspect.signature(attach).parameters
        assert f"    {keyword}: " in inspect.getdoc(attach)


def test_a_result_that_was_pickled_by_release_0_2_opens():
    result = pickle.loads((ROOT / "tests" / "result-0.2.pickle").read_bytes())
    assert result.totals() == {"vacancies": 1, "grains": 1, "nucleus_grains": 1}
    assert replace(result, link=1).columns()["grain"].tolist() == [1] * 107


def test_every_setting_is_a_flag():
    assert {field.name for field in fields(Settings)} <= set(inspect.signature(classify).parameters)


def test_a_misspelt_keyword_gets_a_suggestion():
    with pytest.raises(CrgwError, match="did you mean 'radius'"):
        Classifier(["fcc"], raduis=3)


def test_the_version_is_the_same_everywhere():
    cited = re.search(r"^version: (.*)", (ROOT / "CITATION.cff").read_text(), re.MULTILINE)[1]
    assert crgw_lammps.__version__ == cited and Result.__name__ in crgw_lammps.__all__


def test_the_examples_in_docstrings(tmp_path):
    """In a process of its own, as some start LAMMPS."""
    paths = [path for path in PACKAGE.rglob("*.py") if ">>>" in path.read_text()]
    names = [".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts) for path in paths]
    program = (
        "import doctest, importlib; from mpi4py import MPI\n"
        f"modules = map(importlib.import_module, {names})\n"
        f"runs = [doctest.testmod(module, optionflags={doctest.ELLIPSIS}) for module in modules]\n"
        "assert all(run.attempted and not run.failed for run in runs) and runs"
    )
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stdout + done.stderr
