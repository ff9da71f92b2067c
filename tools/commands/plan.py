"""`sparsebeam plan`: what a bench can do, before anything is bought or wired."""

from contextlib import nullcontext
from typing import Annotated

import typer

from . import options
from .pattern_options import NO_PATTERNS, PatternOptions


def plan(
    bench: Annotated[
        str,
        typer.Argument(help="A preset (mock:phaser) or a bench file.", metavar="BENCH", show_default=False),
    ],
    dwells: Annotated[
        list[int] | None, typer.Option(min=1, metavar="T", help="In a frame. Repeat it to compare several.")
    ] = None,
    snr_db: Annotated[
        list[float] | None,
        typer.Option(min=-60, max=100, metavar="DB", help="At one element, by default 10. Repeatable."),
    ] = None,
    setting_ms: Annotated[
        float,
        typer.Option(min=0, metavar="MS", help="The time that a new setting takes, with the link's delay."),
    ] = 10.0,
    json_lines: options.JsonLines = False,
    patterns: PatternOptions = NO_PATTERNS,
) -> None:
    """Forecast accuracy, resolution, unambiguous sector and frame rate. No device is opened."""
    import itertools
    import json

    from ...controllers import forecast
    from ...controllers.evaluation.running import without_warnings
    from ...dsp import InputError
    from ...hal.bench_file import load_bench_file
    from ...hal.disk.files import is_bench_file
    from ..display.console import announce_compiling

    if not is_bench_file(bench):
        raise InputError(f"{bench} is no bench: give a preset or a bench file, which sparsebeam init writes")
    frames = [{"dwells": count} for count in dwells] if dwells else [{}]
    notes: dict[str, None] = {}
    for k, (level_db, overrides) in enumerate(itertools.product(snr_db or [10.0], frames)):
        with announce_compiling(), without_warnings() if k else nullcontext():
            expected = forecast(load_bench_file(bench, overrides | patterns.overrides), level_db)
        rate_hz = expected.frame_rate_hz(setting_ms / 1e3)
        if json_lines:
            print(json.dumps(vars(expected) | {"snr_db": level_db, "frame_rate_hz": rate_hz}), flush=True)
            continue
        if not k:
            print(
                f"A beam of {expected.beamwidth_deg:.1f}°, unambiguous within ±{expected.unambiguous_deg:.0f}°.\n"
                f"Simulated with its model error: sources ahead, {setting_ms:g} ms a setting.\n\n"
                "     SNR  dwells      RMSE     bound  resolves  frames/s"
            )
        angles = (expected.rmse_deg, expected.bound_deg, expected.resolution_deg)
        cells = "".join(f"{_angle(angle_deg):>10}" for angle_deg in angles)
        print(f"{level_db:5g} dB{expected.dwells:8d}{cells}{rate_hz:10.1f}", flush=True)
        if expected.rmse_deg is None:
            notes["No RMSE: the source is often missed, or seen with false ones. Try more SNR or dwells."] = (
                None
            )
        elif expected.resolution_deg is None:
            notes["Resolves nothing: two sources are not told apart at any spacing. Try more dwells."] = None
    for note in notes:
        print(note)


def _angle(angle_deg: float | None) -> str:
    return "-" if angle_deg is None else f"{angle_deg:.{2 if angle_deg < 99 else 3}g}°"
