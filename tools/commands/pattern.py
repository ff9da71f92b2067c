"""`sparsebeam pattern`: measure a beam's pattern, beside the predicted one."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from . import beam_options, options
from .pattern_options import NO_PATTERNS, PatternOptions


def pattern(
    source: options.Source,
    steer: beam_options.Steer = None,
    elevation: beam_options.Elevation = 0.0,
    nulls: beam_options.Nulls = None,
    taper: beam_options.Taper = "uniform",
    difference: beam_options.Difference = False,
    weights_file: beam_options.WeightsFile = None,
    sweep: Annotated[
        str | None, typer.Option(metavar="FROM:TO:STEP", help="The azimuths. By default, the field of view.")
    ] = None,
    dwells: Annotated[int, typer.Option(min=1, max=4096, metavar="T", help="Dwells at each azimuth.")] = 4,
    plot: Annotated[
        Path | None,
        typer.Option("--plot", "--out", metavar="FILE", help="Write a report: .png, .svg or .pdf."),
    ] = None,
    csv_file: Annotated[
        Path | None, typer.Option("--csv", metavar="FILE", help="Write a row for each azimuth.")
    ] = None,
    overwrite: options.Overwrite = False,
    json_lines: options.JsonLines = False,
    calibration_file: options.CalibrationFile = None,
    patterns: PatternOptions = NO_PATTERNS,
    turntable: beam_options.OnTurntable = False,
    scan: Annotated[
        bool,
        typer.Option(
            "--scan", help="Sweep the beam itself past the source, with new states at each azimuth."
        ),
    ] = False,
    azimuth: beam_options.Azimuth = None,
    transmit: beam_options.Power = None,
    offset_hz: beam_options.Offset = None,
    carriers: beam_options.Carriers = None,
    emitters: options.Emitters = None,
    uncalibrated: options.Uncalibrated = False,
    seed: options.Seed = None,
) -> None:
    """Measure a beam's pattern, electronically or on the turntable."""
    from ...calibration.report import calibration_fact
    from ...controllers import measure_pattern
    from ...report import check_report, device_facts
    from ..display.beams import show_pattern
    from ..display.calibrate import Display
    from ..outputs.beam_files import pattern_table
    from ..outputs.beam_reports import pattern_report
    from ..outputs.files import keeping_results, whole
    from .beam_wiring import Stand, beam_of

    wanted = beam_of(steer, elevation, nulls, taper, difference, weights_file)
    azimuths_deg = None if sweep is None else options.angle_steps_deg(sweep)
    if plot is not None:
        check_report(plot, overwrite)
    stand = Stand(
        source,
        calibration_file,
        azimuth,
        elevation,
        transmit,
        turntable,
        emitters,
        uncalibrated,
        seed,
        patterns,
    )
    display = Display(json_lines)
    results = []
    files = {"--csv": csv_file, "--plot": plot}
    with keeping_results(files, [source, calibration_file, *patterns.files, weights_file], overwrite) as save:
        try:
            with closing(stand.benches(carriers)) as benches:
                for bench in benches:
                    setup, calibration = bench.setup, bench.calibration
                    with display.progress() as progress:
                        measured = measure_pattern(
                            bench,
                            wanted,
                            azimuths_deg,
                            turntable=turntable,
                            scan=scan,
                            source_deg=stand.source_deg,
                            dwells=dwells,
                            offset_hz=offset_hz,
                            progress=progress,
                        )
                    results.append(measured)
                    show_pattern(measured, stand.source_deg, json_lines)
        finally:  # the carriers that were finished are kept, whatever stopped the rest
            if results and csv_file is not None:
                display.say(f"Wrote {save(csv_file, whole(pattern_table(results)))}")
            if results and plot is not None:
                facts = {"Calibration": calibration_fact(calibration, calibration_file)}
                report = pattern_report(
                    results, Path(setup.name).name, facts | device_facts(setup.conditions)
                )
                display.say(f"Wrote {save(plot, report.write)}")
