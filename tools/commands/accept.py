"""`sparsebeam accept`: pass or fail a board against the user's limits."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from ..._signals import uninterruptible
from . import beam_options, options
from .pattern_options import NO_PATTERNS, PatternOptions


def accept(
    source: options.Source,
    limits_file: Annotated[Path, typer.Option("--limits", metavar="FILE", help="The limits, as TOML.")],
    device: Annotated[
        str | None, typer.Option(metavar="NAME", help="The board's name. By default, its serial numbers.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a report with plots: .pdf, .png or .svg.")
    ] = None,
    junit: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the verdicts as JUnit XML.")
    ] = None,
    overwrite: options.Overwrite = False,
    json_lines: options.JsonLines = False,
    calibration_file: options.CalibrationFile = None,
    patterns: PatternOptions = NO_PATTERNS,
    turntable: beam_options.OnTurntable = False,
    azimuth: beam_options.Azimuth = None,
    transmit: beam_options.Power = None,
    offset_hz: beam_options.Offset = None,
    carriers: beam_options.Carriers = None,
    emitters: options.Emitters = None,
    uncalibrated: options.Uncalibrated = False,
    seed: options.Seed = None,
) -> None:
    """Test a board's elements, beams and bearings against your limits. Exits with 1 if one is missed."""
    from ... import controllers
    from ...calibration.report import calibration_fact
    from ...dsp import AdaptiveDesigner, InputError, SblEstimator, warm_up
    from ...report import check_report
    from ..display.beams import show_acceptance
    from ..display.calibrate import Display
    from ..display.console import announce_compiling
    from ..outputs.beam_files import junit_xml
    from ..outputs.beam_reports import acceptance_report
    from ..outputs.files import keeping_results, whole
    from .beam_wiring import Stand

    limits = controllers.Limits.load(limits_file)
    if report is not None:
        check_report(report, overwrite)
    if limits.bearings is not None and transmit is not None:  # so that no kernel compiles while it transmits
        with announce_compiling():
            warm_up(SblEstimator(), AdaptiveDesigner())
    turns = turntable or bool(limits.bearings and limits.bearings.angles_deg)
    stand = Stand(
        source, calibration_file, azimuth, 0.0, transmit, turns, emitters, uncalibrated, seed, patterns
    )
    display = Display(json_lines)
    outcomes: list[controllers.Acceptance] = []
    setup = calibration = None  # of the carrier under test
    files = {"--junit": junit, "--report": report}
    with keeping_results(files, [source, limits_file, calibration_file, *patterns.files], overwrite) as save:

        @uninterruptible  # or one of them might still be that of the last board
        def write_reports() -> None:
            if junit is not None:
                display.say(f"Wrote {save(junit, whole(junit_xml(outcomes)))}")
            if report is not None:
                sheet = acceptance_report(outcomes, limits, calibration_fact(calibration, calibration_file))
                display.say(f"Wrote {save(report, sheet.write)}")

        try:
            with closing(stand.benches(carriers)) as benches:
                for bench in benches:
                    setup, calibration = bench.setup, bench.calibration
                    with display.progress() as progress:
                        outcome = controllers.accept(
                            bench,
                            limits,
                            device=device,
                            turntable=turntable,
                            source_deg=stand.source_deg,
                            offset_hz=offset_hz,
                            progress=progress,
                        )
                    outcomes.append(outcome)
                    show_acceptance(outcome, json_lines)
        except BaseException as error:
            # Only a mistake in the command leaves no report, since no board was tried then.
            if setup is not None or not isinstance(error, InputError):
                cause = str(error) if isinstance(error, Exception) else "it was interrupted"
                outcomes.append(controllers.Acceptance.unfinished(device, setup or source, cause))
            raise
        finally:
            if outcomes:
                write_reports()
    if not all(outcome.passed for outcome in outcomes):
        raise typer.Exit(1)
