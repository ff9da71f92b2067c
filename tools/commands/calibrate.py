"""`sparsebeam calibrate`: its options."""

from pathlib import Path
from typing import Annotated

import typer

from . import options
from .pattern_options import PatternAxes, PatternFile, Polarisation

_REFERENCE = "The reference source"
_ROOM = "In a room with echoes"
_MORE = "Measuring more"
_LATER = "With --calibration FILE"
_FILES = "Other files"


def calibrate(
    source: Annotated[
        str | None,
        typer.Argument(
            help="A preset (mock:phaser), a bench file (.toml) or a recording (.sigmf-meta). "
            "Converting a calibration needs none.",
            metavar="SOURCE",
            show_default=False,
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the calibration here.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace files that exist.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Accept a poor fit.")] = False,
    dwells: Annotated[
        int | None,
        typer.Option(min=1, max=4096, metavar="T", help="Coded dwells in each direction: 32 on a Phaser."),
    ] = None,
    json_lines: options.JsonLines = False,
    record: options.Record = None,
    device: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The board's name or serial number, to keep with the result."),
    ] = None,
    notes: Annotated[
        list[str] | None,
        typer.Option("--note", metavar="KEY=VALUE", help="Keep this with the result too. Repeatable."),
    ] = None,
    azimuth: Annotated[
        float | None,
        typer.Option(
            metavar="DEG",
            help="Where it stands. By default boresight, or what a recording's captures say.",
            rich_help_panel=_REFERENCE,
        ),
    ] = None,
    elevation: Annotated[
        float, typer.Option(metavar="DEG", min=-90, max=90, help="Its elevation.", rich_help_panel=_REFERENCE)
    ] = 0.0,
    range_m: Annotated[
        float | None,
        typer.Option(
            metavar="R",
            help="Its distance from the array's centre, in metres. Otherwise its wave is taken as plane.",
            rich_help_panel=_REFERENCE,
        ),
    ] = None,
    wired: Annotated[
        bool,
        typer.Option(
            "--wired",
            help="It reaches every input in phase, from a splitter or a built-in noise source.",
            rich_help_panel=_REFERENCE,
        ),
    ] = False,
    coherent_dwells: Annotated[
        bool,
        typer.Option(
            "--coherent-dwells",
            help="It is a steady tone and the receiver's clock runs on. For one channel, or switched antennas.",
            rich_help_panel=_REFERENCE,
        ),
    ] = False,
    transmit: Annotated[
        float | None,
        typer.Option(
            metavar="DBM",
            help="Switch the generator on at this power, or a Phaser's own transmitter at this gain. "
            "Otherwise nothing transmits.",
            rich_help_panel=_REFERENCE,
        ),
    ] = None,
    offset_hz: Annotated[
        float | None,
        options.hertz_option(
            help="Use only the signal nearest this offset from the carrier.", rich_help_panel=_REFERENCE
        ),
    ] = None,
    states: Annotated[
        bool,
        typer.Option("--states", help="What each phase and gain state really does.", rich_help_panel=_MORE),
    ] = False,
    sweep: Annotated[
        str | None,
        typer.Option(
            metavar="FROM:TO:STEP",
            help="Turntable angles, such as -70:70:5, for coupling, positions and patterns. Resumes if interrupted.",
            rich_help_panel=_MORE,
        ),
    ] = None,
    frequencies: Annotated[
        list[str] | None,
        typer.Option(
            "--frequency",
            metavar="HZ",
            help="Measure at this carrier, or at FROM:TO:STEP. Repeatable.",
            rich_help_panel=_MORE,
        ),
    ] = None,
    radar: Annotated[
        bool, typer.Option("--radar", help="Tune as the bench's radar is tuned.", rich_help_panel=_MORE)
    ] = False,
    gate_echoes: Annotated[
        bool,
        typer.Option(
            "--gate-echoes", help="Reject what ripples over 7 or more carriers.", rich_help_panel=_ROOM
        ),
    ] = False,
    placements: Annotated[
        int | None,
        typer.Option(
            min=2,
            max=100,
            metavar="N",
            help="Ask for the source in N places, and pool them. A recording's own are pooled.",
            rich_help_panel=_ROOM,
        ),
    ] = None,
    calibration_file: Annotated[
        Path | None,
        typer.Option(
            "--calibration", metavar="FILE", help="The calibration to work on.", rich_help_panel=_LATER
        ),
    ] = None,
    check: Annotated[
        bool,
        typer.Option(
            "--check",
            help="Measure again and compare. Exits with 1 if it no longer holds.",
            rich_help_panel=_LATER,
        ),
    ] = False,
    renew: Annotated[
        bool,
        typer.Option(
            "--renew", help="Measure only the receivers, after a restart or retune.", rich_help_panel=_LATER
        ),
    ] = False,
    from_scene: Annotated[
        bool,
        typer.Option("--self", help="Follow drift on sources in unknown directions.", rich_help_panel=_LATER),
    ] = False,
    frames: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Frames for --self: 20.", rich_help_panel=_LATER)
    ] = None,
    report: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Plot all that was measured: .pdf, .png or .svg.", rich_help_panel=_FILES
        ),
    ] = None,
    touchstone: Annotated[
        Path | None,
        typer.Option(
            metavar="TABLE",
            help="Take the states from the .s2p files that this CSV names.",
            rich_help_panel=_FILES,
        ),
    ] = None,
    patterns: PatternFile = None,
    pattern_axes: PatternAxes = None,
    polarisation: Polarisation = None,
    from_adi: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER", help="Import the pickles of ADI's Phaser examples.", rich_help_panel=_FILES
        ),
    ] = None,
    to_adi: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Export to such pickles.", rich_help_panel=_FILES)
    ] = None,
    emitters: options.Emitters = None,
    uncalibrated: options.Uncalibrated = False,
    seed: options.Seed = None,
) -> None:
    """Measure an array's errors on a source in a known direction, for track --calibration."""
    given = dict(locals())
    from .calibrate_request import Request
    from .calibrate_run import run

    if not run(Request(**given)):
        raise typer.Exit(1)
