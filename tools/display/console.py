"""Terminal output that all commands share."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from rich.console import Console

from ..._signals import command_is_stopping
from ...dsp import SparsebeamError, on_first_compile
from ...hal import Recorder
from ...hal.devices.shutdown import close_open_devices

_LONGEST_WAIT_S = 2.0  # a recording may pause for hours


def plain_console(*, stderr: bool = False) -> Console:
    """A console that takes no text for markup: names of files and benches are the user's."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def announce_compiling() -> AbstractContextManager[None]:
    """Say so on standard error if kernels have to be compiled within the block."""
    notice = "Compiling the numba kernels. This takes up to a minute, and happens only once."
    return on_first_compile(lambda: plain_console(stderr=True).print(notice))


@contextmanager
def with_summary(
    console: Console, summary: Callable[[], Iterable[str]], recorder: Recorder | None
) -> Iterator[None]:
    """Print the summary of a run however it ends. Ctrl-C is an ordinary way to end it."""
    try:
        with announce_compiling():
            yield
    except KeyboardInterrupt:
        if command_is_stopping():  # first, since printing waits for ever on a pipe that nobody reads
            close_open_devices()
        console.print("Stopped.")
    finally:
        lines = list(summary())
        if recorder is not None and recorder.frames:
            lines.append(f"Recorded {recorder.frames} frames in {recorder.paths[0]}")
        console.print("\n".join(["", *lines]), soft_wrap=not console.is_terminal)


def pacer(paced: bool, sleep: Callable[[float], object] = time.sleep) -> Callable[[float], None]:
    """A function that waits for a frame's time to come round, since a simulation would otherwise flash past."""
    due_s = time.monotonic()
    last_s = math.inf

    def wait(time_s: float) -> None:
        nonlocal due_s, last_s
        if paced:
            due_s = max(due_s + min(time_s - last_s, _LONGEST_WAIT_S), time.monotonic())
            last_s = time_s
            sleep(max(due_s - time.monotonic(), 0))

    return wait


def with_progress(outcomes: Iterable[Any], count: int, label: str) -> Iterable[Any]:
    """A bar on a terminal, and otherwise one line."""
    from rich.progress import track

    console = plain_console(stderr=True)
    if console.is_terminal:
        return track(outcomes, label, total=count, console=console, transient=True)
    console.print(f"{label}: {count} to run", soft_wrap=True)
    return outcomes


@contextmanager
def needing(extra: str) -> Iterator[None]:
    """Name the remedy if an import within the block fails."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise SparsebeamError(f"{error.name} is not installed: pip install 'sparsebeam[{extra}]'") from error
    except ImportError as error:
        raise SparsebeamError(f"{error}. Install that library with your system's package manager") from error
