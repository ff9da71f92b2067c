"""`sparsebeam compare`: many calibrations side by side, with outliers named."""

from pathlib import Path
from typing import Annotated

import typer

from . import options


def compare(
    files: Annotated[
        list[Path],
        typer.Argument(
            help="Calibration files, or folders of them.", metavar="CALIBRATION...", show_default=False
        ),
    ],
    against: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="A golden calibration, or 'median', or each board's own 'first'."),
    ] = None,
    by: Annotated[
        str | None,
        typer.Option(metavar="KEY", help="Follow 'time', or a note or a sensor such as temperature_c."),
    ] = None,
    frequency_hz: Annotated[
        float | None, options.hertz_option("--frequency", help="The carrier. By default, the middle one.")
    ] = None,
    max_phase_deg: Annotated[
        float | None,
        typer.Option(metavar="DEG", help="Your limit on an element. Exits with 1 on any outlier."),
    ] = None,
    max_gain_db: Annotated[float | None, typer.Option(metavar="DB", help="Likewise for gain.")] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a report: .pdf, .png or .svg.")
    ] = None,
    csv_file: Annotated[
        Path | None, typer.Option("--csv", metavar="FILE", help="Write a row for each element of each.")
    ] = None,
    overwrite: options.Overwrite = False,
    json_lines: options.JsonLines = False,
) -> None:
    """Compare boards with one another, or one board over time or temperature, and name the outliers."""
    from ... import calibration
    from ...hal.disk.writing import write_whole
    from ...report import check_report
    from ..display.comparison import comparison_table, show_comparison
    from ..display.console import plain_console
    from ..outputs.files import claimed

    if report is not None:
        check_report(report, overwrite)
    comparison = calibration.compare(
        files, against, by=by, frequency_hz=frequency_hz, max_phase_deg=max_phase_deg, max_gain_db=max_gain_db
    )
    with claimed({"--csv": csv_file, "--report": report}, [row.name for row in comparison.rows], overwrite):
        if csv_file is not None:
            write_whole(csv_file, comparison_table(comparison), overwrite)
        if report is not None:
            calibration.write_report(comparison, report, overwrite=overwrite)
    show_comparison(comparison, json_lines)
    for path in filter(None, (csv_file, report)):
        plain_console(stderr=json_lines).print(f"Wrote {path}", soft_wrap=True)
    if comparison.passed is False:
        raise typer.Exit(1)
