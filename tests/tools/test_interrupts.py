"""An interrupt must unwind cleanly at any moment, also while numba hands over a result."""

import signal
import subprocess
import sys

import pytest

INTERRUPTED = """
import signal, time
import numpy as np
from sparsebeam.dsp import ArrayModel, Dwell, Manifold, Observation, unit_vector
from sparsebeam.dsp.fitting.fit import fit_scene
from sparsebeam.dsp.fitting.problem import Problem
from sparsebeam.dsp.fitting.scene import plane_waves
from sparsebeam.tools.interrupts import interrupt

rng = np.random.default_rng(0)
dwell = Dwell(np.eye(4, dtype=complex), rng.standard_normal((4, 128)).view(complex))
problem = Problem.of(Observation.from_dwells([dwell]), Manifold(ArrayModel.line(4, 0.15), 1e9))
scene = plane_waves(unit_vector([20.0]), np.ones(1), 1.0, 1)
fit_scene(problem, scene)
signal.signal(signal.SIGALRM, interrupt)
for delay_s in rng.uniform(1e-4, 1e-3, 200):
    try:
        signal.setitimer(signal.ITIMER_REAL, delay_s)
        while True:
            fit_scene(problem, scene)
    except KeyboardInterrupt:
        print("stopped")
"""


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs an interval timer")
def test_an_interrupt_in_the_midst_of_a_kernels_call_is_no_crash():
    run = subprocess.run(
        [sys.executable, "-c", INTERRUPTED], capture_output=True, text=True, timeout=300, check=False
    )
    assert (run.returncode, run.stderr) == (0, "")
    assert run.stdout.count("stopped") == 200


SIGNALLED_WHERE_PYTHON_DROPS_EXCEPTIONS = """
import contextlib, signal, sys
from llvmlite.binding import ExecutionEngine
from sparsebeam.dsp._numba import numba
from sparsebeam.hal import open_bench
from sparsebeam.tools.interrupts import stopping_on_signals

find = ExecutionEngine._find_module_ptr  # its callbacks from C call this
def from_llvm(*arguments):
    signal.raise_signal(signal.SIGTERM)
    return find(*arguments)

def compiling():
    ExecutionEngine._find_module_ptr = from_llvm
    numba.njit(lambda: 1)()

class Finalised:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)

def swallowed():
    with contextlib.suppress(BaseException):
        signal.raise_signal(signal.SIGTERM)
    open_bench("mock:fmcomms5").acquire()

signal.signal(signal.SIGTERM, signal.SIG_DFL)
with stopping_on_signals():
    for step in (swallowed, Finalised, compiling):
        try:
            step()
            print("went on")
        except KeyboardInterrupt:
            print("stopped")
"""


def test_a_signal_is_not_lost_in_llvm_in_a_finaliser_or_in_a_library_that_swallows_it():
    command = [sys.executable, "-c", SIGNALLED_WHERE_PYTHON_DROPS_EXCEPTIONS]
    run = subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)
    assert (run.stdout.split(), run.stderr) == (["stopped"] * 3, "")
