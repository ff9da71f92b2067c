"""`sparsebeam batch`: many recordings, one table."""

from pathlib import Path
from typing import Annotated, Any

import typer

from . import options
from .pattern_options import NO_PATTERNS, PatternOptions


def batch(
    recordings: Annotated[
        list[Path],
        typer.Argument(help="Recordings, or folders to search.", metavar="PATH...", show_default=False),
    ],
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The table (CSV), with a row for each recording.")
    ],
    calibration_file: options.CalibrationFile = None,
    patterns: PatternOptions = NO_PATTERNS,
    max_frequency_hz: options.MaxFrequency = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    resume: options.Resume = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Run the loop that suits each of many recordings. Exits with 1 if any could not be read."""
    from ...calibration import Calibration
    from ..cluster import pool
    from ..display.console import plain_console, with_progress
    from ..outputs.files import keeping_results, whole
    from ..outputs.tables import csv_text
    from .batch_rows import COLUMNS, Job, killed, recordings_in, summarise
    from .wiring import NO_CALIBRATION

    calibration: dict[str, Any] | None = None if calibration_file is None else {}
    if calibration_file not in (None, NO_CALIBRATION):
        calibration = Calibration.load(str(calibration_file)).to_json()
    paths = list(recordings_in(recordings))
    jobs = [Job.of(path, calibration, max_frequency_hz, patterns) for path in paths]
    with (
        keeping_results({"--out": out}, [*paths, calibration_file, *patterns.files], overwrite) as save,
        pool(
            out.with_name(f"{out.name}.journal"), resume=resume, workers=workers, scheduler=scheduler
        ) as running,
    ):
        rows = list(with_progress(running.map(summarise, jobs, lost=killed), len(jobs), "Recordings"))
        save(out, whole(csv_text(rows, COLUMNS).encode(errors="backslashreplace")))
    console = plain_console(stderr=True)
    failed = [row for row in rows if row.get("error")]
    for row in failed:
        console.print(f"error: {row['error']}", soft_wrap=True)
    console.print(
        f"{len(rows) - len(failed)} of {len(rows)} recordings were read. The table is {out}", soft_wrap=True
    )
    if failed:
        raise typer.Exit(1)
