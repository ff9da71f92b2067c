"""Keeping BLAS on one thread while a large array's frame is worked on.

NumPy and SciPy each bring a BLAS, whose threads spin for a while after every call. A frame goes back and forth
between the two, so their threads fight for the cores, and it takes several times as long as on one thread.
"""

import functools
import threading
from contextlib import AbstractContextManager, ExitStack, nullcontext
from importlib import import_module

from threadpoolctl import ThreadpoolController

_MOST_SMALL_ELEMENTS = 16  # the threads do so few no harm, and are left alone


class _OneThread:
    """The limit holds for the whole process. So the first to enter sets it, and the last to leave lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside = 0
        self._limit = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._limit.enter_context(_libraries().limit(limits=1))
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._limit.close()


_ONE_THREAD = _OneThread()


def blas_threads_for(elements: int) -> AbstractContextManager[None]:
    """Within this, BLAS has the threads that suit an array of so many `elements`. The caller's return after it."""
    return _ONE_THREAD if elements > _MOST_SMALL_ELEMENTS else nullcontext()


@functools.cache
def _libraries() -> ThreadpoolController:
    import_module("scipy.linalg")  # only a BLAS that is loaded can be found
    return ThreadpoolController().select(user_api="blas")
