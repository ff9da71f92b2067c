"""Showing a beam, a pattern and an acceptance test, as text or as JSON lines."""

import json
from collections.abc import Iterable, Iterator

import numpy as np

from ...calibration import Chain
from ...controllers import Acceptance, Beamformer, BeamResult, Pattern, Verdict
from ...controllers.beams.acceptance import describe_beam
from ...dsp.estimation.pictures import decibels
from ...hal import Recorder
from ...hal.adi.beamforming_chips import BeamformingChips
from ...hal.benches.live import live_bench
from .console import pacer, plain_console, with_summary

METHODS = {
    "rotation": "electronically, element by element",
    "scan": "by electronic scan",
    "turntable": "on the turntable",
}
_MOST_ROWS = 32  # of weights. More would only scroll past, and --json has them all.


def show_beam(
    former: Beamformer,
    results: Iterable[BeamResult],
    json_lines: bool,
    recorder: Recorder | None,
    paced: bool,
) -> None:
    """A row for each frame, and at the end the weights that were last in force."""
    console = plain_console(stderr=json_lines)
    wait = pacer(paced)
    with with_summary(console, lambda: _weights(former), recorder):
        for result in results:
            print(json.dumps(result.to_dict(), allow_nan=False) if json_lines else _row(result), flush=True)
            wait(result.time_s)


def show_pattern(pattern: Pattern, source_deg: float, json_lines: bool) -> None:
    if json_lines:
        print(json.dumps(pattern.to_dict(), allow_nan=False), flush=True)
    how = METHODS[pattern.method]
    lines = [
        f"{describe_beam(pattern.beam).capitalize()}, at {pattern.frequency_hz / 1e9:.6g} GHz",
        f"Measured {how}, on a source taken to stand at {source_deg:g}°.",
        f"{'':24}{'measured':>10}{'predicted':>11}",
        *(f"{name:24}{measured:>10}{predicted:>11}" for name, measured, predicted in figure_rows(pattern)),
        f"{'noise floor':24}{_figure(pattern.floor_db, ' dB'):>10}",
    ]
    if (likely_deg := _likely_source_deg(pattern, source_deg)) is not None:
        lines.append(
            f"The beam peaks far from its prediction. If the source stands at about {likely_deg:z.0f}°, "
            "give its place with --azimuth. Otherwise calibrate."
        )
    if pattern.flags:
        lines.append(f"Flags: {', '.join(pattern.flags)}")
    plain_console(stderr=json_lines).print("\n".join(lines), soft_wrap=True)


def figure_rows(pattern: Pattern) -> Iterator[tuple[str, str, str]]:
    """Each figure's name, as measured, and as predicted."""
    measured = pattern.measured
    predicted = pattern.predicted
    beam = pattern.beam
    for name, key, unit in (
        ("pointing error", "pointing_error_deg", "°"),
        ("beamwidth", "beamwidth_deg", "°"),
        ("sidelobe level", "sidelobe_db", " dB"),
    ):
        yield name, _figure(getattr(measured, key), unit), _figure(getattr(predicted, key), unit)
    nulls_deg = [*(azimuth_deg for azimuth_deg, _ in beam.nulls_deg), beam.azimuth_deg or 0.0]
    for null_deg, *depths_db in zip(
        nulls_deg, measured.null_depths_db, predicted.null_depths_db, strict=False
    ):
        predicted_text = _figure(depths_db[1], " dB")
        if depths_db[1] is not None and depths_db[1] > -pattern.floor_db:  # deeper than could be measured
            predicted_text = f">{_figure(-pattern.floor_db, ' dB')}"
        yield f"null depth at {null_deg:g}°", _figure(depths_db[0], " dB"), predicted_text


def _likely_source_deg(pattern: Pattern, source_deg: float) -> float | None:
    """Where the source must stand, if the peak misses its prediction by over half a beamwidth."""
    measured_deg = pattern.measured.pointing_error_deg
    predicted_deg = pattern.predicted.pointing_error_deg
    width_deg = pattern.predicted.beamwidth_deg
    if measured_deg is None or predicted_deg is None or width_deg is None:
        return None
    if abs(measured_deg - predicted_deg) < width_deg / 2:
        return None
    if pattern.method == "turntable":
        return source_deg + predicted_deg - measured_deg
    # An electronic cut shifts the pattern in the sine of the angle.
    steered_deg = pattern.beam.azimuth_deg or 0.0
    stated, wanted, found = np.sin(
        np.radians([source_deg, steered_deg + predicted_deg, steered_deg + measured_deg])
    )
    return float(np.degrees(np.arcsin(np.clip(stated + wanted - found, -1, 1))))


def show_acceptance(outcome: Acceptance, json_lines: bool) -> None:
    if json_lines:
        print(json.dumps(outcome.to_dict(), allow_nan=False), flush=True)
    plain_console(stderr=json_lines).print("\n".join(acceptance_lines(outcome)), soft_wrap=True)


def acceptance_lines(outcome: Acceptance) -> Iterator[str]:
    yield f"{outcome.title}, {outcome.time:%Y-%m-%d %H:%M} UTC"
    subject = None
    for verdict in outcome.verdicts:
        if verdict.subject != subject:
            subject = verdict.subject
            yield subject.capitalize()
        yield f"  {'pass' if verdict.passed else 'FAIL'}  {verdict_text(verdict)}"
    missed = sum(not verdict.passed for verdict in outcome.verdicts)
    count = len(outcome.verdicts)
    yield f"FAILED: {missed} of {count} limits missed" if missed else f"PASSED: {count} of {count} limits met"


def verdict_text(verdict: Verdict) -> str:
    measured = "not measured" if verdict.measured is None else f"measured {round(verdict.measured, 2):g}"
    return f"{verdict.key} = {verdict.limit:g}, {measured}" + (
        f": {verdict.detail}" if verdict.detail else ""
    )


def _figure(value: float | None, unit: str) -> str:
    return "-" if value is None else f"{value:z.{2 if unit == '°' else 1}f}{unit}"


def _row(result: BeamResult) -> str:
    power = "no samples" if result.power_db is None else f"{result.power_db:6.1f} dB"
    track = result.track
    followed = "" if track is None else f"track {track.id} at {track.azimuth_deg:.1f}°"
    return f"{result.frame:5d} {result.time_s:8.2f} s  {power}  {followed} {' '.join(result.flags)}".rstrip()


def _has_unmeasured_gains(former: Beamformer) -> bool:
    """Whether ADAR1000s hold some path below full gain, with no table of their states."""
    devices = live_bench(former.bench)
    if devices is None or not isinstance(devices.combiner, BeamformingChips):
        return False
    calibration = former.bench.calibration if isinstance(former.bench, Chain) else None
    has_states = calibration is not None and calibration.states is not None
    return not has_states and not np.allclose(np.abs(devices.combiner.phi), devices.combiner.network.mask)


def _weights(former: Beamformer) -> Iterator[str]:
    beam = former.beam
    weights = former.weights
    yield f"{describe_beam(beam).capitalize()}, as realised:"
    loudest = weights[np.abs(weights).argmax()]
    gains_db = decibels(np.abs(weights / loudest) ** 2)
    for element, weight in enumerate(weights[:_MOST_ROWS]):
        yield f"  element {element:<3d}{gains_db[element]:z7.1f} dB {np.angle(weight / loudest, deg=True):z7.1f}°"
    if len(weights) > _MOST_ROWS:
        yield f"  and {len(weights) - _MOST_ROWS} more, which --json gives"
    if _has_unmeasured_gains(former):
        yield "An ADAR1000's gain is not linear in its code, so the true taper differs: run calibrate --states."
    if beam.azimuth_deg is not None and not beam.difference:
        for null_deg in beam.nulls_deg:
            depth_db = former.response_db(beam.azimuth_deg) - former.response_db(*null_deg)
            null = f"The null at {round(null_deg[0], 2):g}°"
            yield f"{null} is {depth_db:.0f} dB deep, if the array is as the bench describes it."
