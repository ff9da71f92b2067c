"""`sparsebeam plot`: a run or a table of patterns as a picture, with no display."""

import json
from collections.abc import Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Annotated, Any

import typer

from . import options
from .pattern_options import NO_PATTERNS, PatternOptions

_LIVE_FRAMES = 100
_OPENING = 1000  # characters, in which a file shows what it is


def plot(
    run: Annotated[
        str,
        typer.Argument(
            help="The JSON lines or CSV of a run, a source to run now, or a table of patterns.",
            metavar="RUN",
            show_default=False,
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The picture: .png, .svg or .pdf.")],
    frames: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help=f"By default all of a file, or {_LIVE_FRAMES} of a bench."),
    ] = None,
    calibration_file: options.CalibrationFile = None,
    patterns: PatternOptions = NO_PATTERNS,
    max_frequency_hz: options.MaxFrequency = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Draw a run's detections and tracks against time, or a table's patterns."""
    from ...hal.disk.files import is_bench_file
    from ...hal.patterns import holds_patterns
    from ...hal.recording import find_recording, is_recording
    from ...report import check_report
    from ..display.console import announce_compiling
    from ..outputs.files import claimed
    from ..outputs.pattern_report import PatternSummary
    from ..outputs.pictures import Run

    check_report(out, overwrite)
    if holds_patterns(Path(run)):
        with claimed({"--out": out}, [run], overwrite):
            PatternSummary.read(run, patterns.pattern_axes).report().write(out, overwrite)
        print(f"Wrote {out}")
        return
    lines = (
        _run(run, calibration_file, max_frequency_hz, patterns)
        if is_bench_file(run) or is_recording(find_recording(run))
        else _read(Path(run))
    )
    with claimed({"--out": out}, [run, calibration_file, *patterns.files], overwrite), announce_compiling():
        drawn = Run(islice(lines, frames or (_LIVE_FRAMES if is_bench_file(run) else None)))
        facts = {} if calibration_file is None else {"Calibration": calibration_file.name}
        drawn.report(Path(run).name, facts).write(out, overwrite)
    print(f"Wrote {out}")


def _run(
    source: str, calibration_file: Path | None, max_frequency_hz: float | None, patterns: PatternOptions
) -> Iterator[Mapping[str, Any]]:
    from ..outputs.json_lines import as_dict
    from .wiring import default_loop

    with default_loop(source, calibration_file, max_frequency_hz, patterns) as loop:
        yield from map(as_dict, loop.run())


def _read(path: Path) -> Iterator[Mapping[str, Any]]:
    import logging

    from ...dsp import InputError
    from ...hal.disk.files import as_text, reading
    from ..outputs.pictures import points_of
    from ..outputs.tables import read_csv

    with reading(path), path.open("rb") as file, as_text(file) as lines:
        is_json = lines.read(_OPENING).lstrip()[:1] in ("{", "")
        lines.seek(0)
        if not is_json:
            yield from read_csv(path)
            return
        for number, text in enumerate(lines, start=1):
            try:
                if text.strip():
                    line = json.loads(text)
                    points_of(line)  # raises if the line is no frame
                    yield line
            except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
                if number == 1 or text.endswith("\n"):
                    raise InputError(
                        f"{path}, line {number}, is not a frame of results: give what --json printed"
                    ) from None
                logging.getLogger(__name__).warning("%s: the last line is cut short, and is left out", path)
