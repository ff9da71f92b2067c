"""Arguments and options that several commands share."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

_SIMULATION = "Simulated benches"
_OUTPUTS = "Outputs"
_CLUSTER = "Workers"
_GEOMETRY = "Where the elements are (give one)"
_MOST_STEPS = 3601  # a whole turn in tenths of a degree


def hertz(text: str | float) -> float:
    """A frequency or a sample rate as people type it: 2.4e9, 2.4GHz, 433.92M or 2 MS/s."""
    from ...hal.disk.files import parse_hertz

    try:
        return parse_hertz(str(text))
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


def hertz_option(*names: str, **settings: Any) -> Any:
    """A `typer.Option` that takes what `hertz` does."""
    return typer.Option(*names, metavar="HZ", parser=hertz, **settings)


def angle_steps_deg(text: str) -> list[float]:
    """The angles of `--sweep FROM:TO:STEP`, rising."""
    return _steps("--sweep", text, float, "in degrees, such as -70:70:5")


def carriers_hz(texts: Sequence[str] | None) -> list[float]:
    """The carriers of a repeated `--frequency`. Each is one frequency, or FROM:TO:STEP."""
    return stepped("--frequency", texts, "or one frequency, such as 10GHz:10.5GHz:31.25MHz", hertz)


def stepped(
    option: str, texts: Sequence[str] | None, example: str, number: Callable[[str], float] = float
) -> list[float]:
    """The values of a repeated option, each of them one number or FROM:TO:STEP."""
    # One number is a range that ends where it starts.
    ranges = (text if ":" in text else f"{text}:{text}:1" for text in texts or ())
    return [value for text in ranges for value in _steps(option, text, number, example)]


def _steps(option: str, text: str, number: Callable[[str], float], example: str) -> list[float]:
    from ...dsp import InputError

    try:
        first, last, step = map(number, text.split(":"))
        count = math.floor(abs(last - first) / abs(step) + 1e-9) + 1
    except (ValueError, ZeroDivisionError, OverflowError, typer.BadParameter):
        raise InputError(f"{option} cannot be read: give FROM:TO:STEP {example}") from None
    if count > _MOST_STEPS:
        raise InputError(f"{option} {text} has more than {_MOST_STEPS} steps: make them larger")
    return [round(min(first, last) + k * abs(step), 9) for k in range(count)]


Source = Annotated[
    str,
    typer.Argument(
        help="A preset (mock:phaser), a bench file (.toml) or a recording (.sigmf-meta).",
        metavar="SOURCE",
        show_default=False,
    ),
]
Frames = Annotated[
    int | None,
    typer.Option(
        min=0, metavar="N", help="Stop after N frames. Otherwise, at Ctrl-C or the end of a recording."
    ),
]
JsonLines = Annotated[bool, typer.Option("--json", help="Print one JSON object a line, and nothing else.")]
Record = Annotated[
    Path | None, typer.Option(metavar="BASE", help="Also write BASE.sigmf-meta and BASE.sigmf-data.")
]
CalibrationFile = Annotated[
    Path | None,
    typer.Option(
        "--calibration",
        metavar="FILE",
        help="Apply this calibration, or 'none', in place of the source's own.",
    ),
]
RenewAt = Annotated[
    float | None,
    typer.Option(
        metavar="DEG", help="First renew the calibration's receiver phases, on a source at this azimuth."
    ),
]
Transmit = Annotated[
    bool, typer.Option("--transmit", help="Let a real bench transmit. Without it, none does.")
]
ClutterRecording = Annotated[
    Path | None,
    typer.Option(
        "--clutter", metavar="RECORDING", help="Learn the clutter from this recording of the empty scene."
    ),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace a file that is there.")]
MaxFrequency = Annotated[
    float | None,
    hertz_option("--max-frequency", help="Sense carriers up to this frequency, on an L-shaped array."),
]
Channels = Annotated[
    int | None, typer.Option(min=1, metavar="M", help="Combine a full array into M channels, in software.")
]
SourceFalseAlarm = Annotated[
    float | None,
    typer.Option(
        "--false-alarm", metavar="P", help="The chance of a false source in a frame. By default 0.001."
    ),
]
CoastTime = Annotated[
    float | None,
    typer.Option(
        "--coast-s",
        metavar="S",
        help="How long a track lasts unseen. By default 1 s, or longer if its source pulses.",
    ),
]
Dwells = Annotated[int | None, typer.Option(min=1, metavar="T", help="Dwells in a frame.")]
CsvFile = Annotated[
    Path | None,
    typer.Option(
        "--csv", metavar="FILE", help="Also write detections and tracks as CSV.", rich_help_panel=_OUTPUTS
    ),
]
Serve = Annotated[
    str | None,
    typer.Option(
        metavar="PORT",
        help="Serve KrakenSDR's CSV, XML and JSON on this port of 127.0.0.1, or on HOST:PORT.",
        rich_help_panel=_OUTPUTS,
    ),
]
ChannelStep = Annotated[
    float,
    hertz_option(
        "--channel-step", help="The frequencies that are served lie this far apart.", rich_help_panel=_OUTPUTS
    ),
]
StationName = Annotated[str, typer.Option(metavar="NAME", help="In those outputs.", rich_help_panel=_OUTPUTS)]
Coordinate = Annotated[float, typer.Option(metavar="DEG", help="Of the station.", rich_help_panel=_OUTPUTS)]
Heading = Annotated[
    float | None,
    typer.Option(
        metavar="DEG",
        help="The compass bearing of boresight. By default a recording's own, or else 0.",
        rich_help_panel=_OUTPUTS,
    ),
]
Line = Annotated[
    float | None,
    typer.Option(
        metavar="PITCH_M", help="A line, from left to right seen from behind.", rich_help_panel=_GEOMETRY
    ),
]
Ring = Annotated[
    float | None,
    typer.Option(metavar="RADIUS_M", help="A ring, clockwise from boresight.", rich_help_panel=_GEOMETRY),
]
Geometry = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="A table of x, y, z in metres, or a bench file.", rich_help_panel=_GEOMETRY
    ),
]
Workers = Annotated[
    int | None,
    typer.Option(
        min=0,
        metavar="N",
        help="Local processes: by default one a core. 0 stays in this one.",
        rich_help_panel=_CLUSTER,
    ),
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Use this dask cluster instead.", rich_help_panel=_CLUSTER),
]
Resume = Annotated[
    bool,
    typer.Option("--resume", help="Go on with an interrupted run to this output.", rich_help_panel=_CLUSTER),
]
Emitters = Annotated[
    list[float] | None,
    typer.Option(
        "--emitter",
        metavar="DEG",
        help="Replace the scene with a still source of 10 dB per element at this azimuth. Repeatable.",
        rich_help_panel=_SIMULATION,
    ),
]
Uncalibrated = Annotated[
    bool,
    typer.Option(
        "--uncalibrated",
        help="Give the board the full errors of an uncalibrated one.",
        rich_help_panel=_SIMULATION,
    ),
]
Seed = Annotated[
    int | None,
    typer.Option(
        min=0, metavar="N", help="Draw another board, and other noise.", rich_help_panel=_SIMULATION
    ),
]


def simulation_overrides(
    emitters_deg: Sequence[float] | None, uncalibrated: bool, seed: int | None
) -> dict[str, Any]:
    """The keys of a bench file that the simulation options stand for."""
    simulation: dict[str, Any] = {}
    if emitters_deg:
        simulation["sources"] = [{"azimuth_deg": azimuth_deg, "snr_db": 10.0} for azimuth_deg in emitters_deg]
    if uncalibrated:
        simulation["uncalibrated"] = True
    if seed is not None:
        simulation["seed"] = seed
    return {"simulation": simulation} if simulation else {}
