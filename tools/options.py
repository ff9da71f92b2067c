"""Arguments and options that several commands share."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

_SIMULATION = "Simulated benches"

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
        "--calibration", metavar="FILE", help="Apply a calibration, in place of any that a recording holds."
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
