import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick",
    max_examples=30,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--bench", metavar="FILE", help="Run tests/hal/test_contract.py on this bench file.")


@pytest.fixture(scope="session")
def recordings():
    """The folder of recordings that are not ours to ship. Once it is named, a missing file is a failure."""
    folder = os.environ.get("SPARSEBEAM_RECORDINGS")
    if not folder:
        pytest.skip(
            "set SPARSEBEAM_RECORDINGS to the folder of recordings (docs/results.md says where they are)"
        )
    return Path(folder)


@pytest.fixture(scope="session")
def libiio():
    try:
        import iio
    except (ImportError, OSError, AttributeError, TypeError):
        hint = "needs libiio 0.x: apt install libiio0, or brew install libiio"
        (pytest.fail if os.environ.get("SPARSEBEAM_REQUIRE_LIBRARIES") else pytest.skip)(hint)
    return iio
