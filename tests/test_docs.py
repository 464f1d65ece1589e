"""Runs every `python`, `sh` and `lammps` block of the manual, page by page.

A `text` block that follows at once is what the code must print. There, `...` stands for anything.
A `python` block whose first line is `# NAME.py` is saved under that name, for the later blocks.
"""

import doctest
import os
import re
import sys
from pathlib import Path

import pytest
from insitu.jobs import CRGW, execute

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(
    r"^```(python|sh|lammps)\n(.*?)^```(?:\n\n```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL
)
# Python blocks share their names, so each goes on from the namespace of the one before.
PYTHON = """
import contextlib, io, sys
*earlier, code = sys.argv[1:]
names = {}
with contextlib.redirect_stdout(io.StringIO()):
    exec("\\n".join(earlier), names)
exec(code, names)
"""

# What a LAMMPS fragment is appended to.
COPPER = """
units metal
lattice fcc 3.62
region box block 0 4 0 4 0 4
create_box 1 box
create_atoms 1 box
pair_style eam/alloy
pair_coeff * * Cu_mishin1.eam.alloy Cu
velocity all create 600 1
fix 1 all nve
"""


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name
)
@pytest.mark.slow
def test_the_snippets_run(page, tmp_path):
    path, python_blocks = f"{Path(CRGW).parent}{os.pathsep}{os.environ['PATH']}", []
    for language, code, expected in BLOCK.findall(page.read_text()):
        if saved := re.match(r"# (\w+\.py)\n", code):
            (tmp_path / saved[1]).write_text(code)
            continue
        if language == "python":
            python_blocks.append(code)
            command = [sys.executable, "-c", PYTHON, *python_blocks]
            assert expected or "print(" not in code, f"the manual lacks the output of:\n{code}"
        elif language == "sh":
            command = ["bash", "-ec", code]
        else:
            is_whole = re.search(r"^units\s", code, re.MULTILINE)
            (tmp_path / "in.snippet").write_text(code if is_whole else COPPER + code)
            command = [CRGW, "run", "-in", "in.snippet"]
        job = execute(command, tmp_path, PATH=path)
        assert job.returncode == 0, f"{code}\n{job.stdout[-1500:]}\n{job.stderr[-3000:]}"
        assert not expected or is_as_shown(expected, job.stdout), f"{code}\n{job.stdout}"


def is_as_shown(expected, printed):
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    return doctest.OutputChecker().check_output(expected, printed, flags)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
