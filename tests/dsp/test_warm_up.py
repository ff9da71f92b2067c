import subprocess
import sys

# A kernel that is loaded from the cache does not load those that it calls, so the fit's top one runs as Python.
PROGRAM = """
import gc
import numba
from sparsebeam.dsp import AdaptiveDesigner, SblEstimator, warm_up
from sparsebeam.dsp.fitting import fit
from sparsebeam.dsp.warm_up import warm_up_beside_the_fit

def compiled():
    kernels = [each for each in gc.get_objects() if isinstance(each, numba.core.dispatcher.Dispatcher)]
    return {(k.__name__, s) for k in kernels if "sparsebeam" in k.__module__ for s in k.signatures}

fit.refine = problem.refine.py_func
warm_up(SblEstimator(), AdaptiveDesigner())
needed = compiled()
warm_up_beside_the_fit(AdaptiveDesigner())
print(len(needed) > 30, compiled() - needed)
"""


def test_the_second_process_compiles_only_what_the_first_will_ask_for():
    assert subprocess.check_output([sys.executable, "-c", PROGRAM], text=True).strip() == "True set()"
