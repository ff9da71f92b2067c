"""Instruments that must not stay on."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress

from ..devices.shutdown import close_at_exit, closes_device, uninterruptible
from ..protocols import DeviceError
from .link import Framing, Link, VisaSection


class ActiveInstrument(ABC):
    """An instrument that radiates or moves. It is halted on opening, after a failure, on closing and at exit.

    A subclass keeps the task that it wants done, and `_restore` starts that task, or halts if there is none.
    """

    _IF_UNREACHABLE: str  # what the user must do if it cannot be halted

    def __init__(self, kind: str, address: str, section: VisaSection, framing: Framing | None = None) -> None:
        self._closed = False
        self.link = Link(kind, address, section, framing or Framing(), self._identify, self._restore)
        self.link.open()
        close_at_exit(self)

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

    @closes_device
    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        with closing(self.link):
            self._halt()
            self._hand_back()

    @uninterruptible
    def _halt(self, within_s: float | None = None) -> None:
        self._drop_task()
        try:
            self.link.ensure(self._restore, within_s)
        except DeviceError as error:
            raise DeviceError(f"{error}. {self._IF_UNREACHABLE}") from error

    @contextmanager
    def _halted_on_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            with suppress(DeviceError):
                self._halt(within_s=0)
            raise
