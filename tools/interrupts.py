"""How a command, or a program of your own, ends on Ctrl-C and its kin."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from .._signals import STOP_SIGNALS, handle_signals, interrupt, raise_dropped_interrupt, stop_command

__all__ = ["interrupt", "stopping_on_signals", "unwind_on_signals"]


def unwind_on_signals() -> None:
    """Being terminated or hung up on then unwinds as Ctrl-C does. A signal that is ignored stays so."""
    handle_signals(interrupt, interrupt)


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    """For the whole life of a command. No signal is lost within the block, and none disturbs the exit after it."""
    sys.unraisablehook = raise_dropped_interrupt
    handle_signals(stop_command, stop_command)
    try:
        yield
    finally:
        for number in STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
