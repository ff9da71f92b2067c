"""Terminal output that all commands share."""

from contextlib import AbstractContextManager

from rich.console import Console

from ..dsp import on_first_compile


def plain_console(*, stderr: bool = False) -> Console:
    """A console that takes no text for markup: names of files and benches are the user's."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def announce_compiling() -> AbstractContextManager[None]:
    """Say so on standard error if kernels have to be compiled within the block."""
    notice = "Compiling the numba kernels. This takes up to a minute, and happens only once."
    return on_first_compile(lambda: plain_console(stderr=True).print(notice))
