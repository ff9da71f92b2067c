"""Closing what must not stay on, even if the program forgets to."""

import atexit
import signal
import sys
import threading
from collections.abc import Callable


def close_at_exit(close: Callable[[], None]) -> None:
    """Have `close` called when Python exits. A signal that would end it on the spot now unwinds it instead."""
    atexit.register(close)
    if threading.current_thread() is threading.main_thread():
        for name in ("SIGTERM", "SIGHUP"):
            if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) == signal.SIG_DFL:
                signal.signal(getattr(signal, name), lambda number, _: sys.exit(128 + number))


def forget(close: Callable[[], None]) -> None:
    atexit.unregister(close)
