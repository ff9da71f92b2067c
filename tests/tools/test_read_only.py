import subprocess
import sys

# Root may write anywhere, so the refusal is made where numba tries each folder.
_NOWHERE_TO_WRITE = """
import tempfile
def refuse(*arguments, **options): raise PermissionError(13, "Read-only file system")
tempfile.TemporaryFile = refuse
import numpy as np
from sparsebeam.dsp.linalg import adjoint
print(adjoint(np.full((1, 1, 1), 1j)).item())
"""


def test_kernels_run_where_nothing_can_be_cached():
    run = subprocess.run([sys.executable, "-c", _NOWHERE_TO_WRITE], capture_output=True, text=True)
    assert run.stdout.strip() == "-1j"
    assert run.stderr.count("NUMBA_CACHE_DIR") == 1
