"""Closing what must not stay on, even if the program forgets to."""

import atexit
import signal
import sys
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from ..protocols import DeviceError
from .link import Framing, Link, VisaSection


class ActiveInstrument(ABC):
    """An instrument that radiates or moves. It is halted on opening, after a failure, on closing and at exit.

    A subclass keeps the task that it wants done, and `_restore` starts that task, or halts if there is none.
    """

    _IF_UNREACHABLE: str  # what the user must do if it cannot be halted

    def __init__(self, kind: str, address: str, section: VisaSection) -> None:
        self._closed = False
        self.link = Link(kind, address, section, Framing(), self._identify, self._restore)
        self.link.open()
        close_at_exit(self.close)

    @abstractmethod
    def _identify(self) -> str: ...

    @abstractmethod
    def _restore(self) -> None: ...

    @abstractmethod
    def _drop_task(self) -> None: ...

    def _hand_back(self) -> None:
        """On closing, undo whatever else would hinder the next user."""
        return

    def attributes(self) -> dict[str, str]:
        return {"identity": self.link.identity}

    def close(self) -> None:
        if self._closed:
            return
        try:
            self._halt()
        except DeviceError:
            self._release()
            raise
        self._hand_back()
        self._release()  # not after Ctrl-C, which leaves the halting to be done at exit

    def _halt(self) -> None:
        self._drop_task()
        try:
            self.link.ensure(self._restore)
        except DeviceError as error:
            raise DeviceError(f"{error}. {self._IF_UNREACHABLE}") from error

    @contextmanager
    def _halted_on_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self._drop_task()
            with suppress(DeviceError):
                self.link.ensure(self._restore, within_s=0)
            raise

    def _release(self) -> None:
        self._closed = True
        atexit.unregister(self.close)
        self.link.close()


def close_at_exit(close: Callable[[], None]) -> None:
    """Have `close` called when Python exits. A signal that would end it on the spot now unwinds it instead."""
    atexit.register(close)
    if threading.current_thread() is threading.main_thread():
        for name in ("SIGTERM", "SIGHUP"):
            if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) == signal.SIG_DFL:
                signal.signal(getattr(signal, name), lambda number, _: sys.exit(128 + number))
