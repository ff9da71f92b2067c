"""The exception for mistakes that the user can put right."""

from collections.abc import Iterable
from difflib import get_close_matches


class SparsebeamError(Exception):
    """A failure whose message names the cause and the next step. The command line prints it plainly."""


class InputError(SparsebeamError, ValueError):
    """A file, option or argument that cannot be used as given."""


def unknown_name(kind: str, name: str, known: Iterable[str]) -> str:
    """Say that `name` is no `kind`, and offer the nearest of `known`, or else all of them."""
    choices = sorted(known)
    nearest = get_close_matches(name.lower(), choices, n=1)
    advice = f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(choices)}"
    return f"unknown {kind} {name!r}: {advice}"
