"""The options of `sparsebeam view`."""

import os
import re
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from ..commands import options
from ..commands.pattern_options import NO_PATTERNS, PatternOptions

_LEAST_PIXELS = 480
_MOST_PIXELS = 8192


def view(
    source: options.Source,
    frames: options.Frames = None,
    screenshot: Annotated[
        Path | None,
        typer.Option(metavar="FILE.png", help="After --frames, save a picture and exit. Needs no display."),
    ] = None,
    size: Annotated[
        str | None,
        typer.Option(metavar="WxH", help="Of the window, in pixels. By default it suits the screen."),
    ] = None,
    record: options.Record = None,
    calibration_file: options.CalibrationFile = None,
    patterns: PatternOptions = NO_PATTERNS,
    radar: Annotated[bool, typer.Option("--radar", help="Run the bench as a radar.")] = False,
    transmit: options.Transmit = False,
    max_frequency_hz: options.MaxFrequency = None,
    channels: options.Channels = None,
    dwells: options.Dwells = None,
    estimator: Annotated[str, typer.Option(help="To start with: {estimators}.")] = "sbl",
    false_alarm: options.SourceFalseAlarm = None,
    coast_s: options.CoastTime = None,
    overwrite: options.Overwrite = False,
    emitters: options.Emitters = None,
    uncalibrated: options.Uncalibrated = False,
    seed: options.Seed = None,
) -> None:
    """Watch and steer the loop in a window."""
    from ...dsp import InputError, SparsebeamError
    from ...hal import open_bench, open_radar
    from ...hal.disk.writing import write_whole
    from ..commands.rehearsal import ready_for_radar
    from ..commands.wiring import calibration_for
    from ..display.console import announce_compiling, needing
    from ..outputs.files import claimed, recording
    from .session import Session, Settings
    from .startup import start_qt

    if transmit and not radar:
        raise InputError("only a radar transmits: add --radar, or leave out --transmit")
    pixels = None if size is None else _pixels(size)
    if screenshot is not None:
        if not frames or screenshot.suffix.lower() != ".png":
            raise InputError("a screenshot needs --frames N, and a name that ends in .png")
        os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    elif sys.platform == "linux" and not any(
        map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))
    ):
        raise InputError("there is no display: add --frames N --screenshot FILE.png, or use sparsebeam track")
    app = start_qt()
    with needing("gui"):
        from .window import show

    overrides = options.simulation_overrides(emitters, uncalibrated, seed) | patterns.overrides
    if dwells is not None and channels is None:
        overrides["dwells"] = dwells
    files = {"--record": recording(record), "--screenshot": screenshot}
    with (
        claimed(files, [source, calibration_file, *patterns.files], overwrite),
        announce_compiling(),
        ExitStack() as stack,
    ):
        if radar:
            stack.enter_context(ready_for_radar(source, transmit))
            bench = stack.enter_context(open_radar(source, overrides, transmit=transmit))
        else:
            bench = stack.enter_context(
                open_bench(source, overrides, needs_frequency=max_frequency_hz is None)
            )
        settings = Settings(
            estimator=estimator,
            channels=channels,
            dwells=dwells or 8,
            max_frequency_hz=max_frequency_hz,
            false_alarm=false_alarm,
            coast_s=coast_s,
        )
        calibration = calibration_for(bench, calibration_file)
        session = Session(
            bench,
            settings,
            calibration,
            record=record,
            overwrite=overwrite,
            frames=frames,
            paced=screenshot is None,
        )
        stack.callback(session.close)
        png = show(app, session, until_done=frames is not None, size=pixels)
        if screenshot is not None:
            write_whole(screenshot, png, overwrite)
    if session.failure is not None:
        raise SparsebeamError(session.failure)


def _pixels(size: str) -> tuple[int, int]:
    from ...dsp import InputError

    sides = re.fullmatch(r"([0-9]{1,5})x([0-9]{1,5})", size.lower())
    if sides is None or not all(_LEAST_PIXELS <= int(side) <= _MOST_PIXELS for side in sides.groups()):
        raise InputError(
            f"--size is {size!r}: give {_LEAST_PIXELS} to {_MOST_PIXELS} pixels each way, as in 1366x768"
        )
    return int(sides[1]), int(sides[2])
