"""`sparsebeam init`: a commented bench file to start from."""

from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from . import options

if TYPE_CHECKING:
    from importlib.resources.abc import Traversable


def init(
    board: Annotated[
        str,
        typer.Argument(
            help="mock, visa-combiner, visa-range, or a driver: {drivers}.",
            metavar="BOARD",
            show_default=False,
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The bench file to write.")] = Path("bench.toml"),
    overwrite: options.Overwrite = False,
) -> None:
    """Write a commented bench file to start from."""
    from ...dsp import InputError, unknown_name
    from ...hal.disk.writing import write_whole

    board = board.lower()
    known = examples()
    if board not in known:
        raise InputError(unknown_name("board", board, known))
    if out.suffix.lower() != ".toml":
        raise InputError(f"{out} would not be known for a bench file: end its name in .toml")
    write_whole(out, known[board].read_bytes(), overwrite)
    then = (
        "Next: sparsebeam track" if board == "mock" else "Put in your addresses, and then: sparsebeam doctor"
    )
    print(f"Wrote {out}. {then} {out}")


def examples() -> dict[str, "Traversable"]:
    """Each driver's example under the driver's name, and under the file's own. The mock's stands here."""
    from ...hal.drivers import Driver, drivers_for

    drivers = drivers_for(Driver)
    by_driver = {name: driver.example for name, driver in drivers.items() if driver.example is not None}
    files = [resources.files(f"{__package__}.benches") / "mock.toml", *by_driver.values()]
    return {file.name.removesuffix(".toml"): file for file in reversed(files)} | by_driver
