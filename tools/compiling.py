"""Sharing the first start's compiling with a second core.

Numba compiles on one thread, but looks on the disk before each kernel. So a second process starts on the
kernels that the first will need last, and the first then finds them ready.
"""

import gc
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from ..dsp import AdaptiveDesigner, on_first_compile
from ..dsp.warm_up import warm_up_beside_the_fit


@contextmanager
def with_a_second_core(designs: bool) -> Iterator[None]:
    """Start that process if anything has to be compiled within the block. `designs`: the bench has a combiner."""
    with ExitStack() as stack:

        def start() -> None:
            if (os.cpu_count() or 1) < 2:
                return
            command = [sys.executable, "-P", "-m", __name__, *(["designs"] if designs else [])]
            quiet = subprocess.DEVNULL  # whatever goes wrong there, this process meets it too
            process = stack.enter_context(subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet))
            stack.callback(process.terminate)

        with on_first_compile(start):
            yield


if __name__ == "__main__":
    gc.disable()  # compiling makes millions of objects and little garbage
    warm_up_beside_the_fit(AdaptiveDesigner() if "designs" in sys.argv else None)
