"""Standard output and standard error, which may be full, closed, or unable to show a character."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TextIO


class _GuardedStream:
    """After a failure it writes to nowhere. `is_needed`: the failure also ends the command."""

    def __init__(self, stream: TextIO, is_needed: bool) -> None:
        self.is_needed = is_needed
        self.failure: OSError | None = None
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._guarded(lambda: self._stream.write(text))
        return len(text)

    def flush(self) -> None:
        self._guarded(self._stream.flush)

    def raise_failure(self) -> None:
        from ..dsp import SparsebeamError

        if isinstance(self.failure, BrokenPipeError):
            raise self.failure
        if self.failure is not None:
            raise SparsebeamError(
                f"cannot write to standard output: {self.failure.strerror}. Make room, or send it elsewhere"
            )

    def _guarded(self, operation: Callable[[], object]) -> None:
        try:
            operation()
        except OSError as error:
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())
            self.failure = error
            if self.is_needed:
                self.raise_failure()


@contextmanager
def guarded_streams() -> Iterator[None]:
    """For the whole life of a command. A failure of standard output gets a message, and one of standard error none."""
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if hasattr(stream, "reconfigure"):  # it is None if it was closed from the start
            if stream.errors in ("strict", "surrogateescape"):  # on Windows, a file gets a legacy code page
                stream.reconfigure(errors="replace")
            setattr(sys, name, _GuardedStream(stream, is_needed=name == "stdout"))
    try:
        yield
    finally:
        if sys.stdout is not None:
            sys.stdout.flush()


@contextmanager
def outliving_the_reader() -> Iterator[None]:
    """The block runs to its end even if standard output fails. A reader that has left is no error then."""
    stream = sys.stdout
    if not isinstance(stream, _GuardedStream):
        yield
        return
    stream.is_needed = False
    yield
    stream.flush()
    if not isinstance(stream.failure, BrokenPipeError):
        stream.raise_failure()
