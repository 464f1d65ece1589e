"""The rules of the architecture: which part may import which, and who may name an analysis."""

import ast
import inspect
import re
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest
import typer

import crgw_lammps
from crgw_lammps import Classifier, attach
from crgw_lammps.analyses.added import keyword_names
from crgw_lammps.analyses.built_in import BUILT_IN, column_names
from crgw_lammps.analyses.clusters import Clusters
from crgw_lammps.analyses.reserved import RESERVED_KEYWORDS, RESERVED_OUTPUTS, RESERVED_PREFIXES
from crgw_lammps.cli.main import app
from crgw_lammps.insitu.options import KEYWORDS
from crgw_lammps.recording.log_header import all_log_columns
from crgw_lammps.recording.step_result import StepResult

PACKAGE = Path(crgw_lammps.__file__).parent
SOURCES = {path.relative_to(PACKAGE): ast.parse(path.read_text()) for path in PACKAGE.rglob("*.py")}
LAYERS = """
    errors checks aliases frame parallel compile metric formats references domain classify molecules
    analyses settings result classifier identify plots recording nucleation insitu launch
    sampling adapters cli retired __init__
""".split()  # noqa: SIM905


def layer_of(path):
    return path.with_suffix("").parts[0]


def test_imports_go_one_way():
    for path, tree in SOURCES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("crgw_lammps."):
                assert LAYERS.index(node.module.split(".")[1]) <= LAYERS.index(layer_of(path)), path


def test_the_package_uses_none_of_its_old_paths():
    for path, tree in SOURCES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("crgw_lammps."):
                module = PACKAGE.joinpath(*node.module.split(".")[1:])
                assert module.with_suffix(".py").exists() or (module / "__init__.py").exists(), path


def test_only_old_paths_and_optional_libraries_are_imported_by_string():
    users = {str(path) for path in SOURCES if "import_module" in (PACKAGE / path).read_text()}
    assert users == {"aliases.py", "errors.py"}


def test_no_host_names_an_optional_analysis():
    """The signatures spell the keywords out, and what reads old formats must know their words."""
    exempt = {
        "classifier.py",
        "insitu/driver.py",
        "insitu/restart_0_1.py",
        "sampling/material/observer.py",  # The melting point and the barrier rest on the nuclei.
        "aliases.py",
        "retired.py",
    }
    optional = [analysis for analysis in BUILT_IN if analysis.asked_by != "always"]
    words = {word for one in optional for word in (*keyword_names(one), *one.attributes)}
    homonyms = {"sites", "scales", "margins", "strains", "sigma", "pvalues"}
    homonyms.add("molecules")  # That is also a setting of the labels, and a field of a frame.
    homonyms.add("orientations")  # Molecules have those too.
    homonyms.add("cores")  # A processor has those too.
    homonyms |= set(Clusters.keywords())  # The nuclei share these.
    words -= homonyms
    for path, tree in SOURCES.items():
        reads_nuclei = path.parts[:2] == ("nucleation", "nuclei")  # It is their part of the report.
        if layer_of(path) != "analyses" and str(path) not in exempt and not reads_nuclei:
            used = {getattr(node, key, None) for node in ast.walk(tree) for key in ("attr", "arg")}
            used |= {node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)}
            named = sorted(used & words)
            assert not named, f"{path} has {named}; if it means something else, add it to homonyms"


def test_built_in_analyses_take_no_reserved_name_and_none_twice():
    optional = [analysis for analysis in BUILT_IN if analysis.asked_by != "always"]
    keywords = [word for analysis in optional for word in keyword_names(analysis)]
    keywords = [word for word in keywords if word not in Clusters.keywords()]
    variables = [*column_names(optional), *(x.name for one in optional for x in one.totals)]
    outputs = {*variables, *(name for analysis in optional for name in analysis.attributes)}
    assert not set(keywords) & RESERVED_KEYWORDS and not outputs & RESERVED_OUTPUTS
    repeated = {x for names in (keywords, variables) for x in names if names.count(x) > 1}
    assert repeated == {"vacancies"}  # Two searches give this count.


def test_the_reserved_names_are_complete():
    command = typer.main.get_command(app).commands["classify"]
    flags = [flag for option in command.params for flag in (*option.opts, *option.secondary_opts)]
    keywords = {re.sub("^--", "", flag).replace("-", "_") for flag in flags if flag != "-o"}
    keywords |= {option.name for option in command.params} | set(KEYWORDS)
    keywords |= {*inspect.signature(attach).parameters, *inspect.signature(Classifier).parameters}
    ours = {word for analysis in BUILT_IN for word in keyword_names(analysis)}
    assert keywords - ours - RESERVED_KEYWORDS == {"keywords"}
    outputs = {*dir(StepResult), *(field.name for field in fields(StepResult))}
    outputs |= set(all_log_columns(["fcc"], ()))
    outputs -= {attribute for analysis in BUILT_IN for attribute in analysis.attributes}
    assert [
        x for x in outputs - RESERVED_OUTPUTS if not x.startswith(("_", *RESERVED_PREFIXES))
    ] == []


@pytest.mark.parametrize(
    ("code", "libraries"),
    [
        ("from crgw_lammps import Classifier; Classifier(['fcc'])", "ase matplotlib mpi4py rich"),
        ("import crgw_lammps.cli.main, crgw_lammps.insitu.options", "numba numpy"),
        ("import crgw_lammps.recording.log", "numba scipy"),
    ],
)
def test_no_slow_library_is_loaded_without_need(code, libraries):
    program = f"import sys; {code}; print(*{set(libraries.split())} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == []
