"""`sparsebeam emulate`: a bench's wire protocols, served until stopped."""

import math
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from . import options
from .pattern_options import NO_PATTERNS, PatternOptions


def emulate(
    bench: Annotated[
        str,
        typer.Argument(
            help="A bench file (.toml), visa-combiner, or a driver, for its example: {drivers}.",
            metavar="BENCH",
            show_default=False,
        ),
    ],
    bench_out: Annotated[
        Path, typer.Option(metavar="FILE", help="The bench file (.toml) to write, once the ports listen.")
    ],
    instruments: Annotated[
        bool, typer.Option("--instruments", help="Add a signal generator and a turntable, for calibration.")
    ] = False,
    emitters: options.Emitters = None,
    uncalibrated: options.Uncalibrated = False,
    seed: options.Seed = None,
    patterns: PatternOptions = NO_PATTERNS,
    overwrite: options.Overwrite = False,
) -> None:
    """Serve an emulated bench on free ports of 127.0.0.1, for the real drivers to talk to."""
    from ...hal import emulators
    from ..display.console import plain_console
    from ..outputs.files import making_way

    overrides = options.simulation_overrides(emitters, uncalibrated, seed) | patterns.overrides
    with (
        suppress(KeyboardInterrupt),
        making_way(bench_out, overwrite and bench_out.resolve() != Path(bench).resolve()) as replaced,
        emulators.emulate(bench, overrides, path=bench_out, instruments=instruments) as running,
    ):
        replaced()
        console = plain_console(stderr=True)
        azimuths_deg = [source.azimuth_deg for source in running.front_end.sources]
        console.print(_banner(bench, bench_out, azimuths_deg, uncalibrated), soft_wrap=True)
        for line in _typed_lines():
            try:
                azimuths_deg = [float(word) for word in line.split()]
            except ValueError:
                azimuths_deg = [math.nan]
            if not all(map(math.isfinite, azimuths_deg)):
                console.print("That is no azimuth: type degrees, as in -25, or one for each source.")
            elif azimuths_deg:
                running.place_sources(azimuths_deg)
                console.print("Now at", ", ".join(f"{azimuth_deg:g}°" for azimuth_deg in azimuths_deg))


def _banner(bench: str, bench_out: Path, azimuths_deg: list[float], uncalibrated: bool) -> str:
    places = " and ".join(f"{azimuth_deg:g}°" for azimuth_deg in azimuths_deg)
    scene = (
        f"sources at {places}"
        if len(azimuths_deg) > 1
        else f"a source at {places}"
        if places
        else "no source"
    )
    first = f"doctor {bench_out}, and then calibrate" if uncalibrated else f"track {bench_out}"
    return (
        f"Emulating {bench} until Ctrl-C, with {scene}. In another terminal: sparsebeam {first}\n"
        "To place the sources anew, type an azimuth in degrees for each here, and press Enter. "
        "doctor and calibrate need a single one."
    )


def _typed_lines() -> Iterator[str]:
    """The lines of standard input. It never ends, since the emulator outlives its input."""
    if hasattr(signal, "SIGTTIN"):  # in the background, reading the terminal would stop the process
        signal.signal(signal.SIGTTIN, signal.SIG_IGN)
    while True:
        line = ""
        with suppress(OSError, ValueError):
            line = sys.stdin.readline() if sys.stdin else ""
        if line:
            yield line
        else:
            time.sleep(0.2)
