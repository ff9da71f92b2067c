"""The option `--driver`, which every command that reads a bench file takes."""

import functools
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

_OwnDrivers = Annotated[
    list[str] | None,
    typer.Option(
        "--driver",
        metavar="MODULE:CLASS",
        help="A combiner or driver of your own, as in my_board:Shifters, for the bench file to name. Repeatable.",
    ),
]


def with_own_drivers(command: Callable[..., None]) -> Callable[..., None]:
    """`command`, with `--driver` as its last option."""

    @functools.wraps(command)
    def run(*arguments: Any, own_drivers: list[str] | None = None, **options: Any) -> None:
        for reference in own_drivers or ():
            _add(reference)
        command(*arguments, **options)

    signature = inspect.signature(command)
    option = inspect.Parameter(
        "own_drivers", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=_OwnDrivers
    )
    run.__signature__ = signature.replace(parameters=[*signature.parameters.values(), option])  # type: ignore[attr-defined]
    run.__annotations__ = {**command.__annotations__, option.name: option.annotation}
    return run


def _add(reference: str) -> None:
    from ...dsp import InputError
    from ...hal import add_driver
    from ...registry import DRIVERS

    path, colon, name = reference.rpartition(":")
    if not (path and colon and name):
        raise InputError(
            f"--driver takes a module and a class, as in my_board:Shifters, and not {reference!r}"
        )
    folder, module = (Path(path).parent, Path(path).stem) if path.endswith(".py") else (Path(), path)
    sys.path.append(str(folder.resolve()))  # last, so that a stray numpy.py there shadows nothing
    add_driver(DRIVERS.resolve(f"{module}:{name}"))
