"""Terminal output that all commands share."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager

from rich.console import Console

from ..dsp import on_first_compile
from ..hal import Recorder


def plain_console(*, stderr: bool = False) -> Console:
    """A console that takes no text for markup: names of files and benches are the user's."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def announce_compiling() -> AbstractContextManager[None]:
    """Say so on standard error if kernels have to be compiled within the block."""
    notice = "Compiling the numba kernels. This takes up to a minute, and happens only once."
    return on_first_compile(lambda: plain_console(stderr=True).print(notice))


@contextmanager
def summed_up(
    console: Console, summary: Callable[[], Iterable[str]], recorder: Recorder | None
) -> Iterator[None]:
    """Print the summary of a run however it ends. Ctrl-C is an ordinary way to end it."""
    try:
        with announce_compiling():
            yield
    except KeyboardInterrupt:
        console.print("Stopped.")
    finally:
        lines = list(summary())
        if recorder is not None and recorder.frames:
            lines.append(f"Recorded {recorder.frames} frames in {recorder.paths[0]}")
        console.print("\n".join(["", *lines]), soft_wrap=not console.is_terminal)


def pacer(paced: bool) -> Callable[[float], None]:
    """A function that waits for a frame's time to come round, since a simulation would otherwise flash past."""
    due_s, last_s = time.monotonic(), 0.0

    def wait(time_s: float) -> None:
        nonlocal due_s, last_s
        if paced:
            due_s, last_s = max(due_s + time_s - last_s, time.monotonic()), time_s
            time.sleep(max(due_s - time.monotonic(), 0))

    return wait
