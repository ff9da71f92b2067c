"""What `sparsebeam calibrate` does with its options."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from ... import calibration as procedures
from ...calibration import AdiCalibration, Calibration, Placement, write_report
from ...dsp import BandSelector, InputError
from ...hal import Bench, MockBench, Recorder, Replay, Setup, open_bench
from ...hal.bench_file import load_bench_file
from ...hal.disk.files import is_bench_file
from ..display.calibrate import Display
from ..display.console import announce_compiling
from ..outputs.files import Write, keeping_results, recording
from .calibrate_request import Request, refuse_early
from .calibrate_scene import guided, stage
from .rehearsal import ready_for_tone


def run(request: Request) -> bool:
    """False if a check finds that the calibration no longer holds."""
    refuse_early(request)
    with keeping_results(request.outputs, request.inputs, request.overwrite, request.updated) as save:
        return _run(request, save)


def _run(request: Request, save: Callable[[Path, Write], Path]) -> bool:
    display = Display(request.json_lines)
    notes = request.parsed_notes
    holds = True
    given = None if request.calibration_file is None else Calibration.load(request.calibration_file)
    if request.from_adi is not None:
        result = _imported(request.from_adi, request.source)
    elif request.source is None:
        assert given is not None
        result = given
    elif request.job == "a sweep":
        with ready_for_tone(request.source, request.transmit):
            result = _swept(request, request.source, display)
    else:
        with ready_for_tone(request.source, request.transmit):
            result, holds = _measured(request, request.source, given, display)

    result = result.labelled(request.device, notes)
    # The measurement is safe on disk before anything else can fail.
    out = request.out and save(request.out, lambda path, over: result.save(path, overwrite=over))
    if request.journal is not None:
        request.journal.unlink(missing_ok=True)
    if not request.check:
        display.calibration(result, out, "radar" if request.radar else "track")
    if request.report is not None:
        report = save(request.report, lambda path, over: write_report(result, path, overwrite=over))
        display.say(f"Wrote {report}")
    if request.to_adi is not None:
        AdiCalibration.of(result).save(request.to_adi, overwrite=request.overwrite)
        display.say(f"Wrote ADI's pickles to {request.to_adi}")
    return holds


def _imported(folder: Path, source: str | None) -> Calibration:
    """A bench file lends its geometry. Its devices are not opened."""
    files = AdiCalibration.load(folder)
    if source is None:
        return files.calibration()
    if not is_bench_file(source):
        with Replay(source) as replay:
            return files.calibration(replay.setup.array, replay.setup.frequency_hz)
    bench = load_bench_file(source)
    return files.calibration(bench.array.model(), bench.frequency_hz)


def _measured(
    request: Request, source: str, given: Calibration | None, display: Display
) -> tuple[Calibration, bool]:
    azimuth_deg, overrides = stage(request, source, display)
    with ExitStack() as stack:
        bench: Bench = stack.enter_context(open_bench(source, overrides))
        if isinstance(bench, Replay) and (request.record or request.dwells):
            raise InputError(
                f"{source} is recorded already, and all of it is used: leave out --record and --dwells"
            )
        if request.job.startswith("--") and (given := given or Calibration.stored_in(bench)) is None:
            raise InputError(f"{request.job} works on a calibration: give it with --calibration FILE")
        if request.gate_echoes and not isinstance(bench, Replay):
            raise InputError("--gate-echoes needs carriers: add --frequency FROM:TO:STEP and --transmit DBM")
        if request.coherent_dwells and isinstance(bench, MockBench):
            bench.steady_tones()
        known = _known(request, bench.setup)
        stack.enter_context(procedures.transmitting(bench, request.transmit))
        where = azimuth_deg, request.elevation
        if request.record is not None:
            bearing_deg = None if request.wired else (azimuth_deg or 0.0, request.elevation)
            recorder = Recorder(
                bench,
                request.record,
                bearing_deg=bearing_deg,
                range_m=request.range_m,
                overwrite=request.overwrite,
            )
            bench = stack.enter_context(recorder)
        shared = _reference(request)
        if request.placements and not isinstance(bench, Replay):
            # There is no progress bar, which would draw over the questions.
            first = Placement(azimuth_deg or 0.0, request.elevation, request.range_m or math.inf)
            shared["placements"] = guided(bench, request.placements, first, display)
        else:
            shared["progress"] = stack.enter_context(display.progress())

        if given is None:
            shared |= {
                "force": request.force,
                "gate_echoes": request.gate_echoes,
                "pool": bool(request.placements),
            }
            return procedures.calibrate(bench, azimuth_deg, request.elevation, **known, **shared), True
        if request.renew:
            return procedures.renew(bench, given, *where, **shared), True
        if request.from_scene:
            with announce_compiling():
                return procedures.self_calibrate(
                    bench,
                    given,
                    frames=request.frames or 20,
                    band=shared["band"],
                    progress=shared["progress"],
                ), True
        found = procedures.check(bench, given, *where, **shared)
    display.check(replace(found, device=request.device or found.device, notes=request.parsed_notes))
    return given, found.holds


def _swept(request: Request, source: str, display: Display) -> Calibration:
    if not is_bench_file(source):
        raise InputError(f"{source} is a recording, with its own angles: leave out --sweep and --frequency")
    angles_deg = request.angles_deg
    frequencies_hz = request.frequencies_hz
    journal = request.journal
    azimuth_deg, overrides = stage(request, source, display)
    known: dict[str, Any] = {"states": request.states}
    if request.touchstone or request.patterns:
        middle = {"frequency_hz": sorted(frequencies_hz)[len(frequencies_hz) // 2]} if frequencies_hz else {}
        with open_bench(source, overrides | middle) as bench:
            known = _known(request, bench.setup)
    assert journal is not None
    if journal.exists():
        display.note(f"Resuming from {journal}.")
        if request.record is not None:
            if any(path.exists() for path in recording(request.record)):
                raise InputError(
                    f"{request.record} holds the earlier stops: give --record another name for the rest"
                )
            display.note(f"{request.record} will hold only the stops that are left.")
    try:
        with display.progress() as progress:
            return procedures.sweep(
                source,
                angles_deg,
                frequencies_hz,
                power_dbm=request.transmit,
                azimuth_deg=azimuth_deg or 0.0,
                elevation_deg=request.elevation,
                journal=journal,
                record=request.record,
                overwrite=request.overwrite,
                overrides=overrides,
                gate_echoes=request.gate_echoes,
                force=request.force,
                progress=progress,
                **known,
                **_reference(request),
            )
    except BaseException:
        if journal.exists():
            display.note(
                f"{journal} keeps the finished stops. The same command goes on from there; remove it to start anew."
            )
        raise


def _known(request: Request, setup: Setup) -> dict[str, Any]:
    """The arguments for what the user has measured already, or wants measured."""
    tables = request.touchstone and procedures.states_from_touchstone(request.touchstone, setup)
    patterns = request.patterns and procedures.patterns_from_table(
        request.patterns, setup, axes=request.pattern_axes, polarisation=request.polarisation
    )
    return {"states": tables or request.states, "patterns": patterns}


def _reference(request: Request) -> dict[str, Any]:
    """The arguments that every procedure with a reference takes."""
    return {
        "dwells": request.dwells,
        "band": BandSelector(offset_hz=request.offset_hz),
        "range_m": request.range_m,
        "wired": request.wired,
        "coherent_dwells": request.coherent_dwells,
    }
