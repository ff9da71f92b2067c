from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import numpy as np
import pytest
import scipy.linalg  # noqa: F401 (it loads the second BLAS)
from threadpoolctl import threadpool_info, threadpool_limits

from sparsebeam.controllers import DirectionFinder
from sparsebeam.dsp import ArrayModel, Estimate
from sparsebeam.dsp.threads import blas_threads_for
from sparsebeam.hal import Samples
from support import gaussian


def threads():
    """Of NumPy's and SciPy's BLAS. A peer in another test may load a further one, built for a single thread."""
    return {each["num_threads"] for each in threadpool_info() if "scipy_openblas" in each["filepath"]}


@pytest.fixture(autouse=True)
def callers_threads():
    if not threads():
        pytest.skip("NumPy and SciPy are not those with OpenBLAS in their wheels")
    with threadpool_limits(2, "blas"):
        yield


@pytest.mark.parametrize(("elements", "within"), [(8, 2), (32, 1)])
def test_only_a_large_arrays_frame_limits_blas_and_only_while_it_is_computed(elements, within):
    seen = []

    class Spy:
        def estimate(self, observation, manifold, prior=None):
            seen.append(threads())
            return Estimate()

    samples = gaussian(np.random.default_rng(0), elements, 128)
    bench = Samples(samples, ArrayModel.line(elements, 0.15), 1e9, 1e6, frame_samples=64)
    assert [threads() for _ in DirectionFinder(bench, estimator=Spy()).run()] == [{2}, {2}]
    assert seen == [{within}, {within}]


def test_the_callers_threads_return_after_loops_that_overlap_and_fail():
    both_inside = Barrier(2, timeout=60)

    def work():
        with blas_threads_for(100):
            both_inside.wait()
            raise ZeroDivisionError

    with ThreadPoolExecutor(2) as pool:
        futures = [pool.submit(work) for _ in range(2)]
    assert all(isinstance(future.exception(), ZeroDivisionError) for future in futures)
    assert threads() == {2}
