import os
import subprocess
from contextlib import ExitStack, contextmanager

import pytest

from sparsebeam.hal import open_bench
from sparsebeam.hal.emulators import emulate


@pytest.fixture
def opened():
    """Emulates a bench with one source, and opens it. `before` may change the emulated radio first."""
    with ExitStack() as stack:

        def make(name, before=lambda radio: None, **keys):
            scene = {"simulation": {"sources": [{"azimuth_deg": 23.4, "snr_db": 20}]}}
            emulation = stack.enter_context(emulate(name, scene | keys))
            before(emulation.radio)
            return emulation, stack.enter_context(open_bench(emulation.path))

        yield make


@pytest.fixture
def gnu_radio(tmp_path):
    """Runs a script under a real GNU Radio, and gives the process and the address that it prints."""
    python = os.environ.get("SPARSEBEAM_GNU_RADIO")
    if not python:
        pytest.skip("set SPARSEBEAM_GNU_RADIO to a Python that has GNU Radio")

    @contextmanager
    def run(*arguments):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        home = os.environ | {"HOME": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
        with subprocess.Popen([python, *map(str, arguments)], env=home, **pipes) as process:
            try:
                yield process, process.stdout.readline().strip()
            finally:
                process.kill()

    return run
