import ast
import os
import subprocess
import sys
from pathlib import Path

import pytest

import crgw_lammps

PACKAGE = Path(crgw_lammps.__file__).parent
LAYERS = ["errors", "compiled", "simd", "vectors", "metric", "formats", "references", "domain"]
LAYERS += ["classify", "files", "insitu", "cli"]


def test_imports_go_one_way():
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        layer = path.relative_to(PACKAGE).with_suffix("").parts[0]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("crgw_lammps."):
                assert LAYERS.index(node.module.split(".")[1]) <= LAYERS.index(layer), path


def test_classifying_loads_no_library_that_it_does_not_need():
    program = (
        "import sys; from crgw_lammps import Classifier; Classifier(['fcc']);"
        "print(*{'ase', 'matplotlib', 'mpi4py', 'rich'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == []


@pytest.mark.parametrize("is_writable", [True, False])
def test_processes_that_start_together_compile_once(tmp_path, is_writable):
    program = (
        "import numpy as np; from crgw_lammps.domain.cells import _widen;"
        "_widen(np.zeros((2, 3)), np.ones((1, 3)))"
    )
    (tmp_path / "file").touch()
    wish = tmp_path / ("wish" if is_writable else "file/wish")
    environment = {
        "CRGW_CACHE_DIR": str(wish),
        "XDG_CACHE_HOME": str(tmp_path),
        "NUMBA_CACHE_DIR": "",
    }
    jobs = [
        subprocess.Popen(
            [sys.executable, "-c", program],
            env=os.environ | environment,
            stderr=subprocess.PIPE,
            text=True,
        )
        for _ in range(3)
    ]
    messages = "".join(job.communicate(timeout=120)[1] for job in jobs)
    assert [job.returncode for job in jobs] == [0, 0, 0]
    assert messages.count("compiling kernels") == 1
    assert list((wish if is_writable else tmp_path / "crgw_lammps").rglob("*.nbc"))
