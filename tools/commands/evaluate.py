"""`sparsebeam evaluate`: bearing error against the truth."""

import json
import sys
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from . import options
from .pattern_options import NO_PATTERNS, PatternOptions

_VARIED = "What to vary (repeat any of them)"
_SOURCE = "The source"
_OUTPUTS = "Outputs"


def _steps(name: str, unit: str, text: str) -> Any:
    return typer.Option(name, metavar=unit, help=f"{text} Also FROM:TO:STEP.", rich_help_panel=_VARIED)


def _varied(name: str, unit: str, text: str) -> Any:
    return typer.Option(name, metavar=unit, help=text, rich_help_panel=_VARIED)


def _output(name: str, text: str) -> Any:
    return typer.Option(name, metavar="FILE", help=text, rich_help_panel=_OUTPUTS)


def evaluate(
    source: options.Source,
    angles: Annotated[list[str] | None, _steps("--angles", "DEG", "The source's azimuth.")] = None,
    snr_db: Annotated[list[str] | None, _steps("--snr-db", "DB", "At one element.")] = None,
    powers: Annotated[
        list[str] | None,
        _steps("--transmit", "DBM", "Let the bench's generator be the source, at this power."),
    ] = None,
    carriers: Annotated[list[str] | None, _steps("--frequency", "HZ", "The carrier.")] = None,
    dwells: Annotated[list[int] | None, _varied("--dwells", "T", "In a frame.")] = None,
    channels: Annotated[
        list[int] | None, _varied("--channels", "M", "Of a mock's or a software combiner.")
    ] = None,
    designs: Annotated[list[str] | None, _varied("--design", "NAME", "One of {designers}.")] = None,
    estimators: Annotated[list[str] | None, _varied("--estimator", "NAME", "One of {estimators}.")] = None,
    trials: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Of each combination: 20, or all that were recorded."),
    ] = None,
    settle: Annotated[int, typer.Option(min=0, metavar="N", help="Frames before a trial is scored.")] = 1,
    frames: Annotated[int, typer.Option(min=1, metavar="N", help="Frames that are scored in a trial.")] = 1,
    max_error_deg: Annotated[
        float | None,
        typer.Option(metavar="DEG", help="Judge by this RMSE, and find the least level that meets it."),
    ] = None,
    calibration_file: options.CalibrationFile = None,
    patterns: PatternOptions = NO_PATTERNS,
    false_alarm: options.SourceFalseAlarm = None,
    azimuth: Annotated[
        float | None,
        typer.Option(
            metavar="DEG",
            help="Where a real one stands with the turntable at 0. By default 0.",
            rich_help_panel=_SOURCE,
        ),
    ] = None,
    elevation: Annotated[
        float | None, typer.Option(metavar="DEG", help="Its height.", rich_help_panel=_SOURCE)
    ] = None,
    offset_hz: Annotated[
        float | None,
        options.hertz_option("--offset-hz", help="Picks one of several signals.", rich_help_panel=_SOURCE),
    ] = None,
    neighbours: Annotated[
        list[float] | None,
        typer.Option(
            "--neighbour",
            metavar="DEG",
            help="Simulate an equal one this far from it. Repeatable.",
            rich_help_panel=_SOURCE,
        ),
    ] = None,
    json_lines: options.JsonLines = False,
    out: Annotated[Path | None, _output("--out", "Write all figures as one JSON document.")] = None,
    csv_file: Annotated[Path | None, _output("--csv", "Write a row for each combination.")] = None,
    report: Annotated[
        Path | None, _output("--report", "Write a report with plots: .pdf, .png or .svg.")
    ] = None,
    device: Annotated[
        str | None, typer.Option(metavar="NAME", help="The board's name in them.", rich_help_panel=_OUTPUTS)
    ] = None,
    overwrite: options.Overwrite = False,
    one_board: Annotated[
        bool,
        typer.Option(
            "--one-board", help="Keep the board from trial to trial.", rich_help_panel="Simulated benches"
        ),
    ] = False,
    uncalibrated: options.Uncalibrated = False,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    resume: options.Resume = False,
) -> None:
    """Measure bearing error against the truth: on a mock, on a turntable, or on a recording with bearings."""
    from ...dsp import InputError
    from ...hal.disk.writing import is_stream
    from ...report import check_report
    from ..display.calibrate import Display
    from ..display.console import announce_compiling
    from ..display.evaluation import as_csv, described
    from ..evaluation import evaluate as run
    from ..outputs.files import keeping_results, whole
    from .wiring import NO_CALIBRATION

    files = {"--out": out, "--csv": csv_file, "--report": report}
    kept = next((path for path in files.values() if path is not None and not is_stream(path)), None)
    if resume and kept is None:
        raise InputError(
            "--resume takes up the journal beside an output file: give the same --out, --csv or --report"
        )
    if report is not None:
        check_report(report, overwrite)
    display = Display(json_lines)
    with keeping_results(files, [source, calibration_file, *patterns.files], overwrite) as save:
        print_line = partial(print, file=sys.stdout, flush=True)  # a progress bar takes over sys.stdout
        with announce_compiling(), display.progress() as progress:
            evaluation = run(
                source,
                calibration=False if calibration_file == NO_CALIBRATION else calibration_file,
                overrides=options.simulation_overrides(None, uncalibrated, seed) | patterns.overrides,
                device=device,
                workers=workers,
                scheduler=scheduler,
                journal=kept and kept.with_name(f"{kept.name}.journal"),
                resume=resume,
                progress=progress,
                each=(lambda row: print_line(json.dumps(row.to_dict()))) if json_lines else None,
                angles_deg=options.stepped("--angles", angles, "or one angle, such as -60:60:5"),
                snr_db=options.stepped("--snr-db", snr_db, "or one level, such as -20:10:5"),
                power_dbm=options.stepped("--transmit", powers, "or one power, such as -60:-20:10"),
                carriers_hz=options.carriers_hz(carriers),
                dwells=dwells,
                channels=channels,
                designs=designs or "adaptive",
                estimators=estimators or "sbl",
                neighbours_deg=neighbours,
                source_deg=azimuth,
                elevation_deg=elevation,
                trials=trials,
                settle=settle,
                frames=frames,
                one_board=one_board,
                max_error_deg=max_error_deg,
                offset_hz=offset_hz,
                loop={"false_alarm": false_alarm},
            )
        display.say(described(evaluation))
        if out is not None:
            display.say(f"Wrote {save(out, whole(json.dumps(evaluation.to_dict(), indent=1).encode()))}")
        if csv_file is not None:
            display.say(f"Wrote {save(csv_file, whole(as_csv(evaluation)))}")
        if report is not None:
            display.say(f"Wrote {save(report, evaluation.report().write)}")
