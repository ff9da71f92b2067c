"""How a long procedure tells its caller how far it is."""

from collections.abc import Callable

Progress = Callable[[str, int, int], None]
"""Called with the step under way, how much of it is done, and of how much."""


def no_progress(step: str, done: int, total: int) -> None:
    """The `Progress` that shows nothing."""
