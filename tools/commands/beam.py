"""`sparsebeam beam`: form a beam, and hold it or follow a track."""

from contextlib import ExitStack
from typing import Annotated

import typer

from . import beam_options, options
from .pattern_options import NO_PATTERNS, PatternOptions


def beam(
    source: options.Source,
    steer: beam_options.Steer = None,
    elevation: beam_options.Elevation = 0.0,
    nulls: beam_options.Nulls = None,
    taper: beam_options.Taper = "uniform",
    difference: beam_options.Difference = False,
    weights_file: beam_options.WeightsFile = None,
    follow: Annotated[
        bool, typer.Option("--follow", help="Point at the oldest track, with nulls on the others.")
    ] = False,
    track_id: Annotated[
        int | None, typer.Option("--track", min=1, metavar="ID", help="Follow this track instead.")
    ] = None,
    frames: options.Frames = None,
    json_lines: options.JsonLines = False,
    record: options.Record = None,
    calibration_file: options.CalibrationFile = None,
    patterns: PatternOptions = NO_PATTERNS,
    emitters: options.Emitters = None,
    uncalibrated: options.Uncalibrated = False,
    seed: options.Seed = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Steer, taper and null a beam, and hold it. Try: mock:phaser --steer 20 --null -24"""
    from ...controllers import Beamformer
    from ...hal import open_bench
    from ..display.beams import show_beam
    from ..outputs.files import claimed, recording
    from .beam_wiring import beam_of
    from .wiring import wire

    wanted = beam_of(steer, elevation, nulls, taper, difference, weights_file)
    files = {"--record": recording(record)}
    with (
        claimed(files, [source, calibration_file, *patterns.files, weights_file], overwrite),
        ExitStack() as stack,
    ):
        overrides = options.simulation_overrides(emitters, uncalibrated, seed) | patterns.overrides
        bench = stack.enter_context(open_bench(source, overrides))
        chain = wire(stack, bench, record=record, calibration_file=calibration_file, overwrite=overwrite)
        former = Beamformer(chain, wanted)
        results = former.follow(track_id, frames) if follow or track_id else former.run(frames)
        endless_mock = frames is None and chain.mock is not None
        show_beam(former, results, json_lines, chain.recorder, paced=endless_mock)
