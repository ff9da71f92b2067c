"""`sparsebeam radar`: its options, and the bench and loop that they stand for."""

from contextlib import ExitStack
from functools import partial
from typing import Annotated

import typer

from . import options
from .pattern_options import NO_PATTERNS, PatternOptions

_METHOD = "Method"
_REFLECTOR_FRAMES = 4


def radar(
    source: options.Source,
    transmit: options.Transmit = False,
    frames: options.Frames = None,
    json_lines: options.JsonLines = False,
    csv_file: options.CsvFile = None,
    record: options.Record = None,
    calibration_file: options.CalibrationFile = None,
    patterns: PatternOptions = NO_PATTERNS,
    clutter: options.ClutterRecording = None,
    method: Annotated[
        str | None,
        typer.Option(
            help="range-doppler; samp or omp, for close targets; clutter-sbl; matched for pulses; em-sbl at a gate.",
            rich_help_panel=_METHOD,
        ),
    ] = None,
    false_alarm: Annotated[
        float,
        typer.Option(metavar="P", help="The chance of an echo in a look of noise.", rich_help_panel=_METHOD),
    ] = 1e-3,
    compression: Annotated[
        float,
        typer.Option(
            metavar="SHARE", help="Of the samples to keep, for pulses and at a gate.", rich_help_panel=_METHOD
        ),
    ] = 0.5,
    targets: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Their count, for omp and samp.", rich_help_panel=_METHOD),
    ] = None,
    keep_static: Annotated[
        bool, typer.Option("--keep-static", help="Also track what stands still.", rich_help_panel=_METHOD)
    ] = False,
    reflector: Annotated[
        tuple[float, float] | None,
        typer.Option(
            metavar="RANGE_M DEG",
            help="Do not track: measure the transmitters' phases from a reflector at this range and azimuth.",
            rich_help_panel=_METHOD,
        ),
    ] = None,
    uncalibrated: options.Uncalibrated = False,
    seed: options.Seed = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Track range and range rate, and angle where the bench gives one. Try: mock:phaser"""
    from ...controllers import Radar
    from ...hal import Replay, open_radar
    from ..display.radar import show_radar, show_transmitters
    from ..outputs.files import claimed, recording
    from ..outputs.station import Station
    from .rehearsal import ready_for_radar
    from .wiring import table, through, wire

    overrides = options.simulation_overrides(None, uncalibrated, seed) | patterns.overrides
    loop_on = partial(
        Radar,
        method=method,
        false_alarm=false_alarm,
        compression=compression,
        targets=targets,
        keep_static=keep_static,
    )
    files = {"--record": recording(record), "--csv": csv_file}
    with (
        claimed(files, [source, calibration_file, *patterns.files, clutter], overwrite),
        ExitStack() as stack,
    ):
        stack.enter_context(ready_for_radar(source, transmit, loop_on))
        bench = stack.enter_context(open_radar(source, overrides, transmit=transmit))
        chain = wire(stack, bench, record=record, calibration_file=calibration_file, overwrite=overwrite)
        targets_simulated = None if chain.mock is None else chain.mock.front_end.reflectors.targets
        loop = loop_on(chain)
        if reflector is not None:
            show_transmitters(loop.measure_transmitters(*reflector, frames or _REFLECTOR_FRAMES), json_lines)
            return
        if clutter is not None:
            empty = stack.enter_context(Replay(clutter))
            loop.learn(chain.around(empty))
        results = through(table(stack, csv_file, Station(), overwrite), loop.run(frames))
        show_radar(loop, results, json_lines, targets_simulated, chain.recorder)
