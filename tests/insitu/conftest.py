import os

import pytest
from insitu.jobs import bundled_build, python_build


@pytest.fixture(scope="session")
def bundled():
    return bundled_build()


@pytest.fixture(scope="session")
def with_python():
    if python_build() is None:
        reason = "the python/invoke tests need an lmp with the PYTHON package on PATH"
        if os.environ.get("CRGW_REQUIRE_PYTHON_LMP") == "1":
            pytest.fail(reason)
        pytest.skip(f"{reason} (apt-get install lammps)")
    return python_build()


@pytest.fixture(scope="session", params=["bundled", "with_python"])
def build(request):
    return request.getfixturevalue(request.param)
