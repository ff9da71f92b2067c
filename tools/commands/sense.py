"""`sparsebeam sense`: its options, and the bench and loop that they stand for."""

from contextlib import ExitStack
from typing import Annotated

import typer

from . import options
from .pattern_options import NO_PATTERNS, PatternOptions


def sense(
    source: options.Source,
    max_frequency_hz: Annotated[
        float,
        options.hertz_option(
            "--max-frequency",
            help="The highest carrier to look for, as in 1e9.",
            show_default=False,
        ),
    ],
    min_frequency_hz: Annotated[
        float | None,
        options.hertz_option(
            "--min-frequency", help="Step across the band from here. By default, from the bench's frequency."
        ),
    ] = None,
    frames: options.Frames = None,
    json_lines: options.JsonLines = False,
    csv_file: options.CsvFile = None,
    record: options.Record = None,
    calibration_file: options.CalibrationFile = None,
    patterns: PatternOptions = NO_PATTERNS,
    kind: Annotated[str, typer.Option("--filter", help="On an L-shaped array: ekf or ukf.")] = "ekf",
    max_sources: Annotated[
        int, typer.Option(min=1, metavar="N", help="The most that the filter looks for.")
    ] = 16,
    dwells: Annotated[
        int | None,
        typer.Option(min=1, metavar="T", help="Dwells in a frame. A few settle a doubtful pairing."),
    ] = None,
    emitters: options.Emitters = None,
    uncalibrated: options.Uncalibrated = False,
    seed: options.Seed = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Find carriers and their directions across a band. Try: mock:l-array --max-frequency 1e9"""
    from ...controllers import CarrierSensor, SteppedSensor
    from ...controllers.sensing import is_for_the_filter
    from ...hal import open_bench
    from ..display.sense import show_sensing
    from ..outputs.files import claimed, recording
    from ..outputs.station import Station
    from .wiring import check_is_passive, table, through, wire

    overrides = options.simulation_overrides(emitters, uncalibrated, seed) | patterns.overrides
    if dwells is not None:
        overrides["dwells"] = dwells
    files = {"--record": recording(record), "--csv": csv_file}
    with claimed(files, [source, calibration_file, *patterns.files], overwrite), ExitStack() as stack:
        bench = stack.enter_context(open_bench(source, overrides, needs_frequency=False))
        check_is_passive(bench)
        chain = wire(stack, bench, record=record, calibration_file=calibration_file, overwrite=overwrite)
        sensor: CarrierSensor | SteppedSensor
        if min_frequency_hz is None and is_for_the_filter(chain.setup):
            sensor = CarrierSensor(chain, max_frequency_hz, kind=kind, max_sources=max_sources)
        else:
            sensor = SteppedSensor(chain, max_frequency_hz, min_frequency_hz)
        results = through(table(stack, csv_file, Station(), overwrite), sensor.run(frames))
        show_sensing(sensor, results, json_lines, chain.mock is not None, chain.recorder)
