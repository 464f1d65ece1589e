"""Runs every `python`, `sh` and `lammps` block of the manual, page by page."""

import os
import re
import sys
from pathlib import Path

import pytest
from insitu.jobs import CRGW, execute

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(python|sh|lammps)\n(.*?)^```", re.MULTILINE | re.DOTALL)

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
def test_the_snippets_run(page, tmp_path):
    blocks = BLOCK.findall(page.read_text())
    program = "\n".join(code for language, code in blocks if language == "python")
    path = f"{Path(CRGW).parent}{os.pathsep}{os.environ['PATH']}"
    for language, code in blocks:
        if language == "python" and program:  # They share names, so they run as one.
            job, program = execute([sys.executable, "-c", program], tmp_path, PATH=path), ""
        elif language == "sh":
            job = execute(["bash", "-ec", code], tmp_path, PATH=path)
        elif language == "lammps":
            is_whole = re.search(r"^units\s", code, re.MULTILINE)
            (tmp_path / "in.snippet").write_text(code if is_whole else COPPER + code)
            job = execute([CRGW, "run", "-in", "in.snippet"], tmp_path, PATH=path)
        assert job.returncode == 0, f"{code}\n{job.stdout[-1500:]}\n{job.stderr[-3000:]}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target
