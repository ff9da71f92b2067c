"""A compiled kernel is used again, but never after a change to a file that it uses."""

import importlib
import sys

import pytest

FILES = {
    "__init__.py": "",
    "unused.py": "",
    "constants.py": "STEP = 1\n",
    "inner/__init__.py": "",
    "inner/add.py": (
        "from sparsebeam.dsp._numba import kernel\n"
        "from ..constants import (\n    STEP,\n)\n"
        "@kernel\n"
        "def add(x): return x + STEP\n"
    ),
    "outer.py": (
        "from sparsebeam.dsp._numba import kernel\n"
        "from .inner import add\n"
        "@kernel\n"
        "def twice(x): return 2 * add.add(x)\n"
    ),
}


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Import the package anew, as a new process would. Gives `twice(1)`, and whether it came from the cache."""
    for name, text in FILES.items():
        (tmp_path / "kernels" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "kernels" / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)

    def run():
        twice = importlib.import_module("kernels.outer").twice
        value = twice(1)
        for name in [name for name in sys.modules if name.partition(".")[0] == "kernels"]:
            del sys.modules[name]
        return value, bool(twice.stats.cache_hits)

    return run


def test_a_kernel_follows_a_constant_two_imports_away(start, tmp_path):
    assert start() == (4, False)
    (tmp_path / "kernels/unused.py").write_text("OTHER = 2\n")
    assert start() == (4, True)
    (tmp_path / "kernels/constants.py").write_text("STEP = 100\n")
    assert start() == (202, False)
    assert start() == (202, True)
    assert len(list(tmp_path.rglob("outer.twice*.nbc"))) <= 1  # none there if NUMBA_CACHE_DIR is set
