"""`sparsebeam doctor`: its options, and its report."""

import itertools
import json
import sys
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from . import options
from .pattern_options import NO_PATTERNS, PatternOptions

_STYLES = {"pass": "green", "fail": "bold red", "skip": "yellow"}
_BARE_TRANSMIT = "--transmit-radar"


class Side(StrEnum):
    LEFT = "left"
    RIGHT = "right"


def doctor(
    bench: Annotated[
        str, typer.Argument(help="A bench file (.toml) or a preset (mock:phaser).", metavar="BENCH")
    ],
    side: Annotated[
        Side | None, typer.Option(help="Where the source stands, as seen from behind the array.")
    ] = None,
    compare: Annotated[
        bool,
        typer.Option(
            "--compare", help="Pause for the source to be moved straight ahead, which cancels phase errors."
        ),
    ] = False,
    transmit_dbm: Annotated[
        float | None,
        typer.Option(
            "--transmit",
            metavar="[DBM]",
            help="Turn the bench's generator on at this power, or a Phaser's own transmitter at this gain, as the "
            "source. With no power, send the bench's radar waveform instead, and check its timing.",
        ),
    ] = None,
    transmit_radar: Annotated[bool, typer.Option(_BARE_TRANSMIT, hidden=True)] = False,
    report: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Write versions, device attributes, results and one frame for a bug report, as in report.zip.",
        ),
    ] = None,
    overwrite: options.Overwrite = False,
    json_lines: options.JsonLines = False,
    emitters: options.Emitters = None,
    uncalibrated: options.Uncalibrated = False,
    seed: options.Seed = None,
    patterns: PatternOptions = NO_PATTERNS,
) -> None:
    """Check a bench, with one source 20° to 40° off centre, and say how to fix what is wrong."""
    from tempfile import TemporaryDirectory

    from rich.text import Text

    from ...controllers.doctor import diagnose
    from ...dsp import SparsebeamError
    from ...hal import LiveBench
    from ...hal.drivers import Check
    from ..display.console import announce_compiling, plain_console
    from ..outputs.bug_report import BugReport
    from ..outputs.files import keeping_results
    from .rehearsal import ready_for_tone
    from .wiring import check_calibration

    console = plain_console()
    results = []
    with announce_compiling(), ExitStack() as stack:
        evidence = None
        if report is not None:
            evidence = BugReport(report, bench, Path(stack.enter_context(TemporaryDirectory())))
        files = {"--report": None if evidence is None else evidence.paths}
        save = stack.enter_context(keeping_results(files, [bench, *patterns.files], overwrite))
        with suppress(SparsebeamError):  # the checks report a bench that is in use, or a file that is wrong
            stack.enter_context(ready_for_tone(bench, transmit_dbm))
        of_calibration: list[Check] = []

        def before_closing(opened: LiveBench) -> None:
            if opened.setup.calibration_file is not None:
                of_calibration.append(check_calibration(opened))
            if evidence is not None:
                evidence.collect(opened)

        checks = diagnose(
            bench,
            options.simulation_overrides(emitters, uncalibrated, seed) | patterns.overrides,
            side=None if side is None else "left" if side is Side.LEFT else "right",
            transmit_dbm=transmit_dbm,
            move_ahead=_wait_for_the_move if compare else None,
            transmit_radar=transmit_radar,
            before_closing=before_closing,
        )
        for check in itertools.chain(stack.enter_context(closing(checks)), of_calibration):
            results.append(check)
            if json_lines:
                fields = asdict(check)
                print(json.dumps({"check": fields.pop("name"), **fields}), flush=True)
                continue
            # Left for the terminal to wrap, so that a command in a remedy can be copied whole.
            line = Text.assemble((check.status, _STYLES[check.status]), f"  {check.name:<11} {check.finding}")
            console.print(line, soft_wrap=True)
            if check.remedy:
                console.print(f"{'':18}{check.remedy}", soft_wrap=True)
        if evidence is not None:
            print(evidence.write(results, save), file=sys.stderr)
    statuses: list[str] = [check.status for check in results]
    if not json_lines:
        passed, failed, skipped = map(statuses.count, _STYLES)
        console.print(f"\n{passed} passed, {failed} failed, {skipped} skipped")
    if "fail" in statuses:
        raise typer.Exit(1)


def with_bare_transmit_named(arguments: list[str]) -> list[str]:
    """Typer has no option whose value may be left out, so a `--transmit` with no power becomes a flag of its own."""
    following = [*arguments[1:], None]
    return [
        _BARE_TRANSMIT if argument == "--transmit" and not _is_meant_as_power(after) else argument
        for argument, after in zip(arguments, following, strict=False)
    ]


def _is_meant_as_power(word: str | None) -> bool:
    """Anything but the end, an option or a bench. A mistyped power must be refused, and not start the radar."""
    return word is not None and not word.startswith(("--", "mock:")) and not word.lower().endswith(".toml")


def _wait_for_the_move() -> None:
    from ...dsp import InputError

    print("Move the source straight ahead of the array, step away, and press Enter.", file=sys.stderr)
    if not sys.stdin.readline():
        raise InputError("--compare waits for Enter, but standard input has ended: run it in a terminal")
