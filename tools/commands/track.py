"""`sparsebeam track`: its options, and the bench and loop that they stand for."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from . import options
from .pattern_options import NO_PATTERNS, PatternOptions

_STAGES = "Stages of the loop"
_SIGNAL = "Which signal"


def track(
    source: options.Source,
    frames: options.Frames = None,
    json_lines: options.JsonLines = False,
    record: options.Record = None,
    calibration_file: options.CalibrationFile = None,
    patterns: PatternOptions = NO_PATTERNS,
    renew_at: options.RenewAt = None,
    clutter: options.ClutterRecording = None,
    clutter_frames: Annotated[
        int | None,
        typer.Option(
            "--learn-clutter",
            min=1,
            metavar="N",
            help="Learn the clutter from the first N frames, with the wanted sources off. A Phaser takes 16.",
        ),
    ] = None,
    channels: options.Channels = None,
    dwells: options.Dwells = None,
    overlap: Annotated[
        bool,
        typer.Option("--overlap", help="Compute while the next frame is taken. Results come a frame later."),
    ] = False,
    csv_file: options.CsvFile = None,
    extract: Annotated[
        Path | None,
        typer.Option(metavar="BASE", help="Write each track's beamformed signal as BASE-ID.sigmf-meta."),
    ] = None,
    serve: options.Serve = None,
    channel_step_hz: options.ChannelStep = 12.5e3,
    station: options.StationName = "sparsebeam",
    latitude: options.Coordinate = 0.0,
    longitude: options.Coordinate = 0.0,
    heading: options.Heading = None,
    emitters: options.Emitters = None,
    uncalibrated: options.Uncalibrated = False,
    seed: options.Seed = None,
    design: Annotated[
        str,
        typer.Option(help="{designers}, module:Name, or a file of Φ.", rich_help_panel=_STAGES),
    ] = "adaptive",
    estimator: Annotated[
        str,
        typer.Option(
            help="{estimators}, or module:Name.",
            rich_help_panel=_STAGES,
        ),
    ] = "sbl",
    tracker: Annotated[
        str,
        typer.Option(help="{trackers}, or module:Name.", rich_help_panel=_STAGES),
    ] = "ekf",
    prior_shape: Annotated[
        str, typer.Option("--prior", help="Round each track: gaussian or box.", rich_help_panel=_STAGES)
    ] = "gaussian",
    adaptive_grid: Annotated[
        bool,
        typer.Option("--adaptive-grid", help="Search finely round the tracks.", rich_help_panel=_STAGES),
    ] = False,
    band: Annotated[
        str,
        typer.Option(
            help="auto (each signal apart), whole, or the strongest narrow signal: strongest.",
            rich_help_panel=_SIGNAL,
        ),
    ] = "auto",
    offset_hz: Annotated[
        float | None,
        options.hertz_option(
            help="Follow the signal nearest this offset from the centre frequency.", rich_help_panel=_SIGNAL
        ),
    ] = None,
    bandwidth_hz: Annotated[
        float | None,
        options.hertz_option(help="The width to keep round that signal.", rich_help_panel=_SIGNAL),
    ] = None,
    keep_dc: Annotated[
        bool,
        typer.Option(
            "--keep-dc", help="For a source exactly on the centre frequency.", rich_help_panel=_SIGNAL
        ),
    ] = False,
    max_sources: Annotated[
        int | None,
        typer.Option(
            min=1,
            help="The most to report. By default, as many as the measurements support.",
            rich_help_panel=_SIGNAL,
        ),
    ] = None,
    false_alarm: options.SourceFalseAlarm = None,
    coast_s: options.CoastTime = None,
    coherent_dwells: Annotated[
        bool,
        typer.Option(
            "--coherent-dwells",
            help="The source is a steady tone and the receiver's clock runs on, as with switched antennas.",
            rich_help_panel=_SIGNAL,
        ),
    ] = False,
    align: Annotated[
        bool,
        typer.Option(
            "--align", help="Remove lags between channels that show in the signal.", rich_help_panel=_SIGNAL
        ),
    ] = False,
    samples: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="In a frame of a recording, or a dwell of a bench.")
    ] = None,
    line: options.Line = None,
    ring: options.Ring = None,
    geometry: options.Geometry = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Find and track the directions of sources."""
    from ...controllers import DirectionFinder, learn_clutter
    from ...dsp import BandSelector, InputError
    from ...hal import Replay
    from ...hal.foreign import Placement
    from ..display.console import plain_console
    from ..display.track import show_run
    from ..outputs.extracts import extract_files, extract_writer
    from ..outputs.files import claimed, recording
    from ..outputs.station import Station
    from .wiring import check_is_passive, open_source, served, table, through, wire

    if clutter is not None and clutter_frames is not None:
        raise InputError("--clutter and --learn-clutter are two ways to learn the clutter: give only one")
    place = Station(station, latitude, longitude, heading or 0.0)
    selector = BandSelector(
        "whole" if (clutter or clutter_frames) and band == "auto" and offset_hz is None else band,
        offset_hz=offset_hz,
        bandwidth_hz=bandwidth_hz,
        keep_dc=keep_dc,
    )
    overrides = options.simulation_overrides(emitters, uncalibrated, seed) | patterns.overrides
    if dwells is not None and channels is None:
        overrides["dwells"] = dwells
    files = {
        "--record": recording(record),
        "--csv": csv_file,
        "--extract": extract_files(extract, [*recording(record), csv_file]),
    }
    with (
        claimed(files, [source, calibration_file, *patterns.files, clutter, geometry, design], overwrite),
        ExitStack() as stack,
    ):
        bench = stack.enter_context(open_source(source, overrides, samples, Placement(line, ring, geometry)))
        check_is_passive(bench)
        chain = wire(
            stack,
            bench,
            record=record,
            calibration_file=calibration_file,
            renew_at_deg=renew_at,
            channels=channels,
            dwells=dwells,
            overwrite=overwrite,
            watch=True,
        )
        mock, replay = chain.mock, chain.replay
        if heading is None and replay is not None:
            place = replace(place, heading_deg=replay.heading_deg or 0.0, heading_at=replay.heading_at)
        if coherent_dwells and mock is not None:
            mock.steady_tones()
        learned = None
        if clutter is not None:
            empty = stack.enter_context(Replay(clutter))
            learned = learn_clutter(chain.around(empty), keep_dc=keep_dc)
        elif clutter_frames is not None:
            learned = learn_clutter(chain, clutter_frames, keep_dc=keep_dc)
            plain_console(stderr=True).print("The clutter is learned: switch the wanted sources on.")
        finder = DirectionFinder(
            chain,
            design=design,
            estimator=estimator,
            tracker=tracker,
            band=selector,
            prior_shape=prior_shape,
            adaptive_grid=adaptive_grid,
            clutter=learned,
            max_sources=max_sources,
            coherent_dwells=coherent_dwells,
            align=align,
            false_alarm=false_alarm,
            coast_s=coast_s,
        )
        outputs = served(stack, serve, place, finder, channel_step_hz) + table(
            stack, csv_file, place, overwrite
        )
        if extract is not None:
            outputs.append(stack.enter_context(extract_writer(extract, finder, keep_dc, overwrite)))
        results = through(outputs, finder.run(frames, overlap=overlap))
        truth = None if mock is None else mock.truth
        paced = serve is not None and (mock or replay) is not None
        show_run(finder, results, json_lines, truth, chain.recorder, paced=paced)
