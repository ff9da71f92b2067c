import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile(
    "quick",
    max_examples=30,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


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
def synthetic(recordings):
    """The recordings from another generator, which are not published."""
    folder = recordings / "synthetic"
    if not folder.is_dir() and not os.environ.get("SPARSEBEAM_REQUIRE_LIBRARIES"):
        pytest.skip("the folder of recordings has no `synthetic`")
    return folder
