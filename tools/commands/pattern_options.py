"""The options `--patterns`, `--pattern-axes` and `--polarisation`, which a command takes as one parameter."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

_PANEL = "Antennas"
PatternFile = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        help="The elements' patterns: a table, .npz, or an export of HFSS, CST, FEKO or NEC-2.",
        rich_help_panel=_PANEL,
    ),
]
PatternAxes = Annotated[
    str | None,
    typer.Option(
        metavar="AHEAD,UP",
        help="Of patterns in theta and phi: the file's axes that are boresight and up, as in z,y.",
        rich_help_panel=_PANEL,
    ),
]
Polarisation = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="Of the sources: vertical, horizontal, left, right, or a slant in degrees. By default it is fitted.",
        rich_help_panel=_PANEL,
    ),
]
_OPTIONS = {"patterns": PatternFile, "pattern_axes": PatternAxes, "polarisation": Polarisation}


class PatternOptions(NamedTuple):
    """The three options. Each is named as the key of a bench file's `array` that it replaces."""

    patterns: Path | None = None
    pattern_axes: str | None = None
    polarisation: str | None = None

    @property
    def overrides(self) -> dict[str, Any]:
        """For `open_bench`, which takes them for a recording too."""
        keys = {key: str(value) for key, value in self._asdict().items() if value is not None}
        return {"array": keys} if keys else {}

    @property
    def files(self) -> list[Path]:
        """Those that are read, and so must not be written."""
        if self.patterns is None:
            return []
        from ...hal.patterns import pattern_files

        return pattern_files(self.patterns)


NO_PATTERNS = PatternOptions()


def with_pattern_options(command: Callable[..., None]) -> Callable[..., None]:
    """`command`, with the three options in place of its parameter `patterns: PatternOptions`, if it has that."""
    if command.__annotations__.get("patterns") is not PatternOptions:
        return command

    @functools.wraps(command)
    def run(*arguments: Any, **options: Any) -> None:
        file, axes, polarisation = map(options.pop, _OPTIONS)
        # A worker, or the bench file that an emulator writes, may be in another folder.
        command(*arguments, patterns=PatternOptions(file and file.absolute(), axes, polarisation), **options)

    signature = inspect.signature(command)
    kept = [parameter for name, parameter in signature.parameters.items() if name != "patterns"]
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in _OPTIONS.items()
    ]
    run.__signature__ = signature.replace(parameters=[*kept, *added])  # type: ignore[attr-defined]
    run.__annotations__ = command.__annotations__ | _OPTIONS
    return run
