import subprocess
import sys

PROGRAM = """
import gc
import numba
from sparsebeam.dsp import AdaptiveDesigner, SblEstimator, warm_up
from sparsebeam.dsp.warm_up import warm_up_beside_the_fit

def compiled():
    kernels = [each for each in gc.get_objects() if isinstance(each, numba.core.dispatcher.Dispatcher)]
    return {(k.__name__, s) for k in kernels if "sparsebeam" in k.__module__ for s in k.signatures}

warm_up(SblEstimator(), AdaptiveDesigner())
needed = compiled()
warm_up_beside_the_fit(AdaptiveDesigner())
print(len(needed) > 20, compiled() - needed)
"""


def test_the_second_process_compiles_only_what_the_first_will_ask_for():
    assert subprocess.check_output([sys.executable, "-c", PROGRAM], text=True).strip() == "True set()"
